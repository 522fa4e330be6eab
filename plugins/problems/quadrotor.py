"""A rigid body with four rotors in a plus shape, with z up and Z-Y-X Euler angles. SI units."""

from typing import Any

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Array

from ._stepping import Horizon, runge_kutta

MASS, ARM, TORQUE_PER_THRUST, GRAVITY = 1.0, 0.2, 0.02, 9.81
INERTIA = np.array([0.01, 0.01, 0.02])
HOVER_THRUST, MAX_THRUST, MAX_TILT = MASS * GRAVITY / 4, 4.0, 0.6
DURATION = 3.0
TARGET = np.array([4.0, 0.0, 1.0, *np.zeros(9)])
PILLAR_CENTRE, PILLAR_RADIUS = np.array([2.0, 0.2]), 0.7
_STATE_WEIGHTS = np.repeat([1.0, 1.0, 0.1, 0.1], 3)


def _rate(x: Array, u: Array) -> Array:
    angles, velocity, spin = x[3:6], x[6:9], x[9:]
    sin_roll, sin_pitch, sin_yaw = np.sin(angles)
    cos_roll, cos_pitch, cos_yaw = np.cos(angles)
    yaw_rate = (spin[1] * sin_roll + spin[2] * cos_roll) / cos_pitch
    angle_rates = [spin[0] + yaw_rate * sin_pitch, spin[1] * cos_roll - spin[2] * sin_roll, yaw_rate]
    body_up = np.array(
        [
            cos_yaw * sin_pitch * cos_roll + sin_yaw * sin_roll,
            sin_yaw * sin_pitch * cos_roll - cos_yaw * sin_roll,
            cos_pitch * cos_roll,
        ]
    )
    acceleration = body_up * (np.sum(u) / MASS) - np.array([0, 0, GRAVITY])
    front, left, back, right = u
    torque = np.array([ARM * (left - right), ARM * (back - front), TORQUE_PER_THRUST * (front - left + back - right)])
    # Euler's equations: J ω̇ = τ − ω × Jω
    spin_rates = (torque - np.cross(spin, INERTIA * spin)) / INERTIA
    return np.array([*velocity, *angle_rates, *acceleration, *spin_rates])


def _miss(x: Array) -> Any:
    return np.sum(_STATE_WEIGHTS * (x - TARGET) ** 2)


def quadrotor(horizon: Horizon = 60) -> Problem:
    """Fly a quadrotor from one hover to another, round a pillar that blocks the straight line."""
    limit = np.full(12, np.inf)
    limit[3:5] = MAX_TILT
    return Problem(
        name="quadrotor",
        horizon=horizon,
        x0=np.zeros(12),
        nu=4,
        dynamics=lambda x, u, p: runge_kutta(_rate, x, u, p.h),
        stage_cost=lambda x, u, p: p.h * (_miss(x) + np.sum((u - HOVER_THRUST) ** 2)),
        terminal_cost=lambda x: 100 * _miss(x),
        x_bounds=(-limit, limit),
        u_bounds=(0, MAX_THRUST),
        constraints=[Constraint(lambda x: np.sum((x[:2] - PILLAR_CENTRE) ** 2), lower=PILLAR_RADIUS**2, name="pillar")],
        parameters={"h": DURATION / horizon},
        x_guess=np.linspace(np.zeros(12), TARGET, horizon + 1),
        u_guess=HOVER_THRUST,
        state_names=["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "spin_x", "spin_y", "spin_z"],
        control_names=["front", "left", "back", "right"],
    )
