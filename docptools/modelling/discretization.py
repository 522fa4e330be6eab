"""From a differential equation to a Problem, with the controls held over each stage."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from docpcore import Constraint, Problem, ProblemError, Result
from docpcore.plugin import Array, Model, ModelFunction
from docpcore.tool import ProblemKeywords, StageData, numbers, require_room_for_stages, suggest, whole_number

from .constants import Unknown, with_constants
from .extension import Extension, composable, entries, extended
from .inputs import arriving
from .integrators import TABLEAUX, Rate, Sweep, integrate

# The series with each stage's start and length, as shares of the duration; and the mark of an accurate step.
_GRID, _ACCURATE = "_time grid of discretize", "integrate accurately"
_SHORTEST = 1e-6  # a free duration's share of its guess


def discretize(
    ode: Callable[..., Any],
    *,
    duration: float | Unknown | None = None,
    grid: Any = None,
    running_cost: Callable[..., Any] | None = None,
    time_cost: float = 0.0,
    method: str = "rk4",
    substeps: int = 1,
    **keywords: Unpack[ProblemKeywords],
) -> Problem:
    """The Problem for dx/dt = ode(x, u), with the cost ∫ running_cost(x, u) dt + time_cost · duration.

    Give `horizon` and `duration`, or a `grid` of the N + 1 times. A duration of `Unknown(guess)` is
    optimised, stays positive, and stretches the grid. The other arguments are those of Problem, whose
    functions may also read `p.t`, `p.dt` and `p.duration`.
    """
    arguments: dict[str, Any] = dict(keywords)
    if (method := str(method).casefold()) not in TABLEAUX:
        raise ProblemError(f"There is no integration method {method!r}. {suggest(method, TABLEAUX)}")
    if "dynamics" in arguments:
        raise ProblemError("discretize makes the dynamics from `ode`. Leave `dynamics` out.")
    tableau, substeps = TABLEAUX[method], whole_number("substeps", substeps, 1)
    start, shares, length = _time_axis(duration, grid, arguments.get("horizon"))
    arguments["horizon"] = len(shares) - 1
    # The dynamics are replaced below. Until p.dt is there, a gap in a series is not taken for one that is unread.
    base = Problem(**arguments, dynamics=lambda x, u, p: x * p.dt)
    for name in {"t", "dt", "duration", "start_time"} & {*base.parameters, *base.series}:
        raise ProblemError(f"discretize sets p.{name} itself. Give your own {name!r} another name.")
    nx, nu, extension = base.nx, base.nu, Extension(base)
    if tableau.implicit:
        remedy = "Each substep of an implicit method adds controls: give fewer `substeps`."
        added = substeps * tableau.b.size * nx
        require_room_for_stages(base.horizon, nx, nu + added, added, remedy)
    slope = composable(ModelFunction("ode", ode, final=False), base)
    cost = None if running_cost is None else composable(ModelFunction("running_cost", running_cost, final=False), base)

    def timed(p: StageData, elapsed: Any = 0.0) -> StageData:
        return extended(p, t=p.start_time + p.duration * p[_GRID][0] + elapsed, dt=p.duration * p[_GRID][1])

    def rate(u: Any, p: StageData) -> Rate:
        return lambda x, elapsed: _sized("ode", slope.nested(x, arriving(u[:nu], p), timed(p, elapsed)), nx)

    def sweep(x: Any, u: Any, p: StageData) -> Sweep:
        return integrate(tableau, rate(u, p), x, timed(p).dt, substeps, u[nu:])

    def step(x: Any, u: Any, p: StageData) -> Any:
        return _accurate_step(rate(u, p), x, timed(p).dt) if _ACCURATE in vars(p) else sweep(x, u, p).end

    def integral(x: Any, u: Any, p: StageData) -> Any:
        values = ((cost.nested(z, u[:nu], timed(p, t)), weight) for z, t, weight in sweep(x, u, p).points)  # type: ignore[union-attr]
        return sum(_sized("running_cost", value, 1) * weight for value, weight in values)

    extension.data, extension.dynamics = lambda x, p: timed(p), [step]
    extension.time = (lambda x, p: timed(p).t) if base.time is None else extension.time
    extension.quadrature = lambda x, u, p: [(z, u[:nu], timed(p, t), weight) for z, t, weight in sweep(x, u, p).points]
    extension.stage_costs += [integral] if cost else []
    price = float(entries("time_cost", time_cost, 1)[0])
    extension.terminal_costs.append(lambda x, u, p: price * p.duration)
    extension.parameters["duration"] = np.array(length)
    if tableau.implicit:
        points = range(substeps * tableau.b.size)
        extension.add_controls([f"{name} increment {i}" for i in points for name in base.state_names], -np.inf, np.inf)
        extension.constraints.append(
            Constraint(lambda x, u, p: sweep(x, u, p).residuals, 0, 0, name="collocation", part_of_dynamics=True)
        )
    table = np.column_stack([shares, np.pad(np.diff(shares), (0, 1), "edge")])
    problem = extension.build().replace(
        series=base.series | {_GRID: table}, parameters=extension.parameters | {"start_time": start}
    )
    if isinstance(duration, Unknown):
        lower = np.maximum(numbers("the least duration", duration.lower, finite=False), _SHORTEST * length)
        return with_constants(problem, duration=duration._replace(lower=lower))
    return problem if base.x_guess is not None else problem.replace(x_guess=None)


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


def _sized(name: str, value: Any, size: int) -> Any:
    if len(value) != size:
        raise ProblemError(f"{name} returned {len(value)} value(s), but it must return {size}.")
    return value


def _accurate_step(rate: Rate, x: Array, duration: float) -> Array:
    from scipy.integrate import solve_ivp

    scale = np.maximum(np.abs(x), 1e-3 * np.abs(x).max() + 1e-9)
    solution = solve_ivp(lambda t, z: rate(z, t), (0, duration), x, "LSODA", rtol=1e-12, atol=1e-13 * scale)
    return solution.y[:, -1] if solution.success else np.full(len(x), np.nan)


def _require_discretized(problem: Problem, result: Result | None) -> None:
    if not isinstance(problem, Problem) or _GRID not in problem.series:
        raise ProblemError(f"{problem!r:.60} has no time axis. Give a problem that came from discretize.")
    names = {*problem.state_names, *problem.control_names}
    if result is not None and not (
        isinstance(result, Result)
        and len(result.u) == problem.horizon
        and {*result.state_names, *result.control_names, *result.auxiliary} == names
    ):
        raise ProblemError("The result is not one of this problem. Give what its solve returned.")


def true_step(model: Model, x: Array, u: Array, p: StageData) -> Array:
    """The next state, whether or not `u` solves an implicit method's equations."""
    implicit = any(constraint.part_of_dynamics for constraint in model.problem.constraints)
    return model.dynamics.evaluate(x, u, extended(p, **{_ACCURATE: True}) if implicit else p)


