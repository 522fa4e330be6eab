"""A point mass on a light pole, hinged on a cart. The angle is 0 when it hangs. SI units."""

from typing import Annotated, Any, Literal

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Option

from ._stepping import runge_kutta

CART_MASS, POLE_MASS, POLE_LENGTH, GRAVITY = 1.0, 0.3, 0.5, 9.81
DURATION, MAX_FORCE = 2.0, 10.0
UPRIGHT = np.array([1.0, np.pi, 0.0, 0.0])
_TRACKING_WEIGHTS = np.array([10.0, 10.0, 0.1, 0.1])


def _rate(x: Array, u: Array) -> Array:
    _, angle, speed, spin = x
    sin, cos = np.sin(angle), np.cos(angle)
    pull = POLE_MASS * sin * (POLE_LENGTH * spin**2 + GRAVITY * cos)
    acceleration = (u[0] + pull) / (CART_MASS + POLE_MASS * sin**2)
    return np.array([speed, spin, acceleration, -(acceleration * cos + GRAVITY * sin) / POLE_LENGTH])


def _effort(x: Array, u: Array, p: Any) -> Any:
    return p.h * u[0] ** 2


def _tracking(x: Array, u: Array, p: Any) -> Any:
    return p.h * (np.sum(_TRACKING_WEIGHTS * (x - UPRIGHT) ** 2) + 0.1 * u[0] ** 2)


def _miss(x: Array, p: Any) -> Any:
    return p.miss_weight * np.sum((x - UPRIGHT) ** 2)


def cart_pole(
    horizon: Annotated[int | None, Option("The number of stages: 100, or 50 for mpc.", ge=1)] = None,
    form: Annotated[
        Literal["swing_up", "unconstrained", "mpc"],
        Option("A bounded force and a fixed end; a terminal cost alone; or a bounded force and tracking."),
    ] = "swing_up",
) -> Problem:
    """Swing a pole upright while its cart moves one metre."""
    if horizon is None:
        horizon = 50 if form == "mpc" else 100
    step, bounds = {"h": DURATION / horizon}, (-MAX_FORCE, MAX_FORCE)
    forms: dict[str, dict[str, Any]] = {
        "swing_up": {"stage_cost": _effort, "parameters": step, "u_bounds": bounds, "x_final": UPRIGHT},
        "unconstrained": {"stage_cost": _effort, "terminal_cost": _miss, "parameters": step | {"miss_weight": 1000}},
        "mpc": {
            "stage_cost": _tracking,
            "terminal_cost": _miss,
            "parameters": step | {"miss_weight": 10},
            "u_bounds": bounds,
        },
    }
    return Problem(
        name="cart_pole",
        horizon=horizon,
        x0=np.zeros(4),
        nu=1,
        dynamics=lambda x, u, p: runge_kutta(_rate, x, u, p.h),
        x_guess=np.linspace(np.zeros(4), UPRIGHT, horizon + 1),
        state_names=["position", "angle", "speed", "spin"],
        control_names=["force"],
        **forms[form],
    )
