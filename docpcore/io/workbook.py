"""The sheets of a workbook (.xlsx, .xlsm, .xlsb, .xls or .ods), as rows of the cells that a text file would have."""

import os
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from ..data.errors import FileError, suggest
from .table_cells import StoredNumber, cleaned, folded

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the container of .xls
_DRIFT = timedelta(seconds=0.1)  # LibreOffice's files show 0.01 s after some rows


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """By its contents, since programs export text under the name .xls."""
    try:
        if not os.path.isfile(path):  # a pipe can be read only once
            return False
        with open(path, "rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def read_sheets(path: str | os.PathLike[str], sheet: str | int | None) -> dict[str, list[list[str]]]:
    """The sheet of that name or number, or else all that are visible. A formula gives its saved value."""
    import python_calamine as calamine

    try:
        with open(path, "rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [own for own in book.sheets_metadata if own.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [own.name for own in sheets if sheet is not None or own.visible == calamine.SheetVisibleEnum.Visible]
        return {
            name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in (names if sheet is None else [_chosen(path, sheet, names)])
        }
    except (FileError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of the library is no Exception
        raise FileError(
            f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx, with no password, or as CSV."
        ) from None


def _chosen(path: object, sheet: str | int, names: list[str]) -> str:
    if type(sheet) is int and 1 <= sheet <= len(names):
        return names[sheet - 1]
    for name in sorted(names, key=lambda name: name != sheet):
        if folded(name) == folded(str(sheet)):
            return name
    raise FileError(f"{path}: has no sheet {sheet!r}. {suggest(sheet, names)}")


def _rows(cells: list[list[Any]]) -> list[list[str]]:
    columns = (map(_text, _without_drift(column)) for column in zip(*cells, strict=True))
    return [list(row) for row in zip(*columns, strict=True)]


def _without_drift(column: Sequence[Any]) -> Sequence[Any]:
    """A time is stored as a fraction of a day, and drifts when it is filled down. A fast log keeps its fractions."""
    nearest = {
        cell: (cell + timedelta(seconds=0.5)).replace(microsecond=0)
        for cell in column
        if isinstance(cell, datetime) and cell.year < date.max.year
    }
    is_fast = len(set(nearest.values())) == 1 < len(nearest) or any(abs(a - b) > _DRIFT for a, b in nearest.items())
    return column if is_fast else [nearest.get(cell, cell) for cell in column]


def _text(cell: Any) -> str:
    if isinstance(cell, int | float):
        return StoredNumber(repr(float(cell)).removesuffix(".0"))
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 2), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}".removesuffix(".00")
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cleaned(str(cell)).strip()


def side_by_side(header: list[str], rows: list[list[str]]) -> Iterator[tuple[range, int]]:
    """The runs of named columns that empty ones part, each with the number of rows down to its last."""
    filled = [i for i, column in enumerate(zip(header, *rows, strict=True)) if any(column)]
    starts, ends = [i for i in filled if i - 1 not in filled], [i + 1 for i in filled if i + 1 not in filled]
    for start, end in zip(starts, ends, strict=True):
        if any(header[start:end]):
            yield range(start, end), max((k + 1 for k, row in enumerate(rows) if any(row[start:end])), default=0)
