"""Move and add the times of a grid until the solution is that of the continuous problem, to a tolerance."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError, Result, Status, solve
from docpcore.plugin import Array, Model
from docpcore.tool import numbers, whole_number

from .domain import inner_point
from .extension import extended, phase_numbers
from .grid_errors import GridErrors, grid_errors
from .regridding import Regridding, divisible, kept_times, with_true_increments
from .time_axis import GRID, accurately, require_discretized


class RefineConstants(NamedTuple):
    aim: float = 0.5  # of the tolerance, so that the next grid passes although the estimates are rough
    most_pieces: float = 8.0  # of a stage in one round: an estimate from a far coarser grid says little
    least_pieces: float = 0.5  # so stages grow slowly, and no feature that was found is lost again
    near: float = 2.0  # once no stage needs more pieces, times are only added: moving them would undo what passes
    moving_rounds: int = 10  # nor are they moved after so many rounds, so that the rounds cannot go in a circle
    setback: float = 2.0  # nor once the error has grown by this factor
    most_failures: int = 4  # solves in a row. A grid may be too coarse to have a solution, so each halves its stages


C = RefineConstants()
_DATA = {"x0", "x_final", "x_bounds", "u_bounds", "parameters", "series", "guess", "shift", "iterations"}
_FINAL = (Status.INTERRUPTED, Status.TIME_LIMIT)


class Round(NamedTuple):
    horizon: int
    status: Status
    iterations: int
    cost: float
    error: float  # the largest of any stage; NaN if the solve failed


class Refined(NamedTuple):
    """The last problem that was solved, and its result; if none was, the last that was tried.

    `success` says that the solve converged, and that the error of each stage, in `errors`, is within the tolerance.
    """

    problem: Problem
    result: Result
    success: bool
    message: str
    errors: Array
    rounds: list[Round]


def refine(
    problem: Problem,
    tolerance: float = 1e-4,
    *,
    then: Callable[[Problem], Problem] | None = None,
    max_horizon: int = 10_000,
    max_rounds: int = 20,
    **choices: Any,
) -> Refined:
    """Solve a problem from `discretize` or `phases` on ever better grids, each from the last solution.

    It ends when no stage's error is above `tolerance`, relative to the size of each state, constraint and the cost.
    `then(problem)` applies aids that count in stages, such as `with_rate`, to each new grid. `choices` are the other
    keywords of `Solver`.
    """
    require_discretized(problem)
    if (given := numbers("tolerance", tolerance)).ndim or not 0 < (tolerance := float(given)) < 1:
        raise ProblemError(f"The tolerance of refine must be a number between 0 and 1, not {given}.")
    if not (then is None or callable(then)) or choices.keys() & _DATA:
        raise ProblemError(
            "refine takes a function as `then`, and the keywords of Solver. Give data and a guess to the problem "
            "itself, with problem.replace(...)."
        )
    max_horizon, max_rounds = whole_number("max_horizon", max_horizon, 1), whole_number("max_rounds", max_rounds, 1)
    model = Model(problem)
    _require_no_count_of_stages(model)
    rounds: list[Round] = []
    best, guess, failures, may_move, last_solved = None, None, 0, True, None
    while True:
        solved = then(model.problem) if then else model.problem
        if not isinstance(solved, Problem) or GRID not in solved.series or solved.horizon != model.problem.horizon:
            raise ProblemError("`then` must return the problem that it is given, with aids applied to it.")
        result = solve(solved, guess=None if guess is None else with_true_increments(solved, guess), **choices)
        errors = grid_errors(Model(solved) if then else model, result, tolerance) if result.success else None
        largest = np.full(solved.horizon, np.nan) if errors is None else errors.largest
        rounds.append(Round(solved.horizon, result.status, result.iterations, result.cost, float(largest.max())))
        failures = 0 if result.success else failures + 1
        if result.success or best is None or not best.result.success:
            best = Refined(solved, result, bool(largest.max() <= tolerance), "", largest, rounds)
        if best.success:
            return best._replace(message=f"No stage's error is above {tolerance:g}.")
        if failures == C.most_failures or result.status in _FINAL:
            return _stopped(best, f"The solve on {solved.horizon} stages failed. {result.message}")
        if errors is not None:
            last_solved = model, errors
            may_move &= len(rounds) <= C.moving_rounds and not any(
                C.setback * earlier.error < rounds[-1].error for earlier in rounds
            )
            places = _next_grid(model, errors, tolerance, may_move=may_move)
        elif last_solved and may_move:  # the fault may be in the stages that grew: go back, and only add times
            (model, errors), solved, result, may_move = last_solved, best.problem, best.result, False
            places = _next_grid(model, errors, tolerance, may_move=False)
        else:
            places = _divided(np.where(divisible(solved), 2, 1))
        if len(places) - 1 > max_horizon:
            return _stopped(best, f"The next grid would have {len(places) - 1} stages, more than max_horizon.")
        if len(rounds) == max_rounds:
            return _stopped(best, f"The {max_rounds} rounds of max_rounds are used up.")
        regridding = Regridding(model, places)
        guess = regridding.warm_start(solved, result) if result.success else None
        model = Model(regridding.problem(solved, result if result.success else None))


def _stopped(best: Refined, reason: str) -> Refined:
    if best.result.success:
        reason += (
            f" On {best.problem.horizon} stages, stage {best.errors.argmax()} has an error of {best.errors.max():.1e}."
        )
    return best._replace(message=reason)


def _divided(pieces: Any) -> Array:
    return np.append(np.concatenate([k + np.arange(count) / count for k, count in enumerate(pieces)]), len(pieces))


def _next_grid(model: Model, errors: GridErrors, tolerance: float, *, may_move: bool) -> Array:
    """A step's error goes with its length to the power of the order + 1; the other errors with its square."""
    aim = C.aim * tolerance
    for_steps = (errors.integration / aim) ** (1 / (errors.orders + 1))
    pieces = np.maximum(for_steps, np.sqrt(np.maximum(errors.holding, errors.limits) / aim))
    pieces = np.clip(pieces, C.least_pieces, C.most_pieces)
    if not may_move or pieces.max() <= C.near:
        return _divided(np.where(errors.largest > tolerance, np.ceil(pieces), 1).astype(int))
    # Between the times that are kept, each new stage gets an equal share of the pieces.
    total, kept, places = np.append(0.0, np.cumsum(pieces)), np.flatnonzero(kept_times(model)).tolist(), []
    for first, last in pairwise(kept):
        count = max(math.ceil(total[last] - total[first]), min(last - first, 2))
        inner = np.linspace(total[first], total[last], count + 1)[1:-1]
        places += [first, *np.interp(inner, total, np.arange(len(total)))]
    return np.append(places, kept[-1])


