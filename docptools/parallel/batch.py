"""Many scenarios of one problem."""

import contextlib
import copy
import functools
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from docpcore import ConfigurationError, Problem, Result, Solver
from docpcore.tool import SolverKeywords, working

from .parcel import pack, unpack
from .pool import run_calls

_NUMBERS = {int, float, np.float64}


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a scenario that raised an error, or whose worker died."""

    message: str
    traceback: str = ""
    status: str = "error"
    success: bool = False
    cost: float = float("nan")

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def solve_many(
    problem: Problem,
    scenarios: Iterable[Mapping[str, Any]],
    *,
    threads: int = 1,
    workers: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    **choices: Unpack[SolverKeywords],
) -> list[Result | Failure]:
    """Solve each scenario, a dict of the keywords of `Solver.solve`. The results are in order.

    `choices` are the keywords of `Solver`. The work is done in this process, on as many `threads`, unless there are
    several `workers`, the address of a Dask `scheduler`, or an `executor` (from concurrent.futures, or a Dask client).
    """
    scenarios = [_snapshot(scenario) for scenario in scenarios]
    is_local = workers == 1 and scheduler is None and executor is None
    if checked_threads(threads) > 1 and not is_local:
        raise ConfigurationError("Give only one of threads, workers, scheduler and executor.")
    outcomes: dict[int, Any] = {}
    with working("Setting up the solver") as reword:

        def show(count: int) -> None:
            reword(f"Solved {count} of {len(scenarios)} scenarios")

        solver = Solver(problem, **choices)  # refuses bad choices here, and fills the cache for local workers
        if is_local:
            return solve_on_threads(with_copies(solver, min(threads, len(scenarios))), scenarios, show)
        parcel = pack((problem, choices))
        calls = ((parcel, scenario) for scenario in scenarios)
        for index, outcome in run_calls(_solve_parcel, calls, workers=workers, scheduler=scheduler, executor=executor):
            outcomes[index] = outcome
            show(len(outcomes))
    ordered = (outcomes[index] for index in range(len(scenarios)))
    return [Failure.of(outcome) if isinstance(outcome, BaseException) else outcome for outcome in ordered]


def checked_threads(threads: Any) -> int:
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise ConfigurationError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return int(threads)


def with_copies(solver: Solver, count: int) -> list[Solver]:
    """The solver, and copies up to that count. They share the callback and any plugin objects."""
    return [solver, *(copy.copy(solver) for _ in range(count - 1))]


def solve_on_threads(
    solvers: Sequence[Solver], scenarios: Sequence[Mapping[str, Any]], show: Callable[[int], None]
) -> list[Result | Failure]:
    """A thread for each solver. This thread is the first, so that it hears Ctrl-C. `show` gets the count so far."""
    waiting, outcomes = deque(enumerate(scenarios)), {}

    def work(own: Solver) -> None:
        try:
            with contextlib.suppress(IndexError):  # none is left
                while True:
                    index, scenario = waiting.popleft()
                    outcomes[index] = _solve(own, scenario)
                    show(len(outcomes))
        finally:  # after Ctrl-C, no thread begins another
            waiting.clear()

    with ThreadPoolExecutor(len(solvers), "docp") as pool:
        others = [pool.submit(work, own) for own in solvers[1:]]
        work(solvers[0])
        for other in others:
            other.result()
    return [outcomes[index] for index in range(len(scenarios))]


def _snapshot(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A generator may fill one array again and again."""
    if not isinstance(scenario, Mapping):
        raise ConfigurationError('scenarios must be a list of dicts, such as [{"x0": [0, 1]}, {"x0": [0, 2]}].')
    return {key: _copy(value) for key, value in scenario.items()}


def _copy(value: Any) -> Any:
    """`deepcopy` takes as long as a tenth of a small solve, and no other thread can work meanwhile."""
    if isinstance(value, Result) or type(value) in _NUMBERS:
        return value
    if (type(value) is np.ndarray and value.dtype == float) or (
        type(value) is list and {*map(type, value)} <= _NUMBERS
    ):
        return value.copy()
    return copy.deepcopy(value)


def _solve(solver: Solver, scenario: Mapping[str, Any]) -> Result | Failure:
    try:
        return solver.solve(**scenario)
    except Exception as error:
        return Failure.of(error)


@functools.lru_cache(maxsize=1)
def _solver_of(parcel: bytes) -> Solver:
    problem, choices = unpack(parcel)
    return Solver(problem, **choices)


def _solve_parcel(parcel: bytes, scenario: Mapping[str, Any]) -> Result | Failure:
    try:
        return _solve(_solver_of(parcel), scenario)
    except Exception as error:
        return Failure.of(error)
