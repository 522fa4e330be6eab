"""Steer past three round obstacles. Each way past them is a local minimum, and one solve finds only one."""

import numpy as np

from docpcore import Constraint, Problem
from docptools import multistart

centres, radii = np.array([[2.5, 0.4], [5.0, -0.7], [7.5, 0.5]]), np.array([1.0, 1.2, 1.0])
problem = Problem(
    horizon=40,
    x0=[0, 0],
    x_final=[10, 0],
    nu=2,
    dynamics=lambda x, u: x + 0.25 * u,
    stage_cost=lambda x, u: 0.25 * u @ u,
    x_bounds=([0, -3], [10, 3]),
    constraints=[Constraint(lambda x: np.sum((x - centres) ** 2, axis=1), lower=radii**2)],
)
found = multistart(problem, 24)
print(found)
