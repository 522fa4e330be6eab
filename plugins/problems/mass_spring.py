"""A row of unit masses joined by unit springs between two walls. Every other mass has an actuator."""

from typing import Annotated

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Option

from ._stepping import Horizon

DURATION, MAX_DISPLACEMENT, MAX_FORCE = 15.0, 0.6, 0.5
# Force is dear enough that the cheapest motion would pass the bounds, and the kick lets them be kept.
KICK, FORCE_WEIGHT = 1.1, 10.0


def _exact_step(masses: int, h: float) -> tuple[Array, Array]:
    """A and B of x⁺ = Ax + Bu for q̈ = −Kq + u held over h, from the modes K = S diag(ω²) Sᵀ."""
    squares, modes = np.linalg.eigh(2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    omega = np.sqrt(squares)
    cos, sin = np.cos(omega * h), np.sin(omega * h)

    def modal(diagonal: Array) -> Array:
        return (modes * diagonal) @ modes.T

    a = np.block([[modal(cos), modal(sin / omega)], [modal(-omega * sin), modal(cos)]])
    b = np.vstack([modal(2 * np.sin(omega * h / 2) ** 2 / squares), modal(sin / omega)])
    return a, b[:, ::2]


def mass_spring(
    horizon: Horizon = 30,
    masses: Annotated[int, Option("The number of masses; there are twice as many states.", ge=1)] = 6,
) -> Problem:
    """Calm a row of masses and springs after a kick, within bounds: a convex quadratic programme."""
    h = DURATION / horizon
    a, b = _exact_step(masses, h)
    x0 = np.zeros(2 * masses)
    x0[masses::2] = KICK * (-1) ** np.arange(b.shape[1])
    limit = np.repeat([MAX_DISPLACEMENT, np.inf], masses)
    return Problem(
        name="mass_spring",
        horizon=horizon,
        x0=x0,
        nu=b.shape[1],
        dynamics=lambda x, u, p: p.A @ x + p.B @ u,
        stage_cost=lambda x, u, p: p.h * (x @ x + FORCE_WEIGHT * (u @ u)),
        terminal_cost=lambda x: x @ x,
        x_bounds=(-limit, limit),
        u_bounds=(-MAX_FORCE, MAX_FORCE),
        parameters={"A": a, "B": b, "h": h},
        state_names=[f"{quantity}{i + 1}" for quantity in "qv" for i in range(masses)],
        control_names=[f"force{i + 1}" for i in range(0, masses, 2)],
    )
