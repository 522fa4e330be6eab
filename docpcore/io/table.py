"""Read a table as people and spreadsheets save it. What could mean two things is refused."""

import collections
import contextlib
import copy
import csv
import functools
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.errors import FileError, InputWarning, suggest
from ..data.files import read_text
from .periods import TextColumn, period_kind
from .table_cells import (
    StoredNumber,
    cleaned,
    could_be_name,
    doubtful_mark,
    folded,
    is_garbled,
    marks_in_use,
    non_finite,
    possible_marks,
    value,
)
from .table_units import are_units_not_names, unit_row_certainty
from .workbook import is_workbook, read_sheets, side_by_side

# The comma is last because files with other separators use it in numbers.
_SEPARATORS = "\t;|,"
_ROWS_TO_DETECT_LAYOUT = 200
_ROWS_TO_DETECT_UNITS = 20
_SUMMARY = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class Table:
    """Named columns. A name matches whatever its case, spaces, hyphens and underscores."""

    def __init__(
        self, path: str, header: _Row, rows: list[_Row], titles: list[_Row], separator: str, legacy: bool
    ) -> None:
        self.path = path
        self.names = tuple(name for name in header.cells if name)
        self.first_name = header.cells[0]  # empty for a column of row labels, as pandas writes it
        self._header, self._rows, self._titles = header, rows, titles
        self._separator, self._legacy = separator, legacy
        self._stated_mark, self._whole = "", self

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return folded(name) in map(folded, self.names)

    def text(self, name: str) -> list[str]:
        cells = list(map(str, self._cells(name)))
        for i, cell in enumerate(cells) if self._legacy else ():
            if is_garbled(cell):
                raise self.error(i, name, f"{cell!r:.60} is in an unknown encoding. Save the file as UTF-8.")
        return cells

    def numbers(self, name: str, *, finite: bool = True) -> Array:
        """A column of numbers. With `finite=False`, a missing value is NaN and inf is allowed."""
        cells = self._cells(name)
        others = [cell for cell in cells if not doubtful_mark(cell)]
        whole = 2 * len(others) > len(cells) and not any("." in cell or "," in cell for cell in others)
        values = np.array([self._number(cell, i, name, whole) for i, cell in enumerate(cells)])
        for i in np.flatnonzero(~np.isfinite(values)).tolist() if finite else ():
            fault = "is missing" if np.isnan(values[i]) else "is infinite"
            hint = "" if self._separator or cells[i] else " A formula that fails, or was never calculated, has none."
            raise self.error(i, name, f"the value {fault}. Give a finite number.{hint}")
        self._warn_of_assumed_mark(name, cells)
        return values

    def row_number(self, index: int) -> int:
        """The line of the file, counted from 1, on which the data row `index` begins."""
        return self._rows[index].line

    def error(self, index: int, name: str, message: str) -> FileError:
        """An error that points at a cell of the data row `index`."""
        column = self._header.cells[self._column(name)]
        return FileError(f"{self.path}, row {self.row_number(index)}, column {column!r}: {message}")

    def _columns(self) -> list[TextColumn]:
        return [TextColumn(name, [row.cells[i] for row in self._rows]) for i, name in enumerate(self._header.cells)]

    def _part(self, rows: slice) -> "Table":
        """The whole file still settles the decimal mark."""
        table = copy.copy(self)
        table._rows = self._rows[rows]
        return table

    def _cells(self, name: str) -> list[str]:
        column = self._column(name)
        return [row.cells[column] for row in self._rows]

    def _column(self, name: str) -> int:
        cells = self._header.cells
        matches = [i for i, cell in enumerate(cells) if cell == name]
        matches = matches or [i for i, cell in enumerate(cells) if folded(cell) == folded(name)]
        place = f"{self.path}, row {self._header.line}"
        if not matches:
            for title in self._titles:
                if folded(name) in map(folded, title.cells):
                    raise FileError(
                        f"{place}, column {name!r}: this row, below the names in row {title.line}, has "
                        "no numbers. Correct it, or delete it."
                    )
            raise FileError(f"{place}: the header has no column {name!r}. {suggest(name, self.names)}")
        if len(matches) > 1:
            first, second = (i + 1 for i in matches[:2])
            raise FileError(f"{place}: columns {first} and {second} are both {name!r}. Rename one.")
        return matches[0]

    def _number(self, cell: str, index: int, name: str, whole_column: bool) -> float:
        if isinstance(cell, StoredNumber):
            return float(cell)
        marks = possible_marks(cell)
        if not marks:
            if (special := non_finite(cell)) is not None:
                return special
            raise self.error(index, name, f"{cell!r:.60} is not a number. Correct it, or delete the row.")
        if self._stated_mark:
            if self._stated_mark not in marks:
                fault = f"{cell!r:.60} is not a number with the decimal mark {self._stated_mark!r}."
                raise self.error(index, name, f"{fault} Correct it, or state the other mark.")
            marks = self._stated_mark
        elif seen := doubtful_mark(cell):
            marks = self._decimal_mark(seen, whole_column)
            if not marks:
                small, large = value(cell, seen), cell.replace(seen, "")
                advice = f"Write {cell}0 or {large}."
                raise self.error(index, name, f"{cell!r} could mean {small} or {large}. {advice}")
        return value(cell, marks[0])

    def _decimal_mark(self, seen: str, whole_column: bool) -> str:
        """The decimal mark with which to read 1<seen>234; "" if the file does not settle it."""
        decimal, thousands = self._whole._marks_in_use
        if not decimal:
            return seen if seen == ("," if self._separator == ";" else ".") else ""
        if len(decimal) > 1:
            return ""
        (mark,) = decimal
        return mark if seen == mark or seen in thousands or whole_column else ""

    def _warn_of_assumed_mark(self, name: str, cells: Sequence[str]) -> None:
        """Only commas between the cells show by themselves which mark is the decimal one."""
        index = next((i for i, cell in enumerate(cells) if doubtful_mark(cell)), None)
        if index is None or self._stated_mark or self._separator == "," or self._whole._marks_in_use[0]:
            return
        cell = cells[index]
        mark = doubtful_mark(cell)
        large = cell.replace(mark, "")
        message = (
            f"{cell!r} was read as {value(cell, mark)}, not as {large}, and the rest of the column likewise. "
            f"If {mark!r} marks thousands, write {large}; if not, {cell}0 settles it."
        )
        warnings.warn(str(self.error(index, name, message)), InputWarning, stacklevel=3)

    @functools.cached_property
    def _marks_in_use(self) -> tuple[set[str], set[str]]:
        """A month written 01.2024 says nothing of the decimal mark."""
        return marks_in_use(
            cell
            for column in self._columns()
            for is_period in [period_kind(column)]
            for cell in column.cells
            if not (is_period and re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d?", cell))
        )


def reads_as_summary(label: str) -> bool:
    """Whether `read_table` may take a last row that starts with this label for a row of totals."""
    return bool(_SUMMARY.fullmatch(label))


def read_table(
    path: str | os.PathLike[str], columns: Iterable[str] = (), *, decimal: str = "", sheet: str | int | None = None
) -> Table:
    """The table in a workbook, or in a text file whose cells are separated by commas, semicolons, tabs or bars.

    Titles above the header, units below it, blank rows and "# comments" are skipped. The header must have
    each of `columns`; giving them also finds it under any title. `decimal` states the decimal mark.
    `sheet` is a name, or a number from 1; by default it is the one that has the `columns`, or the first.
    """
    if decimal not in ("", ".", ","):
        raise FileError(f'{path}: the decimal mark must be "." or ",", not {decimal!r}.')
    columns = tuple(columns)
    wanted, separator, legacy = set(map(folded, columns)), "", False
    if is_workbook(path):
        path, header, everything = _find_sheet(path, sheet, columns)
    elif sheet is not None and os.path.exists(path):
        raise FileError(f"{path}: is no workbook, so it has no sheet {sheet!r}. Leave `sheet` out.")
    else:
        text = cleaned(decoded := read_text(path))
        separator, header = _detect_layout(text, path, wanted)
        everything, legacy = list(_split(text, separator, path)), _is_legacy(decoded, path)
    names = _header_names(header)
    titles = [row for row in everything if row.line < header.line]
    rows = [row for row in everything[len(titles) :] if row.cells != header.cells and not _is_comment(row)]
    # In a single column, a quoted empty cell is how writers mark a missing value.
    rows = [row for row in rows if any(row.cells) or (separator and len(names) == 1 and row.cells == [""])]
    rows = _without_units(rows, path)
    table = Table(str(path), _Row(header.line, names), rows, titles, separator, legacy)
    table._stated_mark = decimal
    for name in columns:
        table._column(name)
    if not rows:
        raise FileError(f"{path}: has no data below its header in row {header.line}.")
    for row in rows:
        _check_width(row, names, path)
    _check_no_summary(rows, names, path)
    return table


def _find_sheet(
    path: str | os.PathLike[str], sheet: str | int | None, columns: Sequence[str]
) -> tuple[str, _Row, list[_Row]]:
    """The sheet's place for messages, and the header and rows of the table on it."""
    wanted, found = set(map(folded, columns)), {}
    for name, cells in read_sheets(path, sheet).items():
        rows = [_Row(line, row) for line, row in enumerate(cells, 1) if any(row)]
        if rows and (header := _find_header(rows[:_ROWS_TO_DETECT_LAYOUT], wanted)):
            found[name] = header, rows
    if not found:
        raise FileError(f"{path}: has no table. A sheet needs a header with the columns' names, and rows below it.")
    fitting = [name for name, (header, _) in found.items() if wanted <= set(map(folded, _header_names(header)))]
    asked = " and ".join(map(repr, columns))
    if wanted and len(fitting) > 1:
        sheets = ", ".join(map(repr, fitting))
        raise FileError(f'{path}: the sheets {sheets} each have {asked}. Choose one, as in sheet = "{fitting[0]}".')
    if not fitting and len(found) > 1:
        headers = "; ".join(f"{name!r} has {', '.join(filter(None, own.cells))}" for name, (own, _) in found.items())
        raise FileError(f"{path}: no sheet has {asked} in its header. Sheet {headers:.600}.")
    name = (fitting or list(found))[0]
    header, rows = found[name]
    kept = _own_columns(header, [row.cells for row in rows if row.line > header.line], wanted)
    header, *rows = (_Row(row.line, [row.cells[i] for i in kept]) for row in (header, *rows))
    return f"{path}, sheet {name!r}", header, rows


def _own_columns(header: _Row, below: list[list[str]], wanted: set[str]) -> list[int]:
    """Without margins and notes; and without a table of another length that stands beside the wanted one."""
    blocks = dict(side_by_side(header.cells, below))
    own = [block for block in blocks if wanted & {folded(header.cells[i]) for i in block}]
    if len(own) == 1 and len(own[0]) > 1:
        blocks = {block: length for block, length in blocks.items() if length == blocks[own[0]]}
    kept = [i for block in blocks for i in block]
    return [i for i in kept if header.cells[i] or i == kept[0]]  # the first may hold row labels


def _without_units(rows: list[_Row], path: object) -> list[_Row]:
    """Where a header is repeated, its units are too."""
    if len(rows) < 2:
        return rows
    first, *below = rows[:_ROWS_TO_DETECT_UNITS]
    certainty = unit_row_certainty(first.cells, [row.cells for row in below])
    if certainty == "likely":
        words = ", ".join(repr(cell) for cell in first.cells if cell)
        message = f"{path}, row {first.line}: {words} was taken for units, and skipped. Put units in [brackets]."
        warnings.warn(message, InputWarning, stacklevel=3)
    return [row for row in rows if row.cells != first.cells] if certainty == "sure" else rows[bool(certainty) :]


def _is_legacy(text: str, path: str | os.PathLike[str]) -> bool:
    """Whether `read_text` took the file for Windows-1252, which nothing in a file can confirm."""
    if text.isascii() or not os.path.isfile(path):
        return False
    return Path(path).read_bytes().splitlines() == text.encode("cp1252", "replace").splitlines()


def _split(text: str, separator: str, path: object) -> Iterator[_Row]:
    """The rows that are not empty lines, with their cells trimmed."""
    # A quote left open swallows the empty line added here.
    text += "\n\n"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, line = text.split("\n"), 1
    try:
        for cells in reader:
            if cells and reader.line_num == len(lines) - 1:
                raise csv.Error("it never ends")
            if lines[line - 1].strip():
                yield _Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f'{path}, row {line}: a cell cannot be read ({error}). Close its quote (").') from None


