"""The tables of a pipeline file that give a problem its data: [parameters], [series] and [guess]."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.arrays import Array
from ..data.errors import ConfigurationError, FileError, suggest
from ..problem.functions import MissingDatumError
from ..problem.model import Model
from ..problem.problem import Problem
from ..solver.result import Result
from .stage_rows import by_stage
from .table import Table, read_table
from .table_cells import folded

TABLES = ("parameters", "series", "guess")
_READING_KEYS = ("period", "decimal")


def with_data(problem: Problem, document: Mapping[str, Any], folder: Path) -> Problem:
    changes: dict[str, Any] = {}
    if parameters := document.get("parameters"):
        changes["parameters"] = problem.parameters | {
            name: _parameter(name, source, folder) for name, source in parameters.items()
        }
    if series := document.get("series"):
        read = {name: _series(name, source, problem.horizon, folder) for name, source in series.items()}
        changes["series"] = problem.series | read
    if guess := document.get("guess"):
        changes |= _guess(guess, problem, folder)
    if not changes:
        return problem
    changed = problem.replace(**changes)
    for kind in ("parameters", "series"):
        for name in getattr(changed, kind).keys() - getattr(problem, kind).keys():
            _require_read(changed, kind, name, getattr(problem, kind))
    return changed


def _require_read(problem: Problem, kind: str, name: str, known: Mapping[str, Any]) -> None:
    """A name that the problem does not list, and that its functions never ask for, is a slip."""
    others = {key: value for key, value in getattr(problem, kind).items() if key != name}
    try:
        Model(problem.replace(**{kind: others}))
    except MissingDatumError:
        return
    raise ConfigurationError(f"[{kind}] has {name!r}, which the model does not read. {suggest(name, known)}")


def _check_keys(place: str, table: Mapping[str, Any], valid: Sequence[str]) -> None:
    for key in table.keys() - set(valid):
        raise ConfigurationError(f"{place} has no key {key!r}. {suggest(key, valid)}")


def _parameter(name: str, source: Any, folder: Path) -> Any:
    """A number or a list as it is; or a table from a file, whose rows are not stages and stay in their order."""
    if not isinstance(source, str | dict):
        return source
    source, names, shape = _file_source("parameters", name, source, ("decimal",))
    table = read_table(folder / source["file"], names, decimal=source.get("decimal", ""))
    return np.column_stack([table.numbers(column) for column in names]).reshape(shape)


def _series(name: str, source: Any, horizon: int, folder: Path) -> Any:
    if isinstance(source, list):
        return source
    source, names, shape = _file_source("series", name, source, (*_READING_KEYS, "gaps"))
    if not isinstance(gaps := source.get("gaps", False), bool):
        raise ConfigurationError(f"[series] {name}: gaps must be true or false.")
    table = _read_stages(f"[series] {name}", source, folder, columns=names)
    _check_length(table, (horizon, horizon + 1))
    return np.column_stack([table.numbers(column, finite=not gaps) for column in names]).reshape(shape)


def _file_source(
    kind: str, name: str, source: Any, keys: Sequence[str]
) -> tuple[dict[str, Any], list[str], tuple[int, ...]]:
    """The source as a checked table, the names of its columns, and the shape that their numbers take."""
    source = {"file": source} if isinstance(source, str) else source
    columns = source.get("columns", source.get("column", name)) if isinstance(source, dict) else None
    names = [columns] if isinstance(columns, str) else columns
    if not (isinstance(names, list) and names and all(isinstance(text, str) for text in [*names, source.get("file")])):
        raise ConfigurationError(
            f'[{kind}] {name} must be {"a number, " * (kind == "parameters")}a list of numbers, "file.csv", '
            '{ file = "…", column = "…" } or { file = "…", columns = ["…", "…"] }.'
        )
    _check_keys(f"[{kind}] {name}", source, ("file", "column", "columns", *keys))
    if "column" in source and "columns" in source:
        raise ConfigurationError(f"[{kind}] {name} has both `column` and `columns`. Give one of them.")
    return source, names, (-1,) if isinstance(columns, str) else (-1, len(names))


def _read_stages(
    place: str, source: Mapping[str, Any], folder: Path, *, columns: Sequence[str] = (), data: Sequence[str] = ()
) -> Table:
    period = source.get("period", True)
    if not isinstance(period, str | bool):
        raise ConfigurationError(f"{place}: period must be the name of a column, or false.")
    table = read_table(folder / str(source["file"]), columns, decimal=source.get("decimal", ""))
    way_out = "(To take the rows as they stand, put period = false beside file = ….)"
    return by_stage(table, period, data=data, way_out=way_out)


def _check_length(table: Table, allowed: Sequence[int]) -> None:
    lines = sorted(map(table.row_number, range(len(table)))) if len(table.names) == 1 else [1]
    if len(lines) != (span := lines[-1] - lines[0] + 1) and span in allowed:
        gap = min(set(range(lines[0], lines[-1])) - set(lines))
        raise FileError(
            f"{table.path}, row {gap}, column {table.names[0]!r}: this could be a missing value, which would shift "
            "the later stages. Fill it in, or delete the row."
        )
    if len(table) not in allowed:
        last = max(table.row_number(0), table.row_number(-1))
        raise FileError(
            f"{table.path}: has {len(table)} data rows, ending in row {last}, but the "
            f"horizon needs {' or '.join(map(str, allowed))}. Give one row a stage, or change the horizon."
        )


def _guess(source: Mapping[str, Any], problem: Problem, folder: Path) -> dict[str, Any]:
    _check_keys("[guess]", source, ("file", "x", "u", *_READING_KEYS))
    guess = {}
    if "file" in source:
        path = folder / str(source["file"])
        if path.suffix.casefold() == ".json":
            result = Result.load(path)
            guess = {"x_guess": result.x, "u_guess": result.u}
        else:
            table = _read_stages("[guess]", source, folder, data=problem.state_names + problem.control_names)
            guess = _trajectory(table, problem)
    return guess | {f"{key}_guess": source[key] for key in "xu" if key in source}


def _trajectory(table: Table, problem: Problem) -> dict[str, Array]:
    """All the states, all the controls, or both. The last row of N + 1 needs no controls."""
    horizon, guess = problem.horizon, {}
    states, controls = problem.state_names[: problem._own_nx], problem.control_names[: problem._own_nu]
    strangers = set(map(folded, table.names)) - set(
        map(folded, ("stage", *problem.state_names, *problem.control_names))
    )

    def is_given(names: Sequence[str]) -> bool:
        """A misspelt column counts, so that it is reported rather than passed over."""
        return any(name in table or difflib.get_close_matches(folded(name), strangers, cutoff=0.8) for name in names)

    if is_given(states):
        _check_length(table, (horizon + 1,))
        guess["x_guess"] = np.column_stack([table.numbers(name) for name in states])
    if is_given(controls):
        _check_length(table, (horizon, horizon + 1))
        u = np.column_stack([table.numbers(name, finite=False) for name in controls])[:horizon]
        for k, i in np.argwhere(~np.isfinite(u)):
            raise table.error(k, controls[i], "the value is missing or infinite. Give a finite number.")
        guess["u_guess"] = u
    if not guess:
        names = ", ".join(states + controls)
        raise FileError(f"{table.path}: has no column for a state or a control. Name the columns {names}.")
    return guess
