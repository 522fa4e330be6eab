"""Goddard's rocket, in units that make the Earth's radius, surface gravity and the launch mass 1."""

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array

from ._stepping import Horizon, runge_kutta

MAX_THRUST, EXHAUST_SPEED, EMPTY_MASS = 3.5, 0.5, 0.6
SURFACE_DRAG, AIR_THINNING = 310.0, 500.0


def _rate(x: Array, u: Array) -> Array:
    radius, speed, mass = x
    drag = SURFACE_DRAG * speed**2 * np.exp(-AIR_THINNING * (radius - 1))
    return np.array([speed, (u[0] - drag) / mass - 1 / radius**2, -u[0] / EXHAUST_SPEED])


def goddard(horizon: Horizon = 100) -> Problem:
    """Send a rocket as high as its fuel allows. The best thrust is full, then singular, then off."""
    # The guess burns the fuel evenly, at a thrust that just lifts the full rocket.
    burn_time = (1 - EMPTY_MASS) * EXHAUST_SPEED
    return Problem(
        name="goddard",
        horizon=horizon,
        x0=[1, 0, 1, None],
        x_final=[None, None, EMPTY_MASS, None],
        nu=1,
        dynamics=lambda x, u, p: [*runge_kutta(_rate, x[:3], u, p.share * x[3]), x[3]],
        terminal_cost=lambda x: -x[0],
        # The final mass limits the fuel. A bound at the same value would be degenerate while coasting.
        x_bounds=([1, 0, EMPTY_MASS / 2, 0.01], np.inf),
        u_bounds=(0, MAX_THRUST),
        parameters={"share": 1 / horizon},
        x_guess=np.linspace([1, 0, 1, burn_time], [1, 0, EMPTY_MASS, burn_time], horizon + 1),
        u_guess=1.0,
        state_names=["radius", "speed", "mass", "T"],
        control_names=["thrust"],
    )
