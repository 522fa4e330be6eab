"""Small problems with known optima. The DTOC problems are Coleman and Liao's, as in CUTEst."""

from typing import Annotated, Any

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Option

from ._stepping import Horizon


def dtoc3(horizon: Horizon = 99) -> Problem:
    """Bring a linear oscillator towards rest at a quadratic cost."""

    def dynamics(x: Array, u: Array, p: Any) -> Array:
        return np.array([x[0] + p.h * x[1], x[1] + p.h * (u[0] - x[0])])

    def stage_cost(x: Array, u: Array, p: Any) -> Any:
        position, speed = dynamics(x, u, p)
        return p.h / 2 * (2 * position**2 + speed**2 + 6 * u[0] ** 2)

    return Problem(
        name="dtoc3",
        horizon=horizon,
        x0=[15, 5],
        nu=1,
        dynamics=dynamics,
        stage_cost=stage_cost,
        parameters={"h": 1 / (horizon + 1)},
        state_names=["position", "speed"],
        control_names=["force"],
    )


def dtoc5(
    horizon: Horizon = 99, boxed: Annotated[bool, Option("Keep the control between 0.2 and 1.2.")] = False
) -> Problem:
    """Hold down a scalar state that grows as its square."""
    return Problem(
        name="dtoc5",
        horizon=horizon,
        x0=[1],
        nu=1,
        dynamics=lambda x, u, p: x + p.h * (x**2 - u),
        stage_cost=lambda x, u, p: p.h * (x[0] ** 2 + u[0] ** 2),
        u_bounds=(0.2, 1.2) if boxed else None,
        parameters={"h": 1 / (horizon + 1)},
        state_names=["x"],
        control_names=["u"],
    )


def dtoc6(horizon: Annotated[int, Option("The number of stages.", ge=1)] = 100) -> Problem:
    """Slow a scalar state that grows by the exponential of the control."""
    return Problem(
        name="dtoc6",
        horizon=horizon,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + np.exp(u),
        stage_cost=lambda x, u: ((x[0] + np.exp(u[0])) ** 2 + u[0] ** 2) / 2,
        state_names=["x"],
        control_names=["u"],
    )


def bryson_denham(horizon: Horizon = 300) -> Problem:
    """Reverse a unit mass in unit time with the least effort, short of a wall at 1/9."""
    return Problem(
        name="bryson_denham",
        horizon=horizon,
        x0=[0, 1],
        x_final=[0, -1],
        nu=1,
        dynamics=lambda x, u, p: _push_mass(x, u, p.h),
        stage_cost=lambda x, u, p: p.h * u[0] ** 2 / 2,
        x_bounds=(-np.inf, [1 / 9, np.inf]),
        parameters={"h": 1 / horizon},
        state_names=["position", "speed"],
        control_names=["force"],
    )


def minimum_time(horizon: Horizon = 50) -> Problem:
    """Move a unit mass one unit, from rest to rest, in the least time with a bounded force."""
    # The duration T is a constant state with a free initial value. Time run backwards would also
    # reach the target, so T needs a positive lower bound.
    return Problem(
        name="minimum_time",
        horizon=horizon,
        x0=[0, 0, None],
        x_final=[1, 0, None],
        nu=1,
        dynamics=lambda x, u, p: [*_push_mass(x, u, p.share * x[2]), x[2]],
        terminal_cost=lambda x: x[2],
        x_bounds=([-np.inf, -np.inf, 0.01], np.inf),
        u_bounds=(-1, 1),
        parameters={"share": 1 / horizon},
        x_guess=np.linspace([0, 0, 1], [1, 0, 1], horizon + 1),
        state_names=["position", "speed", "T"],
        control_names=["force"],
    )


def _push_mass(x: Array, u: Array, h: Any) -> list[Any]:
    """The exact step of a unit mass under a constant force."""
    return [x[0] + h * x[1] + h**2 * u[0] / 2, x[1] + h * u[0]]
