"""What can be read from a problem that came from discretize: its times, and the error of its steps."""

from typing import Any

import numpy as np

from docpcore import Problem, ProblemError, Result
from docpcore.plugin import Array, Model
from docpcore.tool import ResultTable, StageData, warn_of_input

from .extension import extended, inside, phase_numbers
from .integrators import Accurate

# The series with each stage's start and length, as shares of the duration; and the key in p of an `Accurate`.
GRID, ACCURATE = "_time grid of discretize", "integrate accurately"
# In the names of auxiliary controls: a state's change up to a node, and an algebraic state's at the stage's end.
INCREMENT, JUMP = " increment ", " jump at the end"
ALGEBRAIC = "algebraic "  # begins the name of the auxiliary state that holds one
_ROUNDING = 1e-9  # of the largest variable: by so much may NumPy and compiled code differ on a step


def grid_table(shares: Array) -> Array:
    return np.column_stack([shares, np.pad(np.diff(shares), (0, 1), "edge")])


def require_discretized(problem: Problem, result: Result | None = None) -> None:
    if not isinstance(problem, Problem) or GRID not in problem.series:
        raise ProblemError(f"{problem!r:.60} has no time axis. Give a problem that came from discretize.")
    if result is not None:
        require_result_of(problem, result)


def require_result_of(problem: Problem, result: Result) -> None:
    if not (
        isinstance(result, Result)
        and len(result.u) == problem.horizon
        and {*result.state_names, *result.control_names, *result.auxiliary}
        == {*problem.state_names, *problem.control_names}
    ):
        raise ProblemError("The result is not one of this problem. Give what its solve returned.")


def all_variables(problem: Problem, result: Result) -> tuple[Array, Array]:
    """x and u, with the auxiliary ones."""
    x, u = (
        np.column_stack([own, *(result.auxiliary[name] for name in names[own.shape[1] :])])
        for own, names in ((result.x, problem.state_names), (result.u, problem.control_names))
    )
    return x, u


def flat_variables(model: Model, result: Result) -> Array:
    y = np.empty(model.layout.n_variables)
    model.layout.states(y)[...], model.layout.controls(y)[...] = all_variables(model.problem, result)
    return y


def accurately(p: StageData, request: Accurate | None = None) -> StageData:
    return extended(p, **{ACCURATE: request or Accurate()})


def times(problem: Problem, result: Result | None = None) -> Array:
    """The N + 1 times of the stages. With a `result` they are its own, whatever duration its solve had or found."""
    require_discretized(problem, result)
    if result is not None and (found := ResultTable(result).time) is not None:
        return found.copy()
    keys, durations = [f"{phase.name}.duration" for phase in inside(problem).phases] or ["duration"], []
    for key in keys:
        if key in problem.parameters:
            durations.append(problem.parameters[key])
        elif result is None:
            raise ProblemError("The duration is free, so the times need a result: times(problem, result).")
        else:
            durations.append(result.auxiliary[key][0])
    phases, starts = (
        np.pad(phase_numbers(problem), (0, 1), "edge"),
        np.cumsum([problem.parameters["start_time"], *durations]),
    )
    return starts[phases] + np.take(durations, phases) * problem.series[GRID][:, 0]


def discretization_error(problem: Problem, result: Result, **data: Any) -> Array:
    """(N, nx): each x[k+1], less an accurate integration from x[k]. `data` is the solve's parameters and series."""
    require_discretized(problem, result)
    model = Model(problem)
    model.set_data(**data)
    y = flat_variables(model, result)
    stages = [model.arguments(y, k) for k in range(problem.horizon)]
    if _miss(model, stages, model.layout.states(y)) > 2 * result.residuals.violation + _ROUNDING * np.abs(y).max():
        warn_of_input(
            "The result does not follow this problem's steps, so the errors are not its own. If its solve was given "
            "data, give them here too: discretization_error(problem, result, parameters=..., series=...)."
        )
    accurate = np.array([model.dynamics.evaluate(x, u, accurately(p)) for x, u, p in stages])
    return result.x[1:] - accurate[:, : result.x.shape[1]]


def _miss(model: Model, stages: list[tuple[Array, Array, StageData]], x: Array) -> float:
    """By how much the method's own steps and equations are missed."""
    misses = [np.array([model.dynamics.evaluate(*stage) for stage in stages]) - x[1:]]
    of_method = {own.name for own in model.problem.constraints if own.part_of_dynamics}
    lower, upper = (model.layout.stage_constraints(side) for side in (model.lower, model.upper))
    for block in (block for block in model.constraints if block.name in of_method):
        values = np.array([block.function.evaluate(*stage) for stage in stages])
        misses.append((values - np.clip(values, lower[:, block.rows], upper[:, block.rows]))[block.holds[:-1]])
    return max(np.abs(miss).max(initial=0.0) for miss in misses)
