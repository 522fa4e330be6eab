"""A controller in a loop with a simulated plant."""

import inspect
import os
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError, Status
from docpcore.plugin import Array, Model
from docpcore.tool import numbers, whole_number, working

from .control import Controller
from .estimation.estimator import Estimator
from .first_stage import first_stage
from .modelling.discretization import true_step
from .noise import covariance_root
from .simulation_plot import Setting, plot_closed_loop, setting_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Course(NamedTuple):
    x: Array  # (steps + 1, nx)
    u: Array  # (steps, nu)
    statuses: list[Status]
    iterations: Array
    times: Array  # seconds for each step of the controller


class ClosedLoop(_Course):
    """It unpacks as (x, u, statuses, iterations, times). The other arrays have a row for each step."""

    setting: Setting
    measurements: Array
    estimates: Array  # the states that the controller was given
    constants: dict[str, Array]  # as estimated
    predicted_x: Array  # (steps, N + 1, nx): each step's plan, or NaN if its solve failed
    predicted_u: Array  # (steps, N, nu)
    series: dict[str, Array]  # the row that each series had at stage 0

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, references: Mapping[str, Any] | None = None
    ) -> "Figure":
        """A panel for each state and control, with its limits and some of the plans. Saved if `path` is given.

        `references` gives, for the name of a state or control, a number, a value for each step, or a series' name.
        """
        return plot_closed_loop(self, self.setting, path, references or {})


@working("Simulating the closed loop")
def closed_loop(
    controller: Controller,
    steps: int,
    *,
    x0: Any = None,
    plant: Callable[[Array, Array, int], Any] | None = None,
    data: Callable[[int], Mapping[str, Any]] | None = None,
    measure: Callable[..., Any] | None = None,
    estimator: Estimator | None = None,
    process_variance: Any = 0.0,
    measurement_variance: Any = 0.0,
    seed: int = 0,
) -> ClosedLoop:
    """Simulate from `x0`, by default the problem's. `plant(x, u, k)` gives the next state, and `data(k)` the
    keywords for step k. Without a plant, the problem's own dynamics serve, with that step's data.

    The controller is given `measure(x)` or `measure(x, k)`, by default the state. Gaussian noise is added to each
    next state and each measurement: a variance is a number, one for each entry, or a covariance matrix.

    An `estimator` comes between the measurements and the controller, and its own `measure` is then the default.
    The constants that it finds become the controller's parameters of those names.
    """
    functions = plant, data, measure
    if not (isinstance(controller, Controller) and all(given is None or callable(given) for given in functions)):
        raise ProblemError(
            "closed_loop needs a Controller(problem); `plant`, `data` and `measure`, if given, are functions."
        )
    problem, steps = controller.solver.problem, whole_number("steps", steps, 1)
    model, own, nu = Model(problem), problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
    run = _blank_run(problem, steps, own, nu)
    x, u, sensor = run.x, run.u, measure and _with_step(measure)
    ny = own if estimator is None else _checked(estimator, own, nu).ny
    if x0 is None and None in (x0 := problem.x0[:own]):
        raise ProblemError("The problem's x0 has free entries. Say where the plant starts: closed_loop(..., x0=...).")
    x[0] = _state("x0", x0, own)
    # Two streams, so that the disturbances stay the same when the sensors change.
    process, sensing = np.random.default_rng(whole_number("seed", seed, 0)).spawn(2)
    disturbances = _noise("process_variance", process_variance, steps, own, process)
    errors = _noise("measurement_variance", measurement_variance, steps, ny, sensing)
    run.measurements = np.empty((steps, ny))
    controller.reset()
    if estimator:
        estimator.reset()
    for k in range(steps):
        keywords = _keywords(controller, data(k) if data else {}, k)
        known = _known_to(estimator, keywords) if estimator else {}
        last = u[k - 1] if k else None
        y = sensor(x[k].copy(), k) if sensor else estimator.measurement(x[k], last, **known) if estimator else x[k]
        run.measurements[k] = _measurement(y, k, ny, estimator is not None) + errors[k]
        if estimator:
            found = _estimate(estimator, run, k, known).items()
            adapted = {name: value for name, value in found if name in problem.parameters}
        else:
            run.estimates[k], adapted = run.measurements[k], {}
        told = keywords | {"parameters": {**(keywords.get("parameters") or {}), **adapted}} if adapted else keywords
        started = perf_counter()
        u[k], result, fallback = controller.step(run.estimates[k], **told)
        run.times[k], run.iterations[k] = perf_counter() - started, result.iterations
        run.statuses.append(result.status)
        if not fallback:
            run.predicted_x[k], run.predicted_u[k] = result.x, result.u
        for name, rows in run.series.items():
            rows[k] = keywords.get("series", {}).get(name, problem.series[name])[0]
        if plant:
            following = plant(x[k].copy(), u[k].copy(), k)
        else:
            state, control, p = first_stage(model, keywords, result)
            state[:own], control[:nu] = x[k], u[k]
            following = true_step(model, state, control, p)[:own]
        x[k + 1] = _state(f"The plant's state after step {k}", following, own) + disturbances[k]
    return run


