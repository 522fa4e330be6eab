"""A wheel that rolls along its heading and cannot slide sideways."""

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array

from ._stepping import Horizon, runge_kutta

DURATION = 5.0


def _rate(x: Array, u: Array) -> Array:
    return np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])


def unicycle(horizon: Horizon = 100) -> Problem:
    """Park a unicycle at the origin at a quadratic cost, with no constraints."""
    return Problem(
        name="unicycle",
        horizon=horizon,
        x0=[-2, -1, 1],
        nu=2,
        dynamics=lambda x, u, p: runge_kutta(_rate, x, u, p.h),
        stage_cost=lambda x, u, p: p.h * (x @ x + u @ u),
        terminal_cost=lambda x: 100 * (x @ x),
        parameters={"h": DURATION / horizon},
        state_names=["east", "north", "heading"],
        control_names=["speed", "turn_rate"],
    )
