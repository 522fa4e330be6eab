"""A measured state may break a limit, and no control can mend that. So limits on the fixed x0 alone are dropped."""

import numpy as np

from ..data.arrays import Array, Indices
from ..data.native.arrays import Array2, Indices2
from ..data.native.marks import scalar_kernel
from ..data.native.shared import Shared
from ..data.stage_matrix import Pattern
from ..problem.model import Model


class InitialRows(Shared):
    """The constraint rows of stage 0 that depend on states alone. The model does the same for the bounds."""

    _lower: Array
    _upper: Array
    _rows: Indices
    _states: Indices2  # for each, 1 for the states that it depends on
    _kept: Array2
    _released: bool

    def __init__(self, model: Model, pattern: Pattern) -> None:
        self._lower, self._upper, nx, mask = model.lower, model.upper, model.layout.nx, pattern.mask.copy()
        for block in model.constraints:  # the pattern of a black box is dense
            mask[block.rows, nx:] &= block.function.takes_u
        chosen = np.flatnonzero(mask[:, :nx].any(axis=1) & ~mask[:, nx:].any(axis=1))
        self._rows, self._states = model.layout.n_variables + chosen, mask[chosen, :nx].astype(np.int64, order="C")
        self._kept = np.zeros((chosen.size, 2))

    def release(self) -> None:
        lower, upper, self._released = self._lower, self._upper, True
        for i in range(self._rows.size):
            row, fixed = self._rows[i], True
            self._kept[i, 0], self._kept[i, 1] = lower[row], upper[row]
            for j in range(self._states.shape[1]):
                fixed &= self._states[i, j] == 0 or lower[j] == upper[j]
            if fixed:
                lower[row], upper[row] = -np.inf, np.inf

    @scalar_kernel
    def restore(self) -> None:
        for i in range(self._rows.size if self._released else 0):
            self._lower[self._rows[i]], self._upper[self._rows[i]] = self._kept[i, 0], self._kept[i, 1]
        self._released = False