def _detect_layout(text: str, path: object, wanted: set[str]) -> tuple[str, _Row]:
    """The separator that splits a header, and the most rows below it likewise; else one column."""
    layouts: dict[int, tuple[str, _Row]] = {}
    for separator in _SEPARATORS:
        rows = _first_rows(text, separator, path)
        if (header := _find_header(rows, wanted)) and header.extent > 1:
            below = [row for row in rows if row.line > header.line and not _is_comment(row)]
            if 2 * sum(len(row.cells) > 1 for row in below) >= len(below):
                fitting = sum(row.extent <= header.extent <= len(row.cells) for row in below)
                layouts.setdefault(fitting, (separator, header))
    if layouts:
        return layouts[max(layouts)]
    # Every row of a single column may still end in a separator.
    ends = [mark for mark in _SEPARATORS if re.search(rf"[{mark}] *$", text, re.MULTILINE)]
    separator = (ends or ["\t"])[0]
    rows = [row for row in _split(text, separator, path) if row.extent][:_ROWS_TO_DETECT_LAYOUT]
    if not rows:
        raise FileError(f"{path}: is empty. It needs a header with the columns' names, and rows below it.")
    if header := _find_header(rows, wanted):
        return separator, header
    raise FileError(f"{path}, row {rows[0].line}: there is no header. Add a row with the columns' names.")


