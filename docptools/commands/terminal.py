"""What the commands share: notices, overrides, JSON and tables."""

import contextlib
import ctypes
import json
import logging
import os
import sys
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from docpcore import ConfigurationError
from docpcore.tool import parse_toml


class _Once(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def notices() -> Iterator[None]:
    """Show each of the library's notices, such as that it is compiling, once on standard error."""
    log, handler = logging.getLogger("docp"), _Once()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def output_diverted(active: bool = True) -> Iterator[None]:
    """Send to standard error what models, plugins, their libraries and their child processes print."""
    if not active:
        yield
        return
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        with contextlib.suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def read_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """A value is TOML, or else plain text. An empty one removes the key."""
    overrides = {}
    for assignment in assignments:
        key, sign, text = (part.strip() for part in assignment.partition("="))
        if not (sign and key):
            raise ConfigurationError(f"--set {assignment!r} must read KEY=VALUE, as in solver.qp=franke.")
        try:
            overrides[key] = parse_toml(f"value = {text}", f"--set {key:.80}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text or None
    return overrides


def print_json(value: Any) -> None:
    """NaN and infinity become null. The text is ASCII, which is the same in every code page."""
    print(json.dumps(msgspec.json.decode(msgspec.json.encode(value, enc_hook=str)), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Cells are plain text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(name), overflow="fold") for name in header)
    table = Table(*columns, title=title and Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