def _blank_run(problem: Problem, steps: int, nx: int, nu: int) -> ClosedLoop:
    run = ClosedLoop(np.empty((steps + 1, nx)), np.empty((steps, nu)), [], np.zeros(steps), np.zeros(steps))
    run.setting, run.estimates, run.constants = setting_of(problem, nx, nu), np.empty((steps, nx)), {}
    run.predicted_x = np.full((steps, problem.horizon + 1, nx), np.nan)
    run.predicted_u = np.full((steps, problem.horizon, nu), np.nan)
    shown = {name: table for name, table in problem.series.items() if not name.startswith("_")}
    run.series = {name: np.empty((steps, *table.shape[1:])) for name, table in shown.items()}
    return run


def _keywords(controller: Controller, given: Any, k: int) -> dict[str, Any]:
    """Those of step k, with whole tables for the set-points and records."""
    if not isinstance(given, Mapping):
        raise ProblemError(f'data({k}) must give a dict, such as {{"series": {{"target": 1.0}}}}, not {given!r:.80}.')
    keywords = dict(given)
    series = controller.next_series(keywords.pop("series", None))
    return keywords | {"series": series} if series else keywords


def _checked(estimator: Any, nx: int, nu: int) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise ProblemError(f"estimator must be an Estimator(problem, ...), not {estimator!r:.80}.")
    other = estimator.problem
    if (sizes := (other.nx - other.auxiliary[0], other.nu - other.auxiliary[1])) != (nx, nu):
        raise ProblemError(
            f"The estimator's problem has {sizes[0]} state(s) and {sizes[1]} control(s), but the controller's has "
            f"{nx} and {nu}. Give both a model of the same plant."
        )
    return estimator


def _known_to(estimator: Estimator, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of a step, and the first row of its series, as far as the estimator's model has them."""
    problem, parameters = estimator.problem, (keywords.get("parameters") or {}).items()
    return {
        "parameters": {key: value for key, value in parameters if key in (*problem.parameters, *estimator.constants)},
        "series": {key: table[0] for key, table in keywords.get("series", {}).items() if key in problem.series},
    }


def _estimate(estimator: Estimator, run: ClosedLoop, k: int, known: Mapping[str, Any]) -> dict[str, Any]:
    """Record the estimate of step k, and return its constants. The estimator is not told their true values."""
    parameters = {key: value for key, value in known["parameters"].items() if key not in estimator.constants}
    found = estimator.step(
        run.measurements[k], run.u[k - 1] if k else None, parameters=parameters, series=known["series"]
    )
    run.estimates[k] = found.x
    for name, value in found.constants.items():
        if name not in run.constants:
            run.constants[name] = np.empty((len(run.u), *np.shape(value)))
        run.constants[name][k] = value
    return found.constants


def _measurement(value: Any, k: int, size: int, estimated: bool) -> Array:
    """Only an estimator can do without an entry."""
    name = f"The measurement at step {k}"
    if not estimated:
        return _state(name, value, size, " To control from other measurements, give an `estimator`.")
    y = np.full(size, np.nan) if value is None else numbers(name, value, none=np.nan, gaps=True).ravel()
    if y.size != size:
        raise ProblemError(f"{name} has {y.size} entries, but the estimator's `measure` gives {size}.")
    return y


def _with_step(measure: Callable[..., Any]) -> Callable[[Array, int], Any]:
    """As for a model function, a second parameter counts only if it is required."""
    try:
        inspect.signature(measure).bind(None)
    except TypeError:
        return measure
    except ValueError:  # a built-in function may have no signature
        pass
    return lambda x, k: measure(x)


def _noise(name: str, variance: Any, steps: int, size: int, random: np.random.Generator) -> Array:
    return random.standard_normal((steps, size)) @ covariance_root(name, variance, size).T


def _state(name: str, value: Any, size: int, remedy: str = "") -> Array:
    state = numbers(name, value).ravel()
    if state.size != size:
        raise ProblemError(f"{name} has {state.size} entries, but the problem has {size} states.{remedy}")
    return state
