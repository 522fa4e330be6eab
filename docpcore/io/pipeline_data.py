"""The tables of a pipeline file that give a problem its data: [parameters], [series], [window] and [guess]."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.arrays import Array
from ..data.errors import ConfigurationError, FileError, suggest, warn_of_input
from ..problem.functions import MissingDatumError
from ..problem.model import Model
from ..problem.problem import Problem
from ..problem.stage_dates import completed, warn_of_other_dates
from ..solver.result import Result
from .record import RecordWindow
from .stage_rows import StageRows, data_rows, require_no_blank_row
from .table import Table
from .table_cells import folded, possible_marks
from .table_layout import read_table, tables_read

TABLES = ("parameters", "series", "window", "guess")
_READING_KEYS = ("sheet", "period", "date_order", "decimal")
_WINDOW_KEYS = ("start", "start_row")


def with_data(problem: Problem, document: Mapping[str, Any], folder: Path) -> Problem:
    changes: dict[str, Any] = {}
    if parameters := document.get("parameters"):
        changes["parameters"] = problem.parameters | {
            name: _parameter(name, source, folder) for name, source in parameters.items()
        }
    series, files = document.get("series", {}), _file_series(document, problem.horizon, folder)
    if series:
        changes["series"] = problem.series | series | {name: file.values() for name, file in files.items()}
    if dated := {name: file.dates for name, file in files.items() if file.dates}:
        warn_of_other_dates(dated)
        changes["dates"] = completed(next(iter(dated.values())), problem.horizon)
    if guess := document.get("guess"):
        changes |= _guess(guess, problem, folder)
    if not changes:
        return problem
    changed = _with_final_rows(problem.replace(**changes), files)
    for file in files.values():
        file.check()
    for kind in ("parameters", "series"):
        for name in getattr(changed, kind).keys() - getattr(problem, kind).keys():
            _require_read(changed, kind, name, getattr(problem, kind))
    return changed


def _file_series(document: Mapping[str, Any], horizon: int, folder: Path) -> dict[str, "_FileSeries"]:
    _check_keys("[window]", shared := document.get("window", {}), _WINDOW_KEYS)
    files = {
        name: _FileSeries(name, source, RecordWindow(**shared), horizon, folder)
        for name, source in document.get("series", {}).items()
        if not isinstance(source, list)
    }
    if shared and not any(file.is_window for file in files.values()):
        raise ConfigurationError("[window] would be ignored: no file under [series] is longer than the horizon.")
    return files


def _with_final_rows(problem: Problem, files: Mapping[str, "_FileSeries"]) -> Problem:
    """A window has a row for stage N too, if the record goes on and a function of that stage reads it."""
    if not (windows := {name: file for name, file in files.items() if file.is_window}):
        return problem
    model = Model(problem)
    read = {name: file for name, file in windows.items() if model._final_stage_reads(name)}
    for file in read.values():
        file.take_final_row()
    return problem.replace(series=problem.series | {name: file.values() for name, file in read.items()})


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
    if isinstance(source, str) and possible_marks(source) and not (folder / source).exists():
        raise ConfigurationError(
            f"[parameters] {name} is the text {source!r}. Write a number with a decimal point, and without quotes."
        )
    source, names, shape = _file_source("parameters", name, source, ("sheet", "decimal"))
    table = _read_table(source, folder, names)
    return np.column_stack([table.numbers(column) for column in names]).reshape(shape)


class _FileSeries:
    """A series from a file. It has the file's N or N + 1 rows, or is a window of a longer record."""

    def __init__(self, name: str, given: Any, shared: RecordWindow, horizon: int, folder: Path) -> None:
        keys = (*_READING_KEYS, *_WINDOW_KEYS, "gaps")
        source, self._names, self._shape = _file_source("series", name, given, keys)
        self._gaps = source.get("gaps", False)
        if not isinstance(self._gaps, bool):
            raise ConfigurationError(f"[series] {name}: gaps must be true or false.")
        self._rows = rows = _read_stages(f"[series] {name}", source, folder, columns=self._names)
        table, window = rows.table, RecordWindow(*map(source.get, _WINDOW_KEYS))
        # The shared window passes over a file that has just the stages and no dates, such as a typical year's.
        if not window and (len(table) > horizon + 1 or (shared.start is not None and rows.dates(warn=False))):
            window = shared
        elif shared and not window and rows.labels():
            warn_of_input(
                f"{table.path}: has just the horizon's rows, so [window] does not move it: stage 0 is its "
                f"{rows.labels()[0]!r}. If that is meant, give this series start_row = {table.row_number(0)}."
            )
        self._first, self.is_window = window.first(rows), bool(window) or len(table) > horizon + 1
        self._count = horizon if self.is_window else len(table)
        if not window:
            rows.check(range(len(table)))
            _check_length(table, (horizon, horizon + 1), or_more=True)
        if self.is_window and not window:
            warn_of_input(
                f"{table.path}: has {len(table)} data rows, of which the horizon takes the first, from row "
                f'{table.row_number(0)}. To choose, give start = "2024-01" or start_row = {table.row_number(0)} '
                "under [window]."
            )
        self._is_checked = not window
        dates = rows.dates()
        self.dates = dates and dates[self._first : self._first + horizon + 1]

    def take_final_row(self) -> None:
        self._count = min(self._count + 1, len(self._rows.table) - self._first)

    def values(self) -> Array:
        part = self._rows.window(self._first, self._count)
        return np.column_stack([part.numbers(name, finite=not self._gaps) for name in self._names]).reshape(self._shape)

    def check(self) -> None:
        if not self._is_checked:
            self._rows.check(range(self._first, self._first + self._count))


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