def _first_rows(text: str, separator: str, path: object) -> list[_Row]:
    """With the wrong separator a quote may seem open, so that fault waits for the real reading."""
    rows: list[_Row] = []
    with contextlib.suppress(FileError):
        filled = (row for row in _split(text, separator, path) if row.extent)
        rows.extend(itertools.islice(filled, _ROWS_TO_DETECT_LAYOUT))
    return rows


def _find_header(rows: Sequence[_Row], wanted: set[str]) -> _Row | None:
    """The first row with the wanted names; else the fullest row of words above the first numbers."""
    for row in rows if wanted else ():
        if wanted <= set(map(folded, _header_names(row))):
            return row
    if not any(map(_has_number, rows)):
        return max(rows, key=_name_count, default=None)
    usual_extent = collections.Counter(row.extent for row in rows[::-1]).most_common(1)[0][0]
    header = None
    for row in rows:
        if not _has_number(row):
            are_units = header and header.extent >= row.extent and are_units_not_names(row.cells)
            if not are_units and _name_count(row) >= (_name_count(header) if header else 1):
                header = row
        elif row.extent >= usual_extent and not _is_comment(row) and (header or _all_numbers(row)):
            break
    return header


def _header_names(header: _Row) -> list[str]:
    """numpy.savetxt writes "# " before the header."""
    return [header.cells[0].removeprefix("# "), *header.cells[1 : header.extent]]


