"""A measured state may break a limit, and no control can mend that. So limits on the fixed x0 alone are dropped."""

import numpy as np

from ..data.stage_matrix import Pattern
from ..problem.model import Model


class InitialRows:
    """The constraint rows of stage 0 that depend on states alone. The model does the same for the bounds."""

    def __init__(self, model: Model, pattern: Pattern) -> None:
        self._model, nx, mask = model, model.layout.nx, pattern.mask.copy()
        for block in model.constraints:  # the pattern of a black box is dense
            mask[block.rows, nx:] &= block.function.takes_u
        chosen = np.flatnonzero(mask[:, :nx].any(axis=1) & ~mask[:, nx:].any(axis=1))
        self._rows, self._states = model.layout.n_variables + chosen, mask[chosen, :nx]
        self._kept: tuple[np.ndarray, ...] = ()

    def release(self) -> None:
        if self._rows.size:
            model, nx = self._model, self._model.layout.nx
            rows = (
                self._rows if model.x0_is_fixed else self._rows[~(self._states @ (model.lower[:nx] < model.upper[:nx]))]
            )
            self._kept = rows, model.lower[rows], model.upper[rows]
            model.lower[rows], model.upper[rows] = -np.inf, np.inf

    def restore(self) -> None:
        if self._kept:
            rows, lower, upper = self._kept
            self._model.lower[rows], self._model.upper[rows], self._kept = lower, upper, ()
