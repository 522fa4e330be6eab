"""Files that the tools write: checked beforehand, and whole or not at all."""

import os
import tempfile
from pathlib import Path

import numpy as np

from docpcore import FileError, Result
from docpcore.plugin import write_atomically
from docpcore.tool import ResultTable, csv_columns, is_table_path

PICTURE_FORMATS = ("png", "svg", "pdf")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now a file that could not be written later. Nothing is left behind."""
    target = Path(os.path.expanduser(path)).absolute()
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


def result_files(out: Path) -> list[Path]:
    """What `--out` names: a table, or the files in a folder."""
    if not out.is_dir() and is_table_path(out):
        return [out]
    return [out / name for name in ("result.json", "trajectory.csv", "plan.csv")]


def save_result(result: Result, out: Path) -> None:
    """trajectory.csv has the variables alone, in columns that programs rely on. Its last row has no controls."""
    for path in result_files(out):
        if path == out / "trajectory.csv":
            table = ResultTable(result)
            columns = table.padded()
            own = [columns[name] for name, c in table.columns.items() if c.role in ("state", "control", "auxiliary")]
            header = ["stage", *result.state_names, *result.control_names, *result.auxiliary]
            write_atomically(path, csv_columns(header, [np.arange(table.rows), *own]))
        else:
            result.save(path)
