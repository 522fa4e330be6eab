"""Heat a batch for the most product. A ⇌ B is a thousand times faster than B → C → waste."""

import numpy as np

from docpcore import solve
from docptools import discretization_error, discretize


def reactions(x, u):
    a, b, c = x
    exchange, making, spoiling = 2e3 * (a - b), 2 * np.exp(u[0]) * b, 0.2 * np.exp(2 * u[0]) * c
    return [-exchange, exchange - making, making - spoiling]


problem = discretize(
    reactions,
    method="radau5",
    grid=np.append(0, np.geomspace(1e-4, 2.0, 40)),  # fine where the fast reaction settles
    terminal_cost=lambda x: -x[2],
    x0=[1, 0, 0],
    nu=1,
    u_bounds=(-1, 1.5),
    state_names=["A", "B", "C"],
    control_names=["heat"],
)
result = solve(problem)
print(f"{result.status}: yield {-result.cost:.4f}")
print(f"largest error of a step: {abs(discretization_error(problem, result)).max():.1e}")
