"""Files that the tools write: checked beforehand, whole or not at all, with names kept as text."""

import csv
import io
import itertools
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from docpcore import FileError, Result
from docpcore.plugin import write_atomically

PICTURE_FORMATS = ("png", "svg", "pdf")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now a file that could not be written later. Nothing is left behind."""
    target = Path(path).absolute()
    try:
        if target.is_dir():
            raise FileError(f"{path}: is a folder. Give the name of a file.")
        folder = next(parent for parent in target.parents if os.path.lexists(parent))
        with tempfile.NamedTemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}. Choose another place.") from None


def check_picture_path(path: str | os.PathLike[str]) -> str:
    """Returns the format."""
    suffix = Path(path).suffix[1:].casefold()
    if suffix not in PICTURE_FORMATS:
        raise FileError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    check_writable(path)
    return suffix


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """One line a row. An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def _as_text(cell: str) -> str:
    cell = " ".join(cell.split())
    return f"'{cell}" if cell.startswith((*_FORMULA_STARTS, "#", "```")) else cell


def save_result(result: Result, folder: Path) -> None:
    """trajectory.csv has a row for each stage; the last has no controls."""
    columns = [*result.x.T, *result.u.T, *result.auxiliary.values()]
    rows = list(itertools.zip_longest(range(len(result.x)), *(column.tolist() for column in columns)))
    if all(np.isfinite(column).all() for column in columns):
        # JSON's numbers are CSV's, and are written ten times faster: it shows after Ctrl-C on a long horizon.
        body = msgspec.json.encode(rows)[2:-2].replace(b"],[", b"\n").replace(b"null", b"") + b"\n"
    else:
        body = csv_text(rows).encode()
    header = ["stage", *result.state_names, *result.control_names, *result.auxiliary]
    result.save(folder / "result.json")
    write_atomically(folder / "trajectory.csv", csv_text([header]).encode() + body)
