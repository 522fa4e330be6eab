"""A car as a point that moves along its heading, on a road that bends round the origin. SI units."""

from typing import Any

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Array

from ._stepping import Horizon, runge_kutta

RADIUS, HALF_WIDTH, ENTRY_SPEED = 30.0, 4.0, 10.0
GRIP, MAX_DRIVE, DRAG, MAX_CURVATURE = 9.0, 4.0, 0.001, 0.2


def _rate(x: Array, u: Array) -> Array:
    _, _, heading, speed = x
    drive, curvature = u
    return np.array([speed * np.cos(heading), speed * np.sin(heading), speed * curvature, drive - DRAG * speed**2])


def _grip_used(x: Array, u: Array) -> Any:
    """The tyres' acceleration, along and across the path, squared, as a share of their limit."""
    return (u[0] ** 2 + (x[3] ** 2 * u[1]) ** 2) / GRIP**2


def vehicle(horizon: Horizon = 100) -> Problem:
    """Drive round a hairpin in the least time, on the road and within the tyres' friction circle."""
    turned = np.linspace(0, np.pi, horizon + 1)
    centre_line = np.empty((horizon + 1, 5))
    centre_line[:, :3] = np.column_stack([RADIUS * np.sin(turned), -RADIUS * np.cos(turned), turned])
    centre_line[:, 3:] = ENTRY_SPEED, np.pi * RADIUS / ENTRY_SPEED
    road = Constraint(
        lambda x: x[0] ** 2 + x[1] ** 2, (RADIUS - HALF_WIDTH) ** 2, (RADIUS + HALF_WIDTH) ** 2, name="road"
    )
    return Problem(
        name="vehicle",
        horizon=horizon,
        x0=[0, -RADIUS, 0, ENTRY_SPEED, None],
        x_final=[0, RADIUS, np.pi, None, None],
        nu=2,
        dynamics=lambda x, u, p: [*runge_kutta(_rate, x[:4], u, p.share * x[4]), x[4]],
        terminal_cost=lambda x: x[4],
        x_bounds=([-np.inf, -np.inf, -np.inf, 0, 0.1], np.inf),
        u_bounds=([-np.inf, -MAX_CURVATURE], [MAX_DRIVE, MAX_CURVATURE]),
        constraints=[Constraint(_grip_used, upper=1, name="friction circle"), road],
        parameters={"share": 1 / horizon},
        x_guess=centre_line,
        u_guess=[0, 1 / RADIUS],
        state_names=["east", "north", "heading", "speed", "T"],
        control_names=["drive", "curvature"],
    )
