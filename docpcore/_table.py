"""Read a table as people and spreadsheets save it. What could mean two things is refused."""

import collections
import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._arrays import Array
from ._errors import FileError, suggest
from ._files import read_text

# The comma is last because files with other separators use it in numbers.
_SEPARATORS = "\t;|,"
_ROWS_TO_DETECT_LAYOUT = 200
_TYPOGRAPHY = str.maketrans("−", "-", "\ufeff\u200b\x1a")  # the minus sign, and invisible marks
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "none", "null"}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)

# For each decimal mark: numbers without and with separators between the thousands.
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'’\s])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class Table:
    """Named columns. A name matches whatever its case, spaces, hyphens and underscores."""

    def __init__(self, path: str, header: _Row, rows: list[_Row], separator: str) -> None:
        self.path = path
        self.names = tuple(name for name in header.cells if name)
        self._header, self._rows, self._separator = header, rows, separator

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return _folded(name) in map(_folded, self.names)

    def text(self, name: str) -> list[str]:
        column = self._column(name)
        return [row.cells[column] for row in self._rows]

    def numbers(self, name: str, *, finite: bool = True) -> Array:
        """A column of numbers. With `finite=False`, a missing value is NaN and inf is allowed."""
        values = np.array([self._number(cell, i, name) for i, cell in enumerate(self.text(name))])
        for i in np.flatnonzero(~np.isfinite(values)) if finite else ():
            fault = "is missing" if np.isnan(values[i]) else "is infinite"
            raise self.error(i, name, f"the value {fault}. Give a finite number.")
        return values

    def row_number(self, index: int) -> int:
        """The line of the file, counted from 1, on which the data row `index` begins."""
        return self._rows[index].line

    def error(self, index: int, name: str, message: str) -> FileError:
        """An error that points at a cell of the data row `index`."""
        column = self._header.cells[self._column(name)]
        return FileError(f"{self.path}, row {self.row_number(index)}, column {column!r}: {message}")

    def _column(self, name: str) -> int:
        cells = self._header.cells
        matches = [i for i, cell in enumerate(cells) if cell == name]
        matches = matches or [i for i, cell in enumerate(cells) if _folded(cell) == _folded(name)]
        place = f"{self.path}, row {self._header.line}"
        if not matches:
            raise FileError(f"{place}: the header has no column {name!r}. {suggest(name, self.names)}")
        if len(matches) > 1:
            first, second = (i + 1 for i in matches[:2])
            raise FileError(f"{place}: columns {first} and {second} are both {name!r}. Rename one.")
        return matches[0]

    def _number(self, cell: str, index: int, name: str) -> float:
        if cell.casefold() in _NO_VALUE:
            return np.nan
        if _INFINITE.fullmatch(cell):
            return float(cell)
        marks = _possible_marks(cell)
        if not marks:
            raise self.error(index, name, f"{cell!r:.60} is not a number. Correct it, or delete the row.")
        if doubtful := _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            marks = self._meaning_of_mark[doubtful[1]]
            if not marks:
                small, large = _value(cell, doubtful[1]), re.sub("[.,]", "", cell)
                raise self.error(
                    index, name, f"{cell!r} could mean {small} or {large}. Write {small:.4f} or {large}."
                )
        return _value(cell, marks[0])

    @functools.cached_property
    def _meaning_of_mark(self) -> dict[str, str]:
        """The decimal mark with which to read 1.234, and 1,234; "" where the file does not settle it."""
        decimal, thousands = set(), set()
        for cell in {cell for row in self._rows for cell in row.cells}:
            if len(mark := _possible_marks(cell)) == 1:
                decimal.add(mark)
                thousands |= set(cell) & set(".,") - {mark}
        decimal = decimal or {"," if self._separator == ";" else "."}
        if len(decimal) > 1:
            return {".": "", ",": ""}
        (mark,) = decimal
        return {seen: mark if seen == mark or seen in thousands else "" for seen in ".,"}


def read_table(path: str | os.PathLike[str], columns: Iterable[str] = ()) -> Table:
    """The table in a text file whose cells are separated by commas, semicolons, tabs or bars.

    Titles above the header, blank rows and "# comments" are skipped. The header must have each of
    `columns`; giving them also finds it under any title.
    """
    text, columns = read_text(path).translate(_TYPOGRAPHY), tuple(columns)
    separator, header = _detect_layout(text, path, {_folded(name) for name in columns})
    names = _header_names(header)
    rows = [
        row
        for row in _split(text, separator, path)
        if row.line > header.line and row.cells != header.cells and not _is_comment(row)
    ]
    # In a single column, a quoted empty cell is how writers mark a missing value.
    rows = [row for row in rows if row.extent or (len(names) == 1 and row.cells == [""])]
    table = Table(str(path), _Row(header.line, names), rows, separator)
    for name in columns:
        table._column(name)
    if not rows:
        raise FileError(f"{path}: has no data below its header in row {header.line}.")
    for row in rows:
        _check_width(row, names, path)
    return table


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
    """The first separator that splits both a header and most rows below it; else one column."""
    for separator in _SEPARATORS:
        rows = _first_rows(text, separator, path)
        if (header := _find_header(rows, wanted)) and header.extent > 1:
            below = [row for row in rows if row.line > header.line and not _is_comment(row)]
            if 2 * sum(len(row.cells) > 1 for row in below) >= len(below):
                return separator, header
    # Every row of a single column may still end in a separator.
    ends = [mark for mark in _SEPARATORS if re.search(rf"[{mark}] *$", text, re.MULTILINE)]
    separator = (ends or ["\t"])[0]
    rows = _first_rows(text, separator, path)
    if not rows:
        raise FileError(f"{path}: is empty. It needs a header with the columns' names, and rows below it.")
    if header := _find_header(rows, wanted):
        return separator, header
    raise FileError(f"{path}, row {rows[0].line}: there is no header. Add a row with the columns' names.")


def _first_rows(text: str, separator: str, path: object) -> list[_Row]:
    filled = (row for row in _split(text, separator, path) if row.extent)
    return list(itertools.islice(filled, _ROWS_TO_DETECT_LAYOUT))


def _find_header(rows: Sequence[_Row], wanted: set[str]) -> _Row | None:
    """The first row with the wanted names; else the fullest row of words above the first numbers."""
    for row in rows if wanted else ():
        if wanted <= set(map(_folded, _header_names(row))):
            return row
    if not any(map(_has_number, rows)):
        return max(rows, key=_filled, default=None)
    usual_extent = collections.Counter(row.extent for row in rows[::-1]).most_common(1)[0][0]
    header = None
    for row in rows:
        if not _has_number(row):
            header = row if header is None or _filled(row) >= _filled(header) else header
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


def _is_comment(row: _Row) -> bool:
    """A spreadsheet's errors (#N/A, #REF!, ####) are data gone wrong, not comments."""
    return bool(re.match(r"#+\s|#$", row.cells[0]))


def _filled(row: _Row) -> int:
    return sum(map(bool, row.cells))


def _has_number(row: _Row) -> bool:
    return any(_possible_marks(cell) for cell in row.cells)


def _all_numbers(row: _Row) -> bool:
    return all(_possible_marks(cell) for cell in row.cells if cell)


def _possible_marks(cell: str) -> str:
    """The decimal marks with which `cell` is a number."""
    return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def _value(cell: str, mark: str) -> float:
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()
