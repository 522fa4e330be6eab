"""A reservoir that supplies a town and sells power. A stage is a month, and volumes and flows are in hm³."""

import numpy as np

from docpcore import Problem


def level(x, p):
    """Of the lake, in m, from the survey's table."""
    return np.interp(x[0], p.survey[:, 0], p.survey[:, 1])


def energy(x, u, p):
    """GWh in the month: 1 hm³ that falls 1 m gives 2.725 MWh."""
    return 2.725e-3 * p.efficiency * u[1] * (level(x, p) - p.tailwater)


def dynamics(x, u, p):
    supply, turbine, spill = u
    area = np.interp(x[0], p.survey[:, 0], p.survey[:, 2])  # km²
    return x + p.inflow - supply - turbine - spill - 1e-3 * p.evaporation * area


def stage_cost(x, u, p):
    """In thousands: what a shortage costs the town, less what the energy earns."""
    return p.shortage_cost * (p.demand - u[0]) ** 2 - p.price * energy(x, u, p)


def make(horizon: int, volume: float = 150.0) -> Problem:
    """reservoir.toml gives these arguments, and all that the functions read from `p`."""
    return Problem(
        name="reservoir",
        horizon=horizon,
        x0=[volume],
        x_final=[volume],  # leave as much water as there was
        nu=3,
        dynamics=dynamics,
        stage_cost=stage_cost,
        x_bounds=(40, 240),
        u_bounds=([0, 0, 0], [30, 35, np.inf]),
        state_names=["volume"],
        control_names=["supply", "turbine", "spill"],
        outputs={"level": level, "energy": energy},
        references={"supply": "demand"},
    )
