"""A problem's reference cost: a number, or a row of a table."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from docpcore import ConfigurationError, FileError
from docpcore.plugin import Table, read_table


class References:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tables: dict[str, Table] = {}

    def cost(self, reference: Any, arguments: Mapping[str, Any]) -> float:
        """In a table, the `cost` of the row that matches each argument for which there is a column."""
        if reference is None:
            return math.nan
        if type(reference) in (int, float):
            return float(reference)
        if not isinstance(reference, str):
            raise ConfigurationError(f"reference must be a cost or the name of a CSV file, not {reference!r}.")
        if reference not in self._tables:
            self._tables[reference] = read_table(self._folder / reference, ["cost"])
        table = self._tables[reference]
        rows, wanted = (list(range(len(table))), {key: value for key, value in arguments.items() if key in table})
        if not wanted:
            raise FileError(f"{table.path}: has no column to match the problem by. Add one of: {', '.join(arguments)}.")
        for key, value in wanted.items():
            numeric = type(value) in (int, float)
            cells = table.numbers(key) if numeric else [cell.casefold() for cell in table.text(key)]
            rows = [i for i in rows if cells[i] == (value if numeric else str(value).casefold())]
        if len(rows) != 1:
            raise FileError(f"{table.path}: has {len(rows)} rows for {wanted}. Give exactly one.")
        return float(table.numbers("cost")[rows[0]])
