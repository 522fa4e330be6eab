"""The cells of a table, as text or as numbers. What could mean two things is refused."""

import copy
import functools
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.errors import FileError, InputWarning, suggest
from .periods import TextColumn, period_kind
from .table_cells import (
    UNFORMAT,
    StoredNumber,
    doubtful_mark,
    folded,
    is_formatted_number,
    is_garbled,
    marks_in_use,
    non_finite,
    possible_marks,
    value,
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class Table:
    """Named columns. A name matches whatever its case, spaces, hyphens and underscores."""

    def __init__(
        self, path: str, header: Row, rows: list[Row], titles: list[Row], separator: str, legacy: bool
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
            hint = ""
            if self._legacy and not name.isascii():
                hint = " The file may be in another code page: save it as UTF-8."
            elif self._separator and len(self.names) == 1 and name in self.names[0].split():
                hint = " Spaces do not separate columns: save the file with commas, semicolons or tabs."
            raise FileError(f"{place}: the header has no column {name!r}. {suggest(name, self.names)}{hint}")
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
            remedy = UNFORMAT if is_formatted_number(cell) else "Correct it, or delete the row."
            raise self.error(index, name, f"{cell!r:.60} is not a number. {remedy}")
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