def times(problem: Problem, result: Result | None = None) -> Array:
    """The N + 1 times of the stages. A free duration is read from `result`."""
    _require_discretized(problem, result)
    if "duration" in problem.parameters:
        duration = problem.parameters["duration"]
    elif result is None:
        raise ProblemError("The duration is free, so the times need a result: times(problem, result).")
    else:
        duration = result.auxiliary["duration"][0]
    return problem.parameters["start_time"] + duration * problem.series[_GRID][:, 0]


def discretization_error(problem: Problem, result: Result, **data: Any) -> Array:
    """(N, nx): each x[k+1], less an accurate integration from x[k]. `data` is the solve's parameters and series."""
    _require_discretized(problem, result)
    model = Model(problem)
    model.set_data(**data)
    y, own = np.empty(model.layout.n_variables), result.x.shape[1]
    x, u = model.layout.states(y), model.layout.controls(y)
    x[...] = np.column_stack([result.x, *(result.auxiliary[name] for name in problem.state_names[own:])])
    u[...] = np.column_stack(
        [result.u, *(result.auxiliary[name] for name in problem.control_names[result.u.shape[1] :])]
    )
    stages = (model.arguments(y, k) for k in range(problem.horizon))
    accurate = np.array([model.dynamics.evaluate(x, u, extended(p, **{_ACCURATE: True})) for x, u, p in stages])
    return result.x[1:] - accurate[:, :own]
