"""Change a model's bounds and final state from compiled code."""

import math
from typing import Any, Final

import numpy as np

from ..data.arrays import Array, Indices
from ..data.errors import ProblemError
from ..data.layout import Layout
from ..data.native.arrays import Array2, Indices2
from ..data.native.shared import Shared
from ..problem.initial_state import InitialState
from ..problem.model import Model
from .initial_rows import InitialRows

ALL_STAGES = -1
_NO_ROW = -1
_ANY, _ONLY_INFINITE, _NOTHING = range(3)  # what a side of a variable's bounds may be set to
_MARKER = math.pi * 1e9  # from here on, numbers that no problem has among its limits


class EmbeddedLimits(Shared):
    """A modelling aid may have moved a bound to a constraint, so each has its row. A refusal changes nothing."""

    _layout: Layout
    _initial: InitialState
    _initial_rows: InitialRows
    _rows: Indices2  # (N+1, nz)
    _final_rows: Indices
    _takes: Indices2  # (2, nz)
    _last_bounds: Array2  # of the states at stage N, which x_final hides
    _stated_equal: Indices  # the states' rows that were equalities at the export
    _final_is_settable: Final[bool]

    def __init__(self, model: Model, initial_rows: InitialRows) -> None:
        layout, problem = model.layout, model.problem
        self._layout, self._initial, self._initial_rows = layout, model._initial, initial_rows
        self._rows = np.arange((layout.horizon + 1) * layout.nz).reshape(-1, layout.nz)
        self._takes, own = np.full((2, layout.nz), _ANY), problem._own_nx
        self._final_rows = np.where(np.isnan(model.x_final), _NO_ROW, self._rows[-1, : layout.nx])[:own].copy()
        followed = {constraint.follows.argument for constraint in problem._constraints if constraint.follows}
        if "x_bounds" in followed:
            self._find_rows(model, "x_bounds", layout.horizon + 1, 0, own)
        if "u_bounds" in followed:
            self._find_rows(model, "u_bounds", layout.horizon, layout.nx, problem._own_nu)
        self._final_is_settable = "x_final" not in followed or self._find_final_rows(model)
        model.set_data()
        self._last_bounds = np.array([side[-1] for side in model.x_bounds])
        equal = np.flatnonzero(model.lower == model.upper)
        self._stated_equal = np.intersect1d(equal, self._rows[:, :own])

    def _find_rows(self, model: Model, argument: str, stages: int, first: int, count: int) -> None:
        """Give each bound a number of its own, and see where the constraints that follow it put that."""
        free = np.full((2, stages, count), np.inf) * [[[-1.0]], [[1.0]]]
        self._rows[:, first : first + count] = _NO_ROW
        for side, j in np.ndindex(2, count):
            marked = free.copy()
            marked[side, :, j] = markers = _MARKER + np.arange(stages, dtype=float)
            try:
                rows = _destinations(model, argument, tuple(free), tuple(marked), markers, side)
            except ProblemError:
                self._takes[side, first + j] = _ONLY_INFINITE
                continue
            known = self._rows[:stages, first + j]
            if rows is None or ((known != rows) & (known != _NO_ROW)).any():
                self._takes[side, first + j] = _NOTHING
            else:
                known[:] = rows

    def _find_final_rows(self, model: Model) -> bool:
        self._final_rows[:], count = _NO_ROW, self._final_rows.size
        for j in range(count):
            marked = [_MARKER if i == j else None for i in range(count)]
            try:
                rows = _destinations(model, "x_final", [None] * count, marked, np.array([_MARKER]), 0, 1)
            except ProblemError:
                continue
            if rows is None:
                return False
            self._final_rows[j] = rows[0]
        return True

    def set_bounds(self, first: int, stage: int, lower: Array, upper: Array) -> bool:
        """Of the variables from `first` on: 0 for the states, nx for the controls."""
        stages = self._layout.horizon + (first == 0)
        if not ALL_STAGES <= stage < stages:
            return False
        begin, end = (0, stages) if stage == ALL_STAGES else (stage, stage + 1)
        for k in range(begin, end):
            for j in range(lower.size):
                if not self._accepts(k, first + j, lower[j], upper[j]):
                    return False
        self._initial_rows.restore()
        initial, layout = self._initial, self._layout
        for k in range(begin, end):
            for j in range(lower.size):
                row = self._rows[k, first + j]
                if 0 <= row < layout.nx:
                    initial.bounds[0, j], initial.bounds[1, j] = lower[j], upper[j]
                if self._is_last_state(row):
                    self._last_bounds[0, j], self._last_bounds[1, j] = lower[j], upper[j]
                if row != _NO_ROW and not (self._is_last_state(row) and self._final_rows[j] == row):
                    initial.lower[row], initial.upper[row] = lower[j], upper[j]
        return True

    def _is_last_state(self, row: int) -> bool:
        return self._layout.horizon * self._layout.nz <= row < self._layout.n_variables

    def _accepts(self, k: int, j: int, lower: float, upper: float) -> bool:
        """The workspace has no room for a new equality on a state."""
        row, takes = self._rows[k, j], self._takes
        fits = lower <= upper and lower < math.inf and upper > -math.inf
        fits &= takes[0, j] == _ANY or (takes[0, j] == _ONLY_INFINITE and lower == -math.inf)
        fits &= takes[1, j] == _ANY or (takes[1, j] == _ONLY_INFINITE and upper == math.inf)
        if self._is_last_state(row) and self._final_rows[j] == row:
            return fits and lower <= self._initial.x_final[j] <= upper
        has_room = lower < upper or j >= self._layout.nx or row == _NO_ROW
        for i in range(0 if has_room else self._stated_equal.size):
            has_room |= self._stated_equal[i] == row
        return fits and has_room

    def set_final(self, state: Array) -> bool:
        """The same entries as in the problem must be free, which is NaN."""
        initial, bounds, fits = self._initial, self._last_bounds, self._final_is_settable
        for j in range(state.size):
            row = self._final_rows[j]
            fits &= math.isnan(state[j]) if row == _NO_ROW else math.isfinite(state[j])
            fits &= not self._is_last_state(row) or bounds[0, j] <= state[j] <= bounds[1, j]
        for j in range(state.size if fits else 0):
            row = self._final_rows[j]
            if row != _NO_ROW:
                initial.lower[row], initial.upper[row] = state[j], state[j]
            if self._is_last_state(row):
                initial.x_final[j] = state[j]
        return fits


def _destinations(model: Model, argument: str, free: Any, marked: Any, markers: Array, *sides: int) -> Indices | None:
    """The row to which each marker is copied, on these sides. None if the limits follow it in any other way."""
    model.set_data(**{argument: free})
    before = np.array([model.lower, model.upper])
    model.set_data(**{argument: marked})
    after = np.array([model.lower, model.upper])
    changed = np.flatnonzero((before != after).any(axis=0))
    values = after[sides[0], changed]
    before[np.array(sides)[:, None], changed] = values
    if (before != after).any() or not np.isin(values, markers).all() or np.unique(values).size < values.size:
        return None
    rows = np.full(markers.size, _NO_ROW)
    rows[np.searchsorted(markers, values)] = changed
    return rows
