"""A model that cannot be traced, because SciPy integrates it: finite differences and BFGS."""

import numpy as np
from scipy.integrate import odeint

from docpcore import Problem, solve


def van_der_pol(x, u):
    def rate(z, t):
        return [z[1], (1 - z[0] ** 2) * z[1] - z[0] + u[0]]

    return odeint(rate, x, [0, 0.25], rtol=1e-12, atol=1e-12)[-1]


problem = Problem(
    horizon=20,
    x0=[1, 0],
    nu=1,
    dynamics=van_der_pol,
    stage_cost=lambda x, u: 0.25 * (x @ x + u @ u),
    u_bounds=(-0.75, 0.75),
    x_guess=np.zeros(2),
)
result = solve(problem, diff={"name": "fd", "step": 1e-4}, hessian="bfgs", tolerance=1e-5)
print(f"{result.status}: cost {result.cost:.4f}")
