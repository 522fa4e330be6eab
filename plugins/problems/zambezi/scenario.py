"""A user's own inflows: a table with a row for each month."""

from pathlib import Path

import numpy as np

from docpcore import FileError
from docpcore.plugin import Array, Table, read_table

_YEAR, _MONTH = "year", "month_of_water_year"
_INFLOWS = ("inflow1", "inflow2", "inflow4")


def read_inflows(path: str | Path, months: int, first_year: int | None, usual_year: int) -> Array:
    """Rows (Z1, Z2, Z4) from month 1 of `first_year`, whatever their order in the file.

    Without `first_year`, they start in `usual_year` if the file spans it, or else in its first year.
    """
    table = read_table(path, (_YEAR, _MONTH, *_INFLOWS))
    row_of = _rows_by_date(table)
    inflow = np.column_stack([table.numbers(name) for name in _INFLOWS])
    earliest, latest = min(row_of), max(row_of)
    if first_year is None:
        first_year = usual_year if earliest // 12 <= usual_year <= latest // 12 else earliest // 12
    dates = range(12 * first_year, 12 * first_year + months)
    for date in dates:
        if date not in row_of:
            raise _not_covered(table, row_of, dates, date)
    return inflow[[row_of[date] for date in dates]]


def _rows_by_date(table: Table) -> dict[int, int]:
    """The index of the row for each date, which counts months: 12·year + month − 1."""
    row_of: dict[int, int] = {}
    for i, (year, month) in enumerate(zip(table.numbers(_YEAR), table.numbers(_MONTH), strict=True)):
        if year != int(year):
            raise table.error(i, _YEAR, f"{year:g} is not a whole year.")
        if month != int(month) or not 1 <= month <= 12:
            raise table.error(i, _MONTH, f"{month:g} is not a month from 1 to 12.")
        date = 12 * int(year) + int(month) - 1
        if date in row_of:
            first = table.row_number(row_of[date])
            raise table.error(i, _MONTH, f"{_in_words(date)} is also in row {first}. Keep one of them.")
        row_of[date] = i
    return row_of


def _not_covered(table: Table, row_of: dict[int, int], dates: range, missing: int) -> FileError:
    fault = (
        f"there is no row for {_in_words(missing)}, but a horizon of {len(dates)} needs every month from "
        f"{_in_words(dates[0])} to {_in_words(dates[-1])}"
    )
    if missing == dates[0]:
        return FileError(
            f"{table.path}: {fault}. The file runs from {_in_words(min(row_of))} to "
            f"{_in_words(max(row_of))}. Add the row, or set first_year to a year that has its month 1."
        )
    remedy = f"Add the rows that follow this one, or set horizon = {missing - dates[0]}."
    return table.error(row_of[missing - 1], _MONTH, f"{fault}. {remedy}")


def _in_words(date: int) -> str:
    return f"month {date % 12 + 1} of {date // 12}"
