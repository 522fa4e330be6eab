"""A record: a table with a row for each period, of which a window gives a problem's stages."""

import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.arrays import whole_number
from ..data.errors import FileError, warn_of_input
from ..problem.stage_dates import iso_text
from ..report.plan import date_index
from .dates import moment
from .periods import period_kind
from .stage_rows import StageRows
from .table import Table
from .table_cells import UNFORMAT, folded, is_formatted_number, possible_marks
from .table_layout import read_table

if TYPE_CHECKING:
    import pandas

_ISO_START = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?)?)?)?")


@dataclasses.dataclass(frozen=True)
class RecordWindow:
    """Where stage 0 lies: at a date or a period's label, or in a row of the file, counted as an editor shows them."""

    start: Any = None
    start_row: Any = None

    def __bool__(self) -> bool:
        return not (self.start is None and self.start_row is None)

    def first(self, rows: StageRows) -> int:
        """The index of stage 0 among the rows."""
        table = rows.table
        if self.start is not None and self.start_row is not None:
            raise FileError(f"{table.path}: give `start` or `start_row`, not both.")
        if self.start is not None:
            return self._at_start(rows)
        lines = list(map(table.row_number, range(len(table))))
        if self.start_row is not None and (
            not isinstance(self.start_row, int | np.integer) or self.start_row not in lines
        ):
            raise FileError(
                f"{table.path}: start_row = {self.start_row!r} is no row of data. Those are rows {min(lines)} to "
                f"{max(lines)}, counted from the top of the file as a spreadsheet shows them."
            )
        return 0 if self.start_row is None else lines.index(int(self.start_row))

    def _at_start(self, rows: StageRows) -> int:
        path, text = rows.table.path, str(self.start).strip()
        if not (labels := rows.labels()):
            raise FileError(f"{path}: has no dates or periods to find start = {text!r} in. Give start_row instead.")
        dates, fields = rows.dates(warn=False), _ISO_START.fullmatch(text)
        if dates and fields:  # "2024-03" is the first row in that month
            wanted = tuple(int(field) for field in fields.groups() if field)
            found = [i for i, entry in enumerate(dates) if entry.timetuple()[: len(wanted)] == wanted]
        else:
            found = [i for i, label in enumerate(labels) if folded(label) == folded(text)]
            if dates and not found and (instant := moment(text, "ymd")) and _ISO_START.match(text):
                found = [i for i, entry in enumerate(dates) if entry == instant]
        if found:
            return found[0]
        first, last = iso_text([dates[0], dates[-1]]) if dates else (labels[0], labels[-1])
        raise FileError(
            f"{path}: has no row for start = {text!r}. It runs from {first!r} to {last!r}: write the start like "
            f"these. {rows.doubt()}".strip()
        )


def read_frame(
    path: str | os.PathLike[str],
    columns: Iterable[str] | str | None = None,
    *,
    sheet: str | int | None = None,
    start: str | int | date | None = None,
    start_row: int | None = None,
    rows: int | None = None,
    period: str | bool = True,
    date_order: str = "",
    decimal: str = "",
    gaps: bool = False,
) -> "pandas.DataFrame":
    """The numbers of a CSV file or a workbook, read and checked as a pipeline file's series are.

    The frame has `columns`, by default all that hold numbers, and its index is the dates if the file has any.
    It has as many `rows` as are asked for, from the date `start` or the file's row `start_row`.
    """
    import pandas

    names = [columns] if isinstance(columns, str) else list(columns or ())
    table = read_table(path, names, decimal=decimal, sheet=sheet)
    record = StageRows(table, period, date_order=date_order, way_out="(period=False takes the rows as they stand.)")
    window = RecordWindow(start, start_row)
    first = window.first(record)
    count = len(table) - first if rows is None else whole_number("rows", rows, 1)
    part, dates = record.window(first, count), record.dates()
    record.check(range(first, first + count))
    data = {name: part.numbers(name, finite=not gaps) for name in names or _numeric(part, record.period_names)}
    return pandas.DataFrame(data, date_index(dates[first : first + count], "date") if dates else np.arange(count))


def _numeric(table: Table, periods: Sequence[str]) -> list[str]:
    names = []
    for column in table._columns():
        if not column.name or column.name in periods or (periods and period_kind(column) == "stage"):
            continue
        if any(map(possible_marks, column.cells)):
            names.append(column.name)
        elif is_formatted_number(cell := column.cells[0]):
            warn_of_input(str(table.error(0, column.name, f"{cell!r} is text, so the column is left out. {UNFORMAT}")))
    return names