def _read_table(source: Mapping[str, Any], folder: Path, columns: Sequence[str]) -> Table:
    path = folder / str(source["file"])
    return read_table(path, columns, decimal=source.get("decimal", ""), sheet=source.get("sheet"))


def _read_stages(
    place: str, source: Mapping[str, Any], folder: Path, *, columns: Sequence[str] = (), data: Sequence[str] = ()
) -> StageRows:
    period = source.get("period", True)
    if not isinstance(period, str | bool):
        raise ConfigurationError(f"{place}: period must be the name of a column, or false.")
    table = _read_table(source, folder, columns)
    way_out = "(To take the rows as they stand, put period = false beside file = ….)"
    return StageRows(table, period, data=data, date_order=source.get("date_order", ""), way_out=way_out)


def _check_length(table: Table, allowed: Sequence[int], *, or_more: bool = False) -> None:
    if len(table.names) == 1 and abs(table.row_number(-1) - table.row_number(0)) + 1 in allowed:
        require_no_blank_row(table)
    if len(table) not in allowed and not (or_more and len(table) > max(allowed)):
        last = max(table.row_number(0), table.row_number(-1))
        raise FileError(
            f"{table.path}: has {data_rows(len(table))}, ending in row {last}, but the "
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
            with tables_read():  # a guess is no data to keep: the next plan may take its place
                rows = _read_stages("[guess]", source, folder, data=problem.state_names + problem.control_names)
            rows.check(range(len(rows.table)))
            guess = _trajectory(rows.table, problem)
    return guess | {f"{key}_guess": source[key] for key in "xu" if key in source}


def _trajectory(table: Table, problem: Problem) -> dict[str, Array]:
    """All the states, all the controls, or both. The last row of N + 1 needs no controls."""
    horizon, guess = problem.horizon, {}
    states, controls = problem.state_names[: problem._own_nx], problem.control_names[: problem._own_nu]
    known = ("stage", *problem.state_names, *problem.control_names, *problem.series, *problem.outputs)
    strangers = set(map(folded, table.names)) - set(map(folded, known))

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
