"""Trade with a store over a day that repeats, with a limit on its wear and a plan that changes every two hours."""

import numpy as np

from docpcore import Problem, solve
from docptools import periodic, with_rate, with_total

price = 50 + 30 * np.sin(np.arange(24) * 2 * np.pi / 24)
day = Problem(
    horizon=24,
    x0=[None],  # the best level to start with is part of the answer
    nu=2,
    dynamics=lambda x, u: x + 0.9 * u[0] - u[1],
    stage_cost=lambda x, u, p: p.price * (u[0] - u[1]),
    series={"price": price},
    x_bounds=(0, 10),
    u_bounds=(0, 2),
    state_names=["level"],
    control_names=["buy", "sell"],
)
problem = with_rate(with_total(periodic(day), lambda x, u: u[1], upper=9, name="sold"), blocks=2)
result = solve(problem)
print(f"{result.status}: earns {-result.cost:.2f} a day by selling {result.auxiliary['sold'][-1]:.2f}")
