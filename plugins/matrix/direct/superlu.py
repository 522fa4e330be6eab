"""SuperLU, through SciPy, which has no call to factor again: only the column ordering is reused."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from docpcore.plugin import Array

from ..general import Backend, Breakdown
from ..scaling import ScaledSystem
from .base import DirectSolver, Rearranged


@dataclass(frozen=True)
class Superlu(DirectSolver):
    """Sparse LU with partial pivoting, by SciPy's SuperLU."""

    library: ClassVar[str] = "scipy.sparse.linalg"
    install: ClassVar[str] = "pip install scipy"

    def make_backend(self, scaled: ScaledSystem) -> Backend:
        return _SuperluFactors(scaled)


class _SuperluFactors:
    def __init__(self, scaled: ScaledSystem) -> None:
        self._matrix = scaled.shifted
        self._ordered: Rearranged | None = None
        self._order = self._next_order = np.arange(scaled.size)

    def factor(self) -> None:
        from scipy.sparse.linalg import splu

        matrix, ordering = (self._ordered.refreshed(), "NATURAL") if self._ordered else (self._matrix, "COLAMD")
        self._order = self._next_order
        try:
            # Narrow panels suit the small supernodes of a banded matrix.
            self._factors = splu(matrix, ordering, relax=1, panel_size=1)
        except RuntimeError as error:  # exactly singular
            raise Breakdown from error
        if self._ordered is None:
            order = self._next_order = np.argsort(self._factors.perm_c)
            self._ordered = Rearranged(self._matrix, lambda matrix: matrix[order][:, order])

    def solve(self, rhs: Array) -> Array:
        solution = np.empty_like(rhs)
        solution[self._order] = self._factors.solve(rhs[self._order])
        return solution
