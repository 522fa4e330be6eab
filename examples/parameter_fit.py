"""Fit two rate constants of A → B → C to measurements of B, one of which is missing. There are no controls."""

import numpy as np

from docpcore import solve
from docptools import Unknown, discretize, with_constants

t = np.linspace(0, 5, 21)
measured = 2 * (np.exp(-0.5 * t) - np.exp(-t))
measured[7] = np.nan


def misfit(x, p):
    return np.where(np.isnan(p.measured), 0, (x[1] - p.measured) ** 2)


model = discretize(
    lambda x, u, p: [-p.rates[0] * x[0], p.rates[0] * x[0] - p.rates[1] * x[1]],
    grid=t,
    x0=[1, 0],
    nu=0,
    stage_cost=lambda x, u, p: misfit(x, p),
    terminal_cost=misfit,
    series={"measured": measured},
)
result = solve(with_constants(model, rates=Unknown([0.1, 0.1], lower=0)))
rates = [result.auxiliary[f"rates[{i}]"][0] for i in range(2)]
print(f"{result.status}: rates {rates[0]:.4f} and {rates[1]:.4f}")
