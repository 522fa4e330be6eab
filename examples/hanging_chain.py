"""A chain of length 4 hangs between two posts, with the least potential energy. The control is its slope."""

import numpy as np

from docpcore import solve
from docptools import discretize, with_total


def stretch(x, u):
    return np.sqrt(1 + u[0] ** 2)


shape = discretize(
    lambda x, u: u,
    running_cost=lambda x, u: x[0] * stretch(x, u),
    duration=1.0,
    horizon=200,
    x0=[1.0],
    x_final=[3.0],
    nu=1,
)
result = solve(with_total(shape, stretch, lower=4, upper=4, integral=True, name="length"))
print(f"{result.status}: energy {result.cost:.4f}, lowest point {result.x.min():.4f}")
