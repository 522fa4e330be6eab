"""Parse TOML, and refuse what is too deep or too large for the code that reads it."""

import os
import re
import sys
import tomllib
from typing import Any

from ..data.errors import FileError
from ..data.files import read_text
from .workbook import is_workbook

MAX_DEPTH = 100  # an array has at most 64 axes, and Python's recursion ends near 1,000 calls
TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep. Check its brackets and dotted keys."
_TOO_LARGE = f"is too large for a number, which ends at {sys.float_info.max:.1e}. Check its digits."
# The parser's time and memory grow with the square of a key's parts, so such a key is found before it runs.
_LONG_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}""", re.MULTILINE
)
_SLIPS = (
    (r'"[^"]*\\', 'A backslash between double quotes is an escape: write a path with /, as in "C:/data/flows.csv".'),
    ("[“”„‘’«»]", 'Quotes must be straight: nlp = "powell".'),
    (r"^[^=]*= *[+-]?\d+,\d", "A number has a decimal point, and a list has brackets: 0.5, or [0, 5]."),
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file's tables, or a FileError."""
    other = "Give the TOML file that names it. `docp new reservoir DIR` writes an example."
    if is_workbook(path):
        raise FileError(f"{path}: is a workbook. {other}")
    try:
        return parse_toml(text := read_text(path), str(path))
    except tomllib.TOMLDecodeError as error:
        is_other = os.fspath(path).casefold().endswith((".py", ".csv"))
        raise FileError(f"{path}: is not valid TOML: {error}. {other if is_other else _remedy(text, error)}") from None


def _remedy(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((remedy for slip, remedy in _SLIPS if re.search(slip, line)), 'Text needs quotes: nlp = "powell".')


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Bad syntax raises TOMLDecodeError; anything else a FileError that begins with `source`."""
    if _LONG_KEY.search(text):
        raise FileError(f"{source}: {TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise FileError(f"{source}: {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python converts at most 4,300 digits
        digits = re.search(rf"\d[\d_]{{{sys.get_int_max_str_digits()}}}", text)
        line = text.count("\n", 0, digits.start() if digits else 0) + 1
        raise FileError(f"{source}: the integer in line {line} {_TOO_LARGE}") from None
    _check(document, source, "", 0)
    return document


def _check(value: Any, source: str, key: str, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise FileError(f"{source}: {TOO_DEEP}")
    if isinstance(value, dict):
        for name, entry in value.items():
            _check(entry, source, name, depth + 1)
    elif isinstance(value, list):
        for entry in value:
            _check(entry, source, key, depth + 1)
    elif isinstance(value, int) and abs(value) > sys.float_info.max:
        raise FileError(f"{source}: the integer given for {key!r} {_TOO_LARGE}")
