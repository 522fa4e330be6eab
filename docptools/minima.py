"""Look for the best of a problem's local minima, by solving from many guesses."""

import dataclasses
import itertools
import math
import os
from typing import Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError, Result, Solver, Status
from docpcore.plugin import Array, Model
from docpcore.tool import numbers, whole_number, working

from .modelling.time_axis import flat_variables
from .parallel.batch import Failure, checked_threads, solve_on_threads, with_copies
from .random_starts import random_starts

_DATA = ("x0", "x_final", "x_bounds", "u_bounds", "parameters", "series")
_NEAR = 0.5  # of `spread`, round the best minimum: a better one is often its neighbour
_LEAST_WAVE = 4  # starts round one best minimum. A wave does not depend on the threads, so neither does the outcome
_SAME_PATH = 1e-2  # of each variable's size: two solves that end closer have found one minimum


class Minima(NamedTuple):
    """What `multistart` found."""

    best: Result  # the first of `minima`, or, if no start converged, the result that is nearest to feasible
    minima: list[Result]  # the distinct converged results, cheapest first
    counts: list[int]  # how many starts ended in each
    results: list[Result | Failure]  # of every start, in order

    def __repr__(self) -> str:
        found = ", ".join(f"{own.cost:.8g} ({count}×)" for own, count in zip(self.minima, self.counts, strict=True))
        return f"Minima({sum(self.counts)} of {len(self.results)} starts converged: {found or self.best.status})"


def multistart(
    problem: Problem,
    starts: int = 32,
    *,
    seed: int = 0,
    spread: float = 1.0,
    threads: int | None = None,
    **keywords: Any,
) -> Minima:
    """Solve from the problem's guess, or from `guess`, and from `starts` − 1 random ones.

    Half of these lie round the guess, and the rest round the best minimum so far. `spread` is how far they may
    stray, as a share of each variable's bounds or size. `keywords` are those of `solve`.
    There is a thread for each processor by default; their number does not change the outcome.
    """
    starts, seed = whole_number("starts", starts, 1), whole_number("seed", seed, 0)
    if (share := numbers("spread", spread)).ndim or share <= 0:
        raise ProblemError(f"spread must be a number above 0, not {spread!r:.80}.")
    threads = checked_threads(_processors() if threads is None else threads)
    data = {key: keywords.pop(key) for key in _DATA if key in keywords}
    guess = {key: keywords.pop(key) for key in ("guess", "shift") if key in keywords}
    with working("Solving from the first start") as reword:
        solver, model = Solver(problem, **keywords), Model(problem)
        first = solver.solve(**data, **guess)  # bad data raise here
        model.set_data(**data)
        centre = flat_variables(model, solver.solve(**data, **guess, iterations=0)) if guess else model.guess
        solved = flat_variables(model, first) if first.success else centre
        results: list[Result | Failure] = [first]
        solvers, random = with_copies(solver, min(threads, starts - 1)), np.random.default_rng(seed)
        count, middle, reach = starts // 2, centre, float(share)
        while count:
            vectors = itertools.islice(random_starts(model, middle, solved, reach, random), count)
            scenarios = [data | {"guess": _as_guess(model, y, first)} for y in vectors]
            results.extend(
                solve_on_threads(solvers, scenarios, lambda done: reword(f"Start {len(results) + done} of {starts}"))
            )
            count = min(starts - len(results), max(_LEAST_WAVE, starts // _LEAST_WAVE**2))
            if converged := _converged(results):
                middle, reach = flat_variables(model, converged[0]), _NEAR * float(share)
    return _sorted_out(results, model)


def _converged(results: list[Result | Failure]) -> list[Result]:
    """Cheapest first."""
    return sorted((own for own in results if isinstance(own, Result) and own.success), key=lambda own: own.cost)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _as_guess(model: Model, y: Array, like: Result) -> Result:
    """Only a Result can guess auxiliary variables. The multipliers of one with this status are not used."""
    problem, x, u = model.problem, model.layout.states(y), model.layout.controls(y)
    columns = dict(zip(problem.state_names + problem.control_names, [*x.T, *u.T], strict=True))
    return dataclasses.replace(
        like,
        status=Status.INFEASIBLE,
        x=x[:, : like.x.shape[1]],
        u=u[:, : like.u.shape[1]],
        auxiliary={name: columns[name] for name in like.auxiliary if name in columns},
    )


def _sorted_out(results: list[Result | Failure], model: Model) -> Minima:
    if not (converged := _converged(results)):
        ended = [result for result in results if isinstance(result, Result)]
        nearest = min(ended, key=lambda own: np.nan_to_num([own.residuals.violation, own.cost], nan=np.inf).tolist())
        return Minima(nearest, [], [], results)
    layout, paths = model.layout, np.array([flat_variables(model, result) for result in converged])
    reached = np.abs(paths).max(axis=0)
    sizes = np.append(layout.states(reached).max(axis=0), layout.controls(reached).max(axis=0))
    accuracy = math.sqrt(converged[0].pipeline["tolerance"])
    margins = np.resize(_SAME_PATH * sizes + accuracy * min(sizes.max(), 1.0), paths.shape[1])
    groups: dict[int, int] = {}
    for i, path in enumerate(paths):
        same = next((j for j in groups if (np.abs(path - paths[j]) <= margins).all()), i)
        groups[same] = groups.get(same, 0) + 1
    return Minima(converged[0], [converged[i] for i in groups], list(groups.values()), results)