def _check_width(row: _Row, names: Sequence[str], path: object) -> None:
    if len(row.cells) < len(names):
        raise FileError(
            f"{path}, row {row.line}, column {names[len(row.cells)]!r}: the row ends after "
            f"{len(row.cells)} of {len(names)} cells. Complete it, or delete it."
        )
    if any(row.cells[len(names) :]):
        raise FileError(
            f"{path}, row {row.line}, column {row.extent}: the header has only {len(names)} column(s). "
            "Name the column; or, if numbers have decimal commas, separate the cells with semicolons."
        )


def _check_no_summary(rows: Sequence[_Row], names: Sequence[str], path: object) -> None:
    """A last row of totals would pass for one more stage."""
    *above, last = rows
    for i, label in enumerate(last.cells):
        if reads_as_summary(label) and not any(last.cells[:i]) and all(r.cells[i] != label for r in above):
            raise FileError(
                f"{path}, row {last.line}, column {names[i]!r}: {label!r} looks like a summary of the rows "
                "above. Delete the row or, if it is data, rename it."
            )


def _is_comment(row: _Row) -> bool:
    """A spreadsheet's errors (#N/A, #REF!, ####) are data gone wrong, not comments."""
    return bool(re.match(r"#+\s|#$|```", row.cells[0]))


def _name_count(row: _Row) -> int:
    return sum(map(could_be_name, row.cells))


def _has_number(row: _Row) -> bool:
    return any(possible_marks(cell) for cell in row.cells)


def _all_numbers(row: _Row) -> bool:
    return all(possible_marks(cell) for cell in row.cells if cell)