def _require_no_count_of_stages(model: Model) -> None:
    """On another grid it would be another problem, if a stage of no length did something, or if p.k mattered."""
    problem, stages = model.problem, np.flatnonzero(divisible(model.problem))
    if not stages.size:
        raise ProblemError("No phase has a grid to refine: none came from discretize.")
    y = inner_point(model.guess, *(side[: model.guess.size] for side in (model.lower, model.upper)))
    phases = phase_numbers(problem)[stages]
    functions = [model.dynamics, model.stage_cost, *(block.function for block in model.constraints)]
    for own in (stages[phases == number] for number in np.unique(phases)):
        x, u, p = model.arguments(y, own[-1])
        # Aids treat a phase's stage 0 apart, and that stays the first.
        instant = accurately(extended(p, k=max(own[-1], own[0] + 1), **{GRID: p[GRID] * [1, 0]}))
        with np.errstate(all="ignore"):
            moved = np.flatnonzero(np.abs(model.dynamics.evaluate(x, u, instant) - x) > 0)
            if moved.size or abs(model.stage_cost.evaluate(x, u, instant)[0]) > 0:
                what = f"{problem.state_names[moved[0]]!r} changes" if moved.size else "A cost is added"
                raise ProblemError(
                    f"{what} at each stage however short it is, so another grid would give another problem. Give "
                    "`running_cost` for `stage_cost`, and integral=True to with_total. Apply with_rate, with_delay or "
                    "soften to each new grid: refine(problem, then=lambda problem: with_rate(problem, ...))."
                )
            for function in functions if own.size > 2 else ():
                early, late = (function.evaluate(x, u, extended(p, k=int(k))) for k in own[[1, -1]])
                if not np.array_equal(early, late, equal_nan=True):
                    raise ProblemError(
                        f"{function.name} depends on p.k, so another grid would give another problem. Let it read "
                        "p.t, or a series."
                    )
