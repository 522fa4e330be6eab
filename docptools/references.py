"""Series as a controller takes them: a set-point, a row for each stage, or a long record that it slides along."""

from typing import Any

import numpy as np

from docpcore import Problem, ProblemError
from docpcore.plugin import Array
from docpcore.tool import numbers, suggest


def records(problem: Problem, series: Any) -> dict[str, Array]:
    """New values of the problem's series, each with any number of rows. A set-point becomes one row."""
    if not hasattr(series, "items"):
        raise ProblemError(f"series must be a dict of names and values, not {series!r:.80}.")
    return {name: _record(problem, name, value) for name, value in series.items()}


def _record(problem: Problem, name: str, value: Any) -> Array:
    if name not in problem.series:
        hint = "It is one of the `parameters`." if name in problem.parameters else suggest(name, problem.series)
        raise ProblemError(f"The problem has no series {name!r}. {hint}")
    table, row = numbers(f"series {name!r}", value, gaps=True), problem.series[name].shape[1:]
    if table.shape in ((), row):
        return np.broadcast_to(table, (1, *row))
    if table.shape[1:] != row or not len(table):
        what = f"a row of shape {row}, or a table of such rows" if row else "or a flat list of numbers"
        raise ProblemError(f"series {name!r} has shape {table.shape}. Give a number, {what}.")
    return table


def window(problem: Problem, name: str, record: Array, first: int) -> Array:
    """As many rows as the problem's series has, from row `first`. Past the record's end, its last row holds."""
    return record.take(np.arange(first, first + len(problem.series[name])), axis=0, mode="clip")


def for_one_step(problem: Problem, series: Any) -> dict[str, Array]:
    """The series of a solve, with each set-point spread over the horizon."""
    tables = records(problem, series)
    for name, table in tables.items():
        if len(table) == 1:
            tables[name] = window(problem, name, table, 0)
        elif len(table) not in (problem.horizon, problem.horizon + 1):
            raise ProblemError(
                f"series {name!r} has {len(table)} rows, but a step takes a set-point, or {problem.horizon} or "
                f"{problem.horizon + 1} rows. To slide along a record, give it once: "
                f"controller.follow({{{name!r}: record}})."
            )
    return tables
