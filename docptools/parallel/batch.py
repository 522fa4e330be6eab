"""Many scenarios of one problem."""

import copy
import functools
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from docpcore import ConfigurationError, Problem, Result, Solver
from docpcore.tool import SolverKeywords, working

from .parcel import pack, unpack
from .pool import run_calls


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
    workers: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    **choices: Unpack[SolverKeywords],
) -> list[Result | Failure]:
    """Solve each scenario, a dict of the keywords of `Solver.solve`. The results are in order.

    `choices` are the keywords of `Solver`. The work is done in this process, unless there are several
    `workers`, the address of a Dask `scheduler`, or an `executor` (from concurrent.futures, or a Dask client).
    """
    scenarios = [_snapshot(scenario) for scenario in scenarios]
    outcomes: dict[int, Any] = {}
    with working("Setting up the solver") as reword:
        solver = Solver(problem, **choices)  # refuses bad choices here, and fills the cache for local workers
        if workers == 1 and scheduler is None and executor is None:
            ended = ((index, _solve(solver, scenario)) for index, scenario in enumerate(scenarios))
        else:
            parcel = pack((problem, choices))
            calls = ((parcel, scenario) for scenario in scenarios)
            ended = run_calls(_solve_parcel, calls, workers=workers, scheduler=scheduler, executor=executor)
        for index, outcome in ended:
            outcomes[index] = outcome
            reword(f"Solved {len(outcomes)} of {len(scenarios)} scenarios")
    ordered = (outcomes[index] for index in range(len(scenarios)))
    return [Failure.of(outcome) if isinstance(outcome, BaseException) else outcome for outcome in ordered]


def _snapshot(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A generator may fill one array again and again."""
    if not isinstance(scenario, Mapping):
        raise ConfigurationError('scenarios must be a list of dicts, such as [{"x0": [0, 1]}, {"x0": [0, 2]}].')
    return {key: value if isinstance(value, Result) else copy.deepcopy(value) for key, value in scenario.items()}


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
