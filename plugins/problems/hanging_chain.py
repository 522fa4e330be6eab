"""Balls joined by springs, from an anchor at the origin to a handle whose velocity is the control.

The state is the balls' positions, the handle's position, then the balls' velocities. SI units.
"""

from typing import Annotated

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Option

from ._stepping import Horizon, runge_kutta

BALL_MASS, STIFFNESS, SLACK_LENGTH, GRAVITY = 0.03, 1.0, 0.033, 9.81
HORIZONTAL_TENSION, WALL, MAX_SPEED, DURATION = 0.2, -0.02, 1.0, 4.0


def _split(x: Array) -> tuple[Array, Array]:
    """The positions, with the handle's last, and the velocities."""
    count = (len(x) + 3) // 2
    return x[:count], x[count:]


def _rate(x: Array, u: Array) -> Array:
    positions, velocities = _split(x)
    points = positions.reshape(-1, 3)
    links = np.concatenate([points[:1], points[1:] - points[:-1]])
    lengths = np.sqrt(np.sum(links**2, axis=1))
    forces = links * (STIFFNESS * (1 - SLACK_LENGTH / lengths))[:, None]
    accelerations = (forces[1:] - forces[:-1]) / BALL_MASS - np.array([0, 0, GRAVITY])
    return np.concatenate([velocities, u, accelerations.ravel()])


def _at_rest(masses: int, bearing: float) -> Array:
    """The equilibrium with both ends level: each link carries one ball's weight more than the last."""
    forces = np.empty((masses + 1, 3))
    forces[:, :2] = HORIZONTAL_TENSION * np.cos(bearing), HORIZONTAL_TENSION * np.sin(bearing)
    forces[:, 2] = (np.arange(masses + 1) - masses / 2) * BALL_MASS * GRAVITY
    links = forces * (1 / STIFFNESS + SLACK_LENGTH / np.linalg.norm(forces, axis=1, keepdims=True))
    return np.concatenate([np.cumsum(links, axis=0).ravel(), np.zeros(3 * masses)])


def hanging_chain(
    horizon: Horizon = 40,
    masses: Annotated[int, Option("The number of balls; there are 6·masses + 3 states.", ge=1)] = 4,
) -> Problem:
    """Carry one end of an elastic chain a quarter turn and bring it to rest, without its hitting a wall."""
    start, target = _at_rest(masses, bearing=np.pi / 2), _at_rest(masses, bearing=0.0)
    weights = np.repeat([1.0, 25.0, 1.0], [3 * masses, 3, 3 * masses])
    lower = np.full(len(start), -np.inf)
    _split(lower)[0][1::3] = WALL
    balls = [str(i + 1) for i in range(masses)]
    return Problem(
        name="hanging_chain",
        horizon=horizon,
        x0=start,
        nu=3,
        dynamics=lambda x, u, p: runge_kutta(_rate, x, u, p.h),
        stage_cost=lambda x, u, p: p.h * (np.sum(weights * (x - target) ** 2) + 0.1 * (u @ u)),
        terminal_cost=lambda x: 10 * np.sum(weights * (x - target) ** 2),
        x_bounds=(lower, np.inf),
        u_bounds=(-MAX_SPEED, MAX_SPEED),
        parameters={"h": DURATION / horizon},
        state_names=[axis + point for point in [*balls, "_handle"] for axis in "xyz"]
        + [f"v{axis}{ball}" for ball in balls for axis in "xyz"],
        control_names=["vx_handle", "vy_handle", "vz_handle"],
    )
