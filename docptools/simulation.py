"""A controller in a loop with a simulated plant."""

import inspect
import os
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError, Status
from docpcore.plugin import Array, Model
from docpcore.tool import numbers, whole_number

from .control import Controller
from .first_stage import first_stage
from .modelling.discretization import true_step
from .noise import covariance_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Course(NamedTuple):
    x: Array  # (steps + 1, nx)
    u: Array  # (steps, nu)
    statuses: list[Status]
    iterations: Array
    times: Array  # seconds for each step of the controller


class ClosedLoop(_Course):
    """It unpacks as (x, u, statuses, iterations, times). The other members have a row for each step."""

    problem: Problem
    measurements: Array
    estimates: Array  # the states that the controller was given
    predicted_x: Array  # (steps, N + 1, nx): each step's plan, or NaN if its solve failed
    predicted_u: Array  # (steps, N, nu)
    series: dict[str, Array]  # the row that each series had at stage 0

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, references: Mapping[str, Any] | None = None
    ) -> "Figure":
        """A panel for each state and control, with its limits and some of the plans. Saved if `path` is given.

        `references` gives, for the name of a state or control, a number, a value for each step, or a series' name.
        """
        from .simulation_plot import plot_closed_loop

        return plot_closed_loop(self, path, references or {})


def closed_loop(
    controller: Controller,
    steps: int,
    *,
    x0: Any = None,
    plant: Callable[[Array, Array, int], Any] | None = None,
    data: Callable[[int], Mapping[str, Any]] | None = None,
    measure: Callable[..., Any] | None = None,
    process_variance: Any = 0.0,
    measurement_variance: Any = 0.0,
    seed: int = 0,
) -> ClosedLoop:
    """Simulate from `x0`, by default the problem's. `plant(x, u, k)` gives the next state, and `data(k)` the
    keywords for step k. Without a plant, the problem's own dynamics serve, with that step's data.

    The controller is given `measure(x)` or `measure(x, k)`, by default the state. Gaussian noise is added to each
    next state and each measurement: a variance is a number, one for each entry, or a covariance matrix.
    """
    functions = plant, data, measure
    if not (isinstance(controller, Controller) and all(given is None or callable(given) for given in functions)):
        raise ProblemError(
            "closed_loop needs a Controller(problem); `plant`, `data` and `measure`, if given, are functions."
        )
    problem, steps = controller.solver.problem, whole_number("steps", steps, 1)
    model, own, nu = Model(problem), problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
    run = _blank_run(problem, steps, own, nu)
    x, u, sensor = run.x, run.u, _with_step(measure or (lambda x: x))
    x[0] = _state("x0", problem.x0[:own] if x0 is None else x0, own)
    # Two streams, so that the disturbances stay the same when the sensors change.
    process, sensing = np.random.default_rng(whole_number("seed", seed, 0)).spawn(2)
    disturbances = _noise("process_variance", process_variance, steps, own, process)
    errors = _noise("measurement_variance", measurement_variance, steps, own, sensing)
    run.measurements = np.empty((steps, own))
    controller.reset()
    for k in range(steps):
        keywords = _keywords(controller, data(k) if data else {}, k)
        run.measurements[k] = _state(f"The measurement at step {k}", sensor(x[k].copy(), k), own) + errors[k]
        run.estimates[k] = run.measurements[k]
        started = perf_counter()
        u[k], result, fallback = controller.step(run.estimates[k], **keywords)
        run.times[k], run.iterations[k] = perf_counter() - started, result.iterations
        run.statuses.append(result.status)
        if not fallback:
            run.predicted_x[k], run.predicted_u[k] = result.x, result.u
        for name, table in (problem.series | keywords.get("series", {})).items():
            run.series[name][k] = table[0]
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
    run.problem, run.estimates = problem, np.empty((steps, nx))
    run.predicted_x = np.full((steps, problem.horizon + 1, nx), np.nan)
    run.predicted_u = np.full((steps, problem.horizon, nu), np.nan)
    run.series = {name: np.empty((steps, *table.shape[1:])) for name, table in problem.series.items()}
    return run


def _keywords(controller: Controller, given: Any, k: int) -> dict[str, Any]:
    """Those of step k, with whole tables for the set-points and records."""
    if not isinstance(given, Mapping):
        raise ProblemError(f'data({k}) must give a dict, such as {{"series": {{"target": 1.0}}}}, not {given!r:.80}.')
    keywords = dict(given)
    series = controller.next_series(keywords.pop("series", None))
    return keywords | {"series": series} if series else keywords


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


def _state(name: str, value: Any, size: int) -> Array:
    state = numbers(name, value).ravel()
    if state.size != size:
        raise ProblemError(f"{name} has {state.size} entries, but the problem has {size} states.")
    return state
