"""The lines of a solve's history, as numbers."""

import numpy as np

from ..data.arrays import Array
from ..data.native.arrays import Array2
from ..data.native.marks import in_python
from ..data.native.shared import Shared
from ..data.native.words import texts
from ..data.status import Iteration

COST, FEASIBILITY, STATIONARITY, COMPLEMENTARITY, STEP, QP_ITERATIONS, TIME, NOTE, COLUMNS = range(9)
_FIRST_ROOM = 1024  # lines: more than the default limit on iterations allows


def read_lines(rows: Array2, first: int = 0) -> list[Iteration]:
    return [
        Iteration(i, *row[:QP_ITERATIONS], int(row[QP_ITERATIONS]), row[TIME], texts[int(row[NOTE])])  # type: ignore[call-arg]
        for i, row in enumerate(rows[first:].tolist(), first)
    ]


class History(Shared):
    """`table` has `count` lines. If it cannot grow, as in an export, its last row holds the last line."""

    table: Array2
    count: int
    _solves: int

    def __init__(self) -> None:
        self.table = np.zeros((_FIRST_ROOM, COLUMNS))
        self._lines: tuple[int, list[Iteration]] = -1, []

    def clear(self) -> None:
        self.count, self._solves = 0, self._solves + 1

    @property
    def last(self) -> Array:
        return self.table[min(self.count, self.table.shape[0]) - 1]

    def add(self) -> Array:
        """A row to fill."""
        if self.count == self.table.shape[0]:
            self._grow()
        self.count += 1
        return self.last

    @in_python
    def _grow(self) -> None:
        self.table = np.vstack([self.table, self.table])

    def prepare_export(self, model: object) -> None:
        self.table, self.count = self.table[:2].copy(), 0

    def lines(self) -> list[Iteration]:
        """One list for each solve, brought up to date. Only the last line can have changed."""
        if self._lines[0] != self._solves:
            self._lines = self._solves, []
        lines = self._lines[1]
        first = max(len(lines) - 1, 0)
        lines[first:] = read_lines(self.table[: self.count], first)
        return lines
