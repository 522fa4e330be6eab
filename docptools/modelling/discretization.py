"""From a differential equation to a Problem, with the controls held over each stage."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from docpcore import Problem, ProblemError
from docpcore.plugin import Array, Model
from docpcore.tool import (
    LinearSystem,
    ProblemKeywords,
    StageData,
    linear_system,
    numbers,
    require_room_for_stages,
    suggest,
    warn_of_input,
    whole_number,
)

from .algebraic import Algebraic, checked
from .constants import Unknown, with_constants
from .extension import Extension, entries
from .integrators import TABLEAUX, Tableau
from .method_stage import MethodStage, sized, timed
from .time_axis import GRID, accurately, grid_table

_SHORTEST = 1e-6  # a free duration's share of its guess


def discretize(
    ode: Any,
    *,
    duration: float | Unknown | None = None,
    grid: Any = None,
    running_cost: Callable[..., Any] | None = None,
    time_cost: float = 0.0,
    method: str = "rk4",
    substeps: int = 1,
    algebraic: Algebraic | None = None,
    domain: Any = None,
    **keywords: Unpack[ProblemKeywords],
) -> Problem:
    """The Problem for dx/dt = ode(x, u), with the cost ∫ running_cost(x, u) dt + time_cost · duration.

    Give `horizon` and `duration`, or a `grid` of the N + 1 times. A duration of `Unknown(guess)` is
    optimised, stays positive, and stretches the grid. The other arguments are those of Problem, whose
    functions may also read `p.t`, `p.dt` and `p.duration`. `ode` may be a continuous StateSpace.

    With `algebraic` states, `ode` and `running_cost` take (x, u, z), and the other functions may read `p.z`.
    `domain` = (lower, upper) limits the states within an implicit step; by default it keeps them from a singularity
    of `ode` beyond `x_bounds`.
    """
    arguments: dict[str, Any] = dict(keywords)
    if (method := str(method).casefold()) not in TABLEAUX:
        raise ProblemError(f"There is no integration method {method!r}. {suggest(method, TABLEAUX)}")
    if "dynamics" in arguments:
        raise ProblemError("discretize makes the dynamics from `ode`. Leave `dynamics` out.")
    tableau, substeps = TABLEAUX[method], whole_number("substeps", substeps, 1)
    if domain is not None and not tableau.implicit:
        raise ProblemError(
            f"`domain` limits the values within an implicit step, and {method!r} has none. Leave it out."
        )
    start, shares, length = _time_axis(duration, grid, arguments.get("horizon"))
    arguments["horizon"] = len(shares) - 1
    if system := linear_system(ode):
        for key in ("state_names", "control_names"):
            arguments.setdefault(key, getattr(system, key))
    # The dynamics are replaced below. Until p.dt is there, a gap in a series is not taken for one that is unread.
    base = Problem(**arguments, dynamics=lambda x, u, p: x * p.dt)
    if system:
        ode = system.function(base.nx, base.nu)
        _check_system(system, tableau, length * np.diff(shares).max() / substeps)
    taken = {"t", "dt", "duration", "start_time", *(() if algebraic is None else "z")}
    for name in taken & {*base.parameters, *base.series}:
        raise ProblemError(f"discretize sets p.{name} itself. Give your own {name!r} another name.")

    extension = Extension(base)
    extension.parameters |= {"duration": np.array(length), "start_time": np.array(start)}
    extension.series[GRID] = grid_table(shares)
    stage = MethodStage(extension, tableau, substeps, ode, None if algebraic is None else checked(algebraic))
    extension.data, extension.dynamics, extension.quadrature = stage.data, [stage.step], stage.quadrature
    extension.time = (lambda x, p: timed(p).t) if base.time is None else extension.time
    if running_cost is not None:
        cost = stage.function("running_cost", running_cost)
        extension.stage_costs.append(
            lambda x, u, p: sum(
                sized("running_cost", cost.nested(*point), 1) * weight for *point, weight in stage.quadrature(x, u, p)
            )
        )
    price = float(entries("time_cost", time_cost, 1)[0])
    extension.terminal_costs.append(lambda x, u, p: price * p.duration)
    if tableau.implicit:
        stage.limit_nodes(domain)
    if tableau.implicit or algebraic:
        stage.guess_nodes()
    problem = extension.build()
    if isinstance(duration, Unknown):
        lower = np.maximum(entries("the least duration", duration.lower, 1, -np.inf)[0], _SHORTEST * length)
        return with_constants(problem, duration=duration._replace(lower=lower))
    return problem if base.x_guess is not None or algebraic else problem.replace(x_guess=None)


def _check_system(system: LinearSystem, tableau: Tableau, step: float) -> None:
    if system.discrete:
        raise ProblemError("This system is in discrete time already. Give it to Problem, as `dynamics`.")
    for pole in np.linalg.eigvals(system.A):
        if pole.real < 0 and tableau.growth(step * pole) > 1 + 1e-9:
            warn_of_input(
                f"Steps of {step:.3g} make the system's stable pole at {pole:.3g} unstable. Give method='radau5' or "
                "more `substeps`, or sample the system and give it to Problem."
            )
            return


def _time_axis(duration: float | Unknown | None, grid: Any, horizon: Any) -> tuple[float, Array, float]:
    """The start, the N + 1 times as shares of the duration, and the duration or its guess."""
    if grid is None:
        if duration is None or horizon is None:
            raise ProblemError("discretize needs `horizon` and `duration`, or a `grid` of times.")
        require_room_for_stages(whole_number("horizon", horizon, 1))
        grid = np.linspace(0, 1, horizon + 1)
    points = numbers("grid", grid)
    if points.ndim != 1 or points.size < 2 or (np.diff(points) <= 0).any() or horizon not in (None, points.size - 1):
        raise ProblemError("grid must be a list of rising times, with one more than the horizon has stages.")
    span = points[-1] - points[0]
    length = numbers(
        "duration", span if duration is None else duration.guess if isinstance(duration, Unknown) else duration
    )
    if length.ndim or length <= 0:
        raise ProblemError(f"duration must be a number above 0, or Unknown(such a guess); got {duration!r}.")
    return float(points[0]), (points - points[0]) / span, float(length)


def true_step(model: Model, x: Array, u: Array, p: StageData) -> Array:
    """The next state, whether or not `u` solves an implicit method's equations."""
    implicit = any(constraint.part_of_dynamics for constraint in model.problem.constraints)
    return model.dynamics.evaluate(x, u, accurately(p) if implicit else p)
