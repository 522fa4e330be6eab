"""A point mass on a light pole, hinged on a cart. The angle is 0 when it hangs. SI units."""

from typing import Annotated

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Option

from ._stepping import Horizon, runge_kutta

CART_MASS, POLE_MASS, POLE_LENGTH, GRAVITY = 1.0, 0.3, 0.5, 9.81
DURATION, MAX_FORCE = 2.0, 10.0
UPRIGHT = np.array([1.0, np.pi, 0.0, 0.0])
_MISS_WEIGHT = 1000.0


def _rate(x: Array, u: Array) -> Array:
    _, angle, speed, spin = x
    sin, cos = np.sin(angle), np.cos(angle)
    pull = POLE_MASS * sin * (POLE_LENGTH * spin**2 + GRAVITY * cos)
    acceleration = (u[0] + pull) / (CART_MASS + POLE_MASS * sin**2)
    return np.array([speed, spin, acceleration, -(acceleration * cos + GRAVITY * sin) / POLE_LENGTH])


def cart_pole(
    horizon: Horizon = 100,
    constrained: Annotated[
        bool, Option("Bound the force and fix the final state; if false, a terminal cost draws it there.")
    ] = True,
) -> Problem:
    """Swing a pole upright while its cart moves one metre, with the least squared force."""
    return Problem(
        name="cart_pole",
        horizon=horizon,
        x0=np.zeros(4),
        x_final=UPRIGHT if constrained else None,
        nu=1,
        dynamics=lambda x, u, p: runge_kutta(_rate, x, u, p.h),
        stage_cost=lambda x, u, p: p.h * u[0] ** 2,
        terminal_cost=None if constrained else lambda x: _MISS_WEIGHT * np.sum((x - UPRIGHT) ** 2),
        u_bounds=(-MAX_FORCE, MAX_FORCE) if constrained else None,
        parameters={"h": DURATION / horizon},
        x_guess=np.linspace(np.zeros(4), UPRIGHT, horizon + 1),
        state_names=["position", "angle", "speed", "spin"],
        control_names=["force"],
    )
