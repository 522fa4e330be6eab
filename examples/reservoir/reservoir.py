"""A reservoir that supplies a town. Volumes are in hm³, and a stage is a month."""

import numpy as np

from docpcore import Problem


def make(horizon: int, capacity: float = 120.0) -> Problem:
    return Problem(
        name="reservoir",
        horizon=horizon,
        x0=[60.0],
        x_final=[60.0],
        nu=2,
        dynamics=lambda x, u, p: x + p.inflow - u[0] - u[1] - 0.05 * x ** (2 / 3),
        stage_cost=lambda x, u, p: (1 - u[0] / p.demand) ** 2,
        x_bounds=(10, capacity),
        u_bounds=(0, np.inf),
        state_names=["volume"],
        control_names=["supply", "spill"],
    )
