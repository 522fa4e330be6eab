"""Find the table in a file as people and spreadsheets save it: its sheet or separator, its header and its rows."""

import collections
import contextlib
import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from ..data.errors import FileError, InputWarning, shown
from ..data.files import read_text
from .table import Row, Table
from .table_cells import (
    cleaned,
    could_be_name,
    folded,
    possible_marks,
)
from .table_units import are_units_not_names, unit_row_certainty
from .workbook import is_workbook, read_sheets, side_by_side

# The comma is last because files with other separators use it in numbers.
_SEPARATORS = "\t;|,"
_ROWS_TO_DETECT_LAYOUT = 200
_ROWS_TO_DETECT_UNITS = 20
_SUMMARY = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_READ: ContextVar[list[Path] | None] = ContextVar("tables read", default=None)


@contextlib.contextmanager
def tables_read() -> Iterator[list[Path]]:
    """Collects the files whose tables are read meanwhile, so that no output is written over them."""
    paths: list[Path] = []
    token = _READ.set(paths)
    try:
        yield paths
    finally:
        _READ.reset(token)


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
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"A table is read from a file: give its path, not {shown(path)}.")
    path = os.path.expanduser(path)
    if (read := _READ.get()) is not None:
        read.append(Path(path).absolute())
    if decimal not in ("", ".", ","):
        raise FileError(f'{path}: the decimal mark must be "." or ",", not {decimal!r}.')
    columns = tuple(columns)
    if not all(isinstance(name, str) for name in columns):
        raise FileError(f"{path}: columns are chosen by their names in the header, not as {shown(list(columns))}.")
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
    table = Table(str(path), Row(header.line, names), rows, titles, separator, legacy)
    table._stated_mark = decimal
    for name in columns:
        table._column(name)
    if not rows:
        raise FileError(
            f"{path}: has no data below its header in row {header.line}. A name goes above its values: if they run "
            "along the row, transpose the table."
        )
    for row in rows:
        _check_width(row, names, path)
    _check_no_summary(rows, names, path)
    return table


def _find_sheet(
    path: str | os.PathLike[str], sheet: str | int | None, columns: Sequence[str]
) -> tuple[str, Row, list[Row]]:
    """The sheet's place for messages, and the header and rows of the table on it."""
    wanted, found = set(map(folded, columns)), {}
    for name, cells in read_sheets(path, sheet).items():
        rows = [Row(line, row) for line, row in enumerate(cells, 1) if any(row)]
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
    header, *rows = (Row(row.line, [row.cells[i] for i in kept]) for row in (header, *rows))
    return f"{path}, sheet {name!r}", header, rows


def _own_columns(header: Row, below: list[list[str]], wanted: set[str]) -> list[int]:
    """Without margins and notes; and without a table of another length that stands beside the wanted one."""
    blocks = dict(side_by_side(header.cells, below))
    own = [block for block in blocks if wanted & {folded(header.cells[i]) for i in block}]
    if len(own) == 1 and len(own[0]) > 1:
        blocks = {block: length for block, length in blocks.items() if length == blocks[own[0]]}
    kept = [i for block in blocks for i in block]
    return [i for i in kept if header.cells[i] or i == kept[0]]  # the first may hold row labels


def _without_units(rows: list[Row], path: object) -> list[Row]:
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


def _split(text: str, separator: str, path: object) -> Iterator[Row]:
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
                yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f'{path}, row {line}: a cell cannot be read ({error}). Close its quote (").') from None


def _detect_layout(text: str, path: object, wanted: set[str]) -> tuple[str, Row]:
    """The separator that splits a header, and the most rows below it likewise; else one column."""
    layouts: dict[int, tuple[str, Row]] = {}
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


def _first_rows(text: str, separator: str, path: object) -> list[Row]:
    """With the wrong separator a quote may seem open, so that fault waits for the real reading."""
    rows: list[Row] = []
    with contextlib.suppress(FileError):
        filled = (row for row in _split(text, separator, path) if row.extent)
        rows.extend(itertools.islice(filled, _ROWS_TO_DETECT_LAYOUT))
    return rows


def _find_header(rows: Sequence[Row], wanted: set[str]) -> Row | None:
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


def _header_names(header: Row) -> list[str]:
    """numpy.savetxt writes "# " before the header."""
    return [header.cells[0].removeprefix("# "), *header.cells[1 : header.extent]]


def _check_width(row: Row, names: Sequence[str], path: object) -> None:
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


def _check_no_summary(rows: Sequence[Row], names: Sequence[str], path: object) -> None:
    """A last row of totals would pass for one more stage."""
    *above, last = rows
    for i, label in enumerate(last.cells):
        if reads_as_summary(label) and not any(last.cells[:i]) and all(r.cells[i] != label for r in above):
            raise FileError(
                f"{path}, row {last.line}, column {names[i]!r}: {label!r} looks like a summary of the rows "
                "above. Delete the row or, if it is data, rename it."
            )


def _is_comment(row: Row) -> bool:
    """A spreadsheet's errors (#N/A, #REF!, ####) are data gone wrong, not comments."""
    return bool(re.match(r"#+\s|#$|```", row.cells[0]))


def _name_count(row: Row) -> int:
    return sum(map(could_be_name, row.cells))


def _has_number(row: Row) -> bool:
    return any(possible_marks(cell) for cell in row.cells)


def _all_numbers(row: Row) -> bool:
    return all(possible_marks(cell) for cell in row.cells if cell)
