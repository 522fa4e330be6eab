"""A unit mass on a rod of unit length, in Cartesian coordinates with z up. SI units.

The rod's tension is a control, which an equality at every stage sets so that the rod keeps its length.
"""

from typing import Any

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Array

from ._stepping import Horizon

GRAVITY, MAX_PUSH, DURATION = 9.81, 2.0, 3.0
HANGING = np.array([0.0, 0.0, -1.0, 0.0, 0.0, 0.0])


def _dynamics(x: Array, u: Array, p: Any) -> Array:
    """The semi-implicit Euler step: the velocity first, then the position with the new velocity."""
    position, tension = x[:3], u[2]
    velocity = x[3:] + (np.array([u[0], u[1], -GRAVITY]) - position * tension) * p.h
    return np.concatenate([position + velocity * p.h, velocity])


def _next_length_squared(x: Array, u: Array, p: Any) -> Any:
    return np.sum(_dynamics(x, u, p)[:3] ** 2)


def sphere_pendulum(horizon: Horizon = 100) -> Problem:
    """Bring a whirling spherical pendulum to rest with bounded horizontal pushes."""
    return Problem(
        name="sphere_pendulum",
        horizon=horizon,
        x0=[0.8, 0, -0.6, 0, 2, 0],
        nu=3,
        dynamics=_dynamics,
        stage_cost=lambda x, u, p: p.h * (np.sum((x - HANGING) ** 2) + u[:2] @ u[:2]),
        terminal_cost=lambda x: 10 * np.sum((x - HANGING) ** 2),
        u_bounds=([-MAX_PUSH, -MAX_PUSH, -np.inf], [MAX_PUSH, MAX_PUSH, np.inf]),
        constraints=[Constraint(_next_length_squared, lower=1, upper=1, name="rod")],
        parameters={"h": DURATION / horizon},
        u_guess=[0, 0, GRAVITY],
        state_names=["x", "y", "z", "vx", "vy", "vz"],
        control_names=["push_x", "push_y", "tension"],
    )
