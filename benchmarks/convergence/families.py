"""Seeded convex problems. Each joins a linear plant, a start, a cost, limits and an aid, in random units.

They are easy once well scaled, so a failure or a long run is the fault of the sizes or of the start.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm

from docpcore import Constraint, Problem
from docptools import periodic, soften, with_rate, with_total

PLANTS = {  # dx/dt = A x + B u
    "integrator": ([[0]], [[1]]),
    "double integrator": ([[0, 1], [0, 0]], [[0], [1]]),
    "triple integrator": ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]]),
    "lags": ([[-1, 1, 0], [0, -2, 2], [0, 0, -3]], [[0], [0], [1]]),
    "unstable": ([[0, 1], [9, 0]], [[0], [1]]),
    "two masses": ([[0, 0, 1, 0], [0, 0, 0, 1], [-5, 5, 0, 0], [5, -5, 0, 0]], [[0, 0], [0, 0], [1, 0], [0, 1]]),
    "stiff motor": ([[0, 1, 0], [0, -0.1, 50], [0, -10, -200]], [[0], [0], [200]]),
    "tanks": ([[-0.3, 0], [0.3, -0.1]], [[1, 0], [0, -1]]),
    "oscillator": ([[0, 1], [-30, -0.01]], [[0], [10]]),
}
STAGE_COSTS = {  # of the states, and the reference for the first; the controls' effort is added
    "tracking": lambda z, r: (z[0] - r) ** 2,
    "regulation": lambda z, r: z @ z,
    "absolute": lambda z, r: abs(z[0] - r),
    "quartic": lambda z, r: (z[0] - r) ** 4,
    "nearly linear": lambda z, r: 1e-3 * z[0] ** 2 - np.sin(7 * r) * z[0],
    "at the end": lambda z, r: 0.0,
}
STARTS = {"rest": 0.0, "all but rest": 1e-9, "moving": 0.3}
LIMITS = ("none", "box", "1e10 for none", "state", "row")
AIDS = ("none", "summed by a state", "rate weight", "rate limit", "total", "soft", "periodic")
EFFORT, MOST_CONTROL = 0.01, 30.0


def convex_problem(seed: int) -> tuple[Problem, str]:
    """A feasible problem, and what it is made of."""
    random = np.random.default_rng(seed)

    def pick(choices: Sequence[Any] | dict[str, Any]) -> Any:
        return list(choices)[random.integers(len(choices))]

    plant, start, cost, limits, aid = map(pick, (PLANTS, STARTS, STAGE_COSTS, LIMITS, AIDS))
    horizon, offset = pick((10, 40, 200)), pick((0.0, 0.0, 300.0))  # in units of the motion, as kelvins have
    a, b = map(np.array, PLANTS[plant])
    (nx, nu), step = b.shape, 2 / horizon
    held = expm(step * np.block([[a, b], [np.zeros((nu, nx + nu))]]))[:nx]
    x_unit, u_unit = 10.0 ** random.integers(-2, 3, nx), 10.0 ** random.integers(-2, 3, nu)

    def plain(x: Any) -> Any:
        return x[:nx] / x_unit - offset

    def effort(x: Any, u: Any) -> Any:
        return np.sum((u[:nu] / u_unit) ** 2)

    def dynamics(x: Any, u: Any, p: Any) -> Any:
        return x_unit * (offset + held[:, :nx] @ plain(x) + held[:, nx:] @ (u / u_unit))

    def stage_cost(x: Any, u: Any, p: Any) -> Any:
        return STAGE_COSTS[cost](plain(x), p.r) + EFFORT * effort(x, u)

    def terminal_cost(x: Any) -> Any:
        return 10 * (plain(x)[0] - 1) ** 2 if cost == "at the end" else 0.0

    x0 = list(x_unit * (offset + STARTS[start] * random.uniform(-1, 1, nx)))
    parts: dict[str, Any] = {"dynamics": dynamics, "stage_cost": stage_cost, "terminal_cost": terminal_cost}
    if aid == "summed by a state":
        x0.append(0.0)
        parts = {
            "dynamics": lambda x, u, p: [*dynamics(x, u, p), x[nx] + stage_cost(x, u, p)],
            "terminal_cost": lambda x: x[nx] + terminal_cost(x),
        }
    if limits in ("box", "1e10 for none"):
        parts["u_bounds"] = np.outer([-1, 1], u_unit * (MOST_CONTROL if limits == "box" else 1e10)).tolist()
    if limits == "row":
        parts["constraints"] = [Constraint(lambda x, u: u[0] / u_unit[0] + plain(x)[0], -MOST_CONTROL, MOST_CONTROL)]
    if limits == "state" or aid == "soft":
        parts["x_bounds"] = (-np.inf, [x_unit[0] * (offset + 0.8), *[np.inf] * (len(x0) - 1)])

    reference = np.minimum(2 * np.arange(horizon) / horizon, 1)
    problem = Problem(
        horizon=horizon, x0=[None] * nx if aid == "periodic" else x0, nu=nu, series={"r": reference}, **parts
    )
    aids = {
        "rate weight": lambda: with_rate(problem, weight=EFFORT / u_unit**2),
        "rate limit": lambda: with_rate(problem, lower=-100 * step * u_unit, upper=100 * step * u_unit),
        "total": lambda: with_total(problem, effort, upper=20.0 * horizon),
        "soft": lambda: soften(problem, "x_bounds", l1=1e3 / x_unit[0]),
        "periodic": lambda: periodic(problem),
    }
    return aids.get(
        aid, lambda: problem
    )(), f"{plant}, N = {horizon}, {start}, {cost}, {limits}, {aid}, offset {offset:g}"
