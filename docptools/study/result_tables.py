"""Read anyone's table of results: a row for each run, or a row for each problem and a column for each solver."""

import contextlib
import operator
import os
import re
from collections.abc import Sequence

import numpy as np

from docpcore import ConfigurationError, FileError
from docpcore.plugin import Table, read_table
from docpcore.tool import suggest

from .profiles import Profile

_PROBLEM = ("problem", "instance", "case", "test", "name")
_SOLVER = ("pipeline", "solver", "method", "algorithm")
_OUTCOME = ("solved", "success", "converged", "status")
_TIME = ("time", "solve time", "runtime", "cpu time", "wall time", "seconds")
_GOOD = re.compile(r"true|yes|y|1(\.0*)?|ok|solved|success(ful)?|converged|optimal|solve.succeeded")
_BAD = re.compile(
    r"|false|no|n|0(\.0*)?|.*(fail|error|limit|time.?out|infeas|unbounded|stall|crash|hung|refused|invalid|interrupt"
    r"|diverge|max.*iter|unsolved|not.(solved|converged)).*"
)
_BOTH = re.compile(r"\b(no|without) (error|fail)|^(converged|solved|success|optimal).*(limit|error)")
_LIKE_OUTCOME = re.compile(r"status|solved|success|converged|terminat|outcome|exit.?(flag|code)", re.IGNORECASE)
_TESTS = {">=": operator.ge, "<=": operator.le, "!=": operator.ne, "==": operator.eq, "=": operator.eq}
_TESTS |= {">": operator.gt, "<": operator.lt}


def read_profile(
    path: str | os.PathLike[str],
    metric: str | None = None,
    *,
    where: Sequence[str] = (),
    only: Sequence[str] = (),
    problem_columns: Sequence[str] | None = None,
    solver_column: str | None = None,
) -> Profile:
    """The profile of one column. `where` keeps rows, as in "horizon>=216", and `only` keeps solvers."""
    table = _read(path)
    problem_columns = problem_columns or [_find(table, _PROBLEM) or table.first_name]
    problems = [" ".join(cells) for cells in zip(*(_names(table, name) for name in problem_columns), strict=True)]
    kept = np.flatnonzero(
        np.all([np.ones(len(table), dtype=bool), *(_passes(table, test) for test in where)], axis=0)
    ).tolist()
    if solver_column := solver_column or _find(table, _SOLVER):
        metric = metric or _find(table, _TIME) or "time"
        solvers, measures = (_names(table, solver_column), np.where(_solved(table), _measures(table, metric), np.nan))
        runs = [(i, solvers[i], measures[i]) for i in kept]
    elif found := _find(table, (*_TIME, *_OUTCOME, metric or "time")):
        raise FileError(f"{path}: has {found!r}, but no column for the solver. Name it with --solver-column.")
    else:
        used = {name.casefold() for name in (*problem_columns, *(_parse(test)[0] for test in where))}
        columns = {name: _measures(table, name) for name in table.names if name.casefold() not in used}
        runs = [(i, name, column[i]) for i in kept for name, column in columns.items()]
    present = {solver for _, solver, _ in runs}
    for name in set(only) - present:
        raise ConfigurationError(f"{path} has no solver {name!r}. {suggest(name, present)}")
    seen: dict[tuple[str, str], int] = {}
    for i, solver, _ in runs:
        if (first := seen.setdefault((problems[i], solver), i)) != i:
            raise table.error(
                i,
                problem_columns[0],
                f"{solver!r} has a run on {problems[i]!r} in row {table.row_number(first)} already. Remove one, "
                "or give each column that tells problems apart with --problem-column.",
            )
    if not runs:
        raise FileError(f"{path}: no run is left to compare. Check the columns, and loosen --where.")
    return Profile.of(metric or "time", ((problems[i], s, value) for i, s, value in runs if not only or s in only))


def _read(path: str | os.PathLike[str]) -> Table:
    """A known name finds the header even above a row that has only words for failures."""
    for name in _PROBLEM[:3]:
        with contextlib.suppress(FileError):
            return read_table(path, [name])
    return read_table(path)


def _find(table: Table, names: Sequence[str]) -> str | None:
    return next((name for name in names if name in table), None)


def _names(table: Table, column: str) -> list[str]:
    cells = [cell.removeprefix("'") for cell in table.text(column)]
    if "" in cells:
        raise table.error(cells.index(""), column, "the name is missing. Fill it in.")
    return cells


def _measures(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column, finite=False)
    for i in np.flatnonzero(values < 0).tolist():
        raise table.error(i, column, "a measure cannot be negative. For a failure, leave the cell empty.")
    return values


def _solved(table: Table) -> list[bool]:
    similar = (name for name in table.names if _LIKE_OUTCOME.search(name))
    if not (column := _find(table, _OUTCOME) or next(similar, None)):
        return [True] * len(table)
    words = [cell.casefold() for cell in table.text(column)]
    for i, word in enumerate(words):
        is_code = word[:1].isdigit() and column not in _OUTCOME[:3]  # 0 may mean success or failure
        if is_code or _BOTH.search(word) or not (_GOOD.fullmatch(word) or _BAD.fullmatch(word)):
            raise table.error(
                i, column, f"{word!r} could mean solved or not. Add a column `solved`, with true or false."
            )
    return [bool(_GOOD.fullmatch(word)) for word in words]


def _parse(test: str) -> tuple[str, str, str]:
    if not (match := re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_TESTS)})\s*(.+?)\s*", test)):
        raise ConfigurationError(f"--where {test!r} must compare a column with a value, as in 'horizon>=216'.")
    return match[1], match[2], match[3]


def _passes(table: Table, test: str) -> np.ndarray:
    column, sign, value = _parse(test)
    try:
        number = float(value)
    except ValueError:
        return np.array([_TESTS[sign](cell.casefold(), value.casefold()) for cell in table.text(column)])
    return _TESTS[sign](table.numbers(column, finite=False), number)
