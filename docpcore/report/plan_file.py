"""A plan as a CSV file or a workbook. Names stay text: no spreadsheet runs one as a formula."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..data.errors import FileError
from ..data.files import write_atomically
from ..problem.stage_dates import are_days, iso_text
from .plan import ResultTable

TABLE_SUFFIXES = (".csv", ".xlsx")
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")
_FORMULA_STARTS = ("=", "+", "-", "@", "'", "#", "```")
_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14
_FIRST_SHEET_DATE = datetime(1900, 3, 1)  # spreadsheets have no earlier one, or disagree on it


def is_table_path(path: str | os.PathLike[str]) -> bool:
    suffix = Path(path).suffix.casefold()
    if suffix in _OTHER_WORKBOOKS:
        raise FileError(f"{path}: a workbook is written as .xlsx. End the name in .xlsx, .csv or .json.")
    return suffix in TABLE_SUFFIXES


def write_plan(path: str | os.PathLike[str], plan: ResultTable, summary: Mapping[str, Any]) -> None:
    if Path(path).suffix.casefold() == ".xlsx":
        write_atomically(path, _workbook(path, plan, summary))
    else:
        axes = {name: iso_text(axis) if isinstance(axis, tuple) else axis for name, axis in plan.axes().items()}
        content = csv_columns([*axes, *plan.columns], [*axes.values(), *plan.padded().values()])
        # Excel takes a file for UTF-8 only by this mark.
        write_atomically(path, content if content.isascii() else b"\xef\xbb\xbf" + content)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """One line a row. An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def _as_text(cell: str) -> str:
    cell = " ".join(cell.split())
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def csv_columns(names: Sequence[str], columns: Sequence[Any]) -> bytes:
    """Arrays of numbers, or lists of dates as text, all of one length. NaN is an empty cell."""
    cells = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns]
    for i, column in enumerate(columns):
        if isinstance(column, np.ndarray) and np.isinf(column).any():
            cells[i] = [str(cell) if math.isinf(cell) else cell for cell in cells[i]]
    # JSON's numbers are CSV's, and are written ten times faster: it shows after Ctrl-C on a long horizon.
    body = msgspec.json.encode(list(zip(*cells, strict=True)))[2:-2]
    return csv_text([names]).encode() + body.replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"") + b"\n"


def _workbook(path: object, plan: ResultTable, summary: Mapping[str, Any]) -> bytes:
    import xlsxwriter

    columns = plan.axes() | plan.padded()
    if plan.rows >= _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        raise FileError(f"{path}: {plan.rows} rows of {len(columns)} columns do not fit a sheet. Save it as .csv.")
    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False, "remove_timezone": True}
    with xlsxwriter.Workbook(content, options) as book:
        bold, sheet = book.add_format({"bold": True}), book.add_worksheet("plan")
        sheet.freeze_panes(1, len(plan.axes()))
        for i, (name, column) in enumerate(columns.items()):
            sheet.write_string(0, i, name, bold)
            sheet.set_column(i, i, min(max(len(name) + 2, 19 if column is plan.dates else 12), 40))
            if not isinstance(column, tuple):
                sheet.write_column(1, i, [_cell(value) for value in column.tolist()])
            elif min(entry.replace(tzinfo=None) for entry in column) < _FIRST_SHEET_DATE:
                sheet.write_column(1, i, iso_text(column))
            else:
                style = book.add_format({"num_format": "yyyy-mm-dd" + " hh:mm:ss" * (not are_days(column))})
                sheet.write_column(1, i, column, style)
        sheet = book.add_worksheet("summary")
        sheet.set_column(0, 0, 12)
        for row, (name, value) in enumerate(summary.items()):
            sheet.write_string(row, 0, name, bold)
            sheet.write_string(row, 1, value)
    return content.getvalue()


def _cell(value: float) -> float | str | None:
    return value if math.isfinite(value) else None if math.isnan(value) else str(value)
