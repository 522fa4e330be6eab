"""`Controller.step` in the native subset, to be printed as C. tests/tools/test_export.py holds the two together."""

import math
from typing import Final

import numpy as np

from docpcore import Status
from docpcore.native import Array2, Indices2, Shared, all_finite, matrix_view
from docpcore.plugin import Array, Indices
from docpcore.tool import EmbeddedSolver

from ..control import OLDEST_GUESS, USABLE, Controller, carried_states

STATUS_NUMBERS = {status: number for number, status in enumerate(Status, 1)}
BAD_INPUT = -1
_CONVERGED, _USABLE = STATUS_NUMBERS[Status.CONVERGED], tuple(STATUS_NUMBERS[status] for status in USABLE)


class Stepper(Shared):
    """It starts as the controller does after `reset`."""

    solver: EmbeddedSolver
    _real_time: Final[bool]
    _carried: Indices
    _plan: Array  # the last good record
    _age: int  # of the plan, in samples; 0 without one
    _fallback: bool
    _records: Array
    _followed: Indices2  # for each series: its record's start, rows and width. Without rows it is not followed
    _row: int

    def __init__(self, controller: Controller) -> None:
        problem = controller.solver.problem
        self.solver, self._real_time = EmbeddedSolver(controller.solver), bool(controller.real_time)
        self._carried, self._plan = np.array(carried_states(problem), dtype=np.int64), self.solver.result.copy()
        records = [controller.followed.get(name, table[:0]) for name, table in problem.series.items()]
        self._records = np.concatenate([np.zeros(0), *(record.ravel() for record in records)])
        self._followed, start = np.zeros((len(records), 3), dtype=np.int64), 0
        for row, record in zip(self._followed, records, strict=True):
            row[:], start = (start, len(record), math.prod(record.shape[1:])), start + record.size

    def reset(self) -> None:
        self._age, self._row, self._fallback = 0, 0, False
        self.solver.forget()

    def set_series(self, number: int, rows: Array2) -> bool:
        """It takes the place of a record."""
        taken = self.solver.set_series(number, rows)
        if taken:
            self._followed[number, 1] = 0
        return taken

    def solve(self, warm: bool, shift: int) -> int:
        if shift < 0:
            return BAD_INPUT
        self._slide()
        return self.solver.solve(self.solver.result if warm else self._plan[:0], shift, -1)

    def prepare(self) -> bool:
        if self._real_time and self._age == 1:
            self._slide()
            self.solver.linearize(self._plan)
        return self._real_time

    def step(self, x: Array, u: Array) -> int:
        solver, age, layout = self.solver, self._age, self.solver.layout
        if not solver.set_x0(x):
            return BAD_INPUT
        status = solver.feed_back()
        if not status:
            self._slide()
            start = self._plan if 0 < age <= OLDEST_GUESS else self._plan[:0]
            real_time = self._real_time and age == 1
            status = solver.solve(start, age, 1 if real_time else -1, real_time)
        self._fallback = fallback = status not in _USABLE
        if not fallback or age == 0:
            self._plan[:], age = solver.result, 0
        first = min(age, layout.horizon - 1) * layout.nz + layout.nx
        u[:] = solver.variables(self._plan)[first : first + u.size]
        if self._carried.size:
            # An iterate that is no solution need not obey the dynamics, and u may be from another plan.
            self._remember(
                solver.variables(solver.result)[layout.nz :] if status == _CONVERGED else solver.successor(u)
            )
        self._row += 1
        if not fallback or age > 0:
            self._age = age + 1
        return status

    def set_applied(self, u: Array) -> bool:
        if not all_finite(u):
            return False
        if self._carried.size and self.solver.status():
            self._remember(self.solver.successor(u))
        return True

    def fallback(self) -> bool:
        return self._fallback

    def _slide(self) -> None:
        for number in range(self._followed.shape[0]):
            start, count, width = self._followed[number, 0], self._followed[number, 1], self._followed[number, 2]
            if count:
                rows = matrix_view(self._records, start, count, width)
                self.solver.set_series(number, rows[min(self._row, count - 1) :])

    def _remember(self, state: Array) -> None:
        for i in self._carried:
            if math.isfinite(state[i]):
                self.solver.x0[i] = state[i]
