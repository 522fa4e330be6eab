"""Swing a pendulum upright with a motor too weak to lift it directly."""

import numpy as np

from docpcore import solve
from docptools import discretization_error, discretize

problem = discretize(
    lambda x, u: [x[1], u[0] - 9.81 * np.sin(x[0]) - 0.1 * x[1]],
    running_cost=lambda x, u: u[0] ** 2,
    duration=6.0,
    horizon=150,
    x0=[0, 0],
    x_final=[np.pi, 0],
    nu=1,
    u_bounds=(-4, 4),
    u_guess=2 * np.sin(np.linspace(0, 16, 150)),
    state_names=["angle", "speed"],
    control_names=["torque"],
)
result = solve(problem)
print(f"{result.status}: effort {result.cost:.3f} after {result.iterations} iterations")
print(f"largest error of a step: {abs(discretization_error(problem, result)).max():.1e}")
