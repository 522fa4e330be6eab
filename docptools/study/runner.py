"""Run what a study's folder still lacks."""

import contextlib
import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from docpcore import ConfigurationError, DocpError, Problem, Result, Solver
from docpcore.tool import own_neighbours

from ..parallel.parcel import pack, unpack
from ..parallel.pool import run_calls
from ..parallel.sandbox import CrashError, blames_the_call, expect
from .definition import Case, StudySettings, read_study
from .journal import Journal, cpu_name

_GRACE = 5.0  # seconds past the time limit, after which a solve is taken to hang
# Errors that tell of the worker's installation or machine, and not of the run.
_WORKERS_ERRORS = ("ImportError", "ModuleNotFoundError", "UnpicklingError", "PluginError", "MemoryError")
_log = logging.getLogger("docp")


def run_study(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Path:
    """Run or resume a study, and write its report. Returns the path of results.csv.

    `workers`, `scheduler` and `executor` are as for `solve_many`.
    """
    from .report import write_report

    study, journal = read_study(path), Journal(Path(out))
    with journal.open(study):
        if repeated := journal.drop(_is_unsettled):
            _log.info(f"Repeating the runs whose worker was ended or lacked something: {repeated}.")
        done = {(row["problem"], row["pipeline"]) for row in journal.rows()}
        runs = [(case, label) for case in study.cases for label in study.pipelines if (case.label, label) not in done]

        def calls() -> Iterator[tuple[Any, ...]]:
            packed, parcel = None, b""
            for case, label in runs:
                if case is not packed:
                    packed, parcel = case, pack(case.problem)
                yield parcel, case.folder, study.pipelines[label], study.settings

        total = len(done) + len(runs)
        progress(len(done), total)
        patience = study.settings.setup_limit
        outcomes = run_calls(
            _measure, calls(), workers=workers, scheduler=scheduler, executor=executor, patience=patience
        )
        with contextlib.closing(outcomes):
            for count, (index, outcome) in enumerate(outcomes, len(done) + 1):
                journal.add(_row(*runs[index], outcome, study.settings))
                progress(count, total)
        write_report(journal, study)
        if unsettled := sum(map(_is_unsettled, journal.rows())):
            _log.warning(
                f"Runs whose worker was ended or lacked something: {unsettled}. "
                "The report gives the causes, and the same command repeats these runs."
            )
    return journal.results


def _is_unsettled(row: Mapping[str, str]) -> bool:
    """Whether the row tells of its worker, and not of its run. It goes by the message, which every release writes."""
    if row["status"] == "crashed":
        return not blames_the_call(row["message"])
    return row["status"] == "error" and row["message"].partition(":")[0] in _WORKERS_ERRORS


def _row(case: Case, pipeline: str, outcome: Any, settings: StudySettings) -> dict[str, Any]:
    if isinstance(outcome, BaseException):
        if not isinstance(outcome, CrashError | TimeoutError):  # no fault of the run's, so it must not get a row
            raise DocpError(
                f"The workers failed: {type(outcome).__name__}: {str(outcome).rstrip('.')}. "
                "Check that they are up and have docpcore. "
                "The finished runs are saved, and the same command resumes the study."
            )
        outcome = {"status": "hung" if isinstance(outcome, TimeoutError) else "crashed", "message": str(outcome)}
    row = outcome | {"problem": case.label, "pipeline": pipeline, "horizon": case.problem.horizon}
    solved = row["status"] == "converged"
    if not math.isnan(reference := case.reference):
        row["reference"] = reference
        if solved and abs(row["cost"] - reference) > settings.reference_tolerance * max(1.0, abs(reference)):
            solved, row["message"] = (
                False,
                f"A KKT point, {'above' if row['cost'] > reference else 'below'} the reference cost.",
            )
    return row | {"solved": "true" if solved else "false"}


def _measure(parcel: bytes, folder: Path | None, choices: dict[str, Any], settings: StudySettings) -> dict[str, Any]:
    """In a worker: one run's cells. The model's neighbours come behind the libraries, ahead of the current folder."""
    try:
        with own_neighbours(folder, position=-1) if folder else contextlib.nullcontext():
            return _time_solves(unpack(parcel), choices, settings)
    except Exception as error:
        return {"status": "error", "message": f"{type(error).__name__}: {error}"}


def _time_solves(problem: Problem, choices: dict[str, Any], settings: StudySettings) -> dict[str, Any]:
    """Set up, warm up, and time the solves."""
    limited: dict[str, Any] = choices | {"time_limit": min(choices.get("time_limit", math.inf), settings.time_limit)}
    try:
        solver = Solver(problem, **limited)
    except ConfigurationError as error:
        return {"status": "refused", "message": str(error)}
    results: list[Result] = []
    for count in range(settings.warmup + settings.repeats):
        with _waiting_for_compilers(limited["time_limit"] + _GRACE, settings.setup_limit) as compiled:
            results.append(solver.solve())
        if not results[-1].success and not (compiled and count < settings.warmup):
            break
    last = results[-1]
    result = min(results[settings.warmup :], key=lambda result: result.time) if last.success else last
    return result.summary() | result.residuals._asdict() | {"status": str(result.status), "cpu": cpu_name()}


@contextlib.contextmanager
def _waiting_for_compilers(seconds: float, compiling: float) -> Iterator[list[str]]:
    """A solve may stop to compile, and says so in the log: that is no hang. Yields what was said."""
    said: list[str] = []

    class ProgressListener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(record.getMessage())
            expect(seconds + compiling)

    listener = ProgressListener()
    _log.setLevel(logging.INFO)
    _log.addHandler(listener)
    expect(seconds)
    try:
        yield said
    finally:
        _log.removeHandler(listener)
