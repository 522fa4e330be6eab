"""QDLDL: LDLᵀ in a fixed order. It reports no error when it factors again, so D is checked."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from docpcore.plugin import Array

from ..general import Backend, Breakdown
from ..scaling import ScaledSystem, Shift
from .base import QUASI_DEFINITE, DirectSolver, Rearranged


@dataclass(frozen=True)
class Qdldl(DirectSolver):
    """Sparse LDLᵀ without pivoting, by QDLDL, with a static regularisation that refinement removes."""

    library: ClassVar[str] = "qdldl"
    install: ClassVar[str] = "pip install qdldl"
    reports_inertia: ClassVar[bool] = True
    shifts: ClassVar[tuple[Shift, ...]] = QUASI_DEFINITE

    def make_backend(self, scaled: ScaledSystem) -> Backend:
        return _QdldlFactors(scaled)


class _QdldlFactors:
    def __init__(self, scaled: ScaledSystem) -> None:
        import qdldl
        from scipy import sparse

        self._upper = Rearranged(scaled.shifted, lambda matrix: sparse.csc_matrix(sparse.triu(matrix)))
        # The constructor also factors, and leaks its arrays at a zero pivot: give it the identity.
        identity = self._upper.refreshed()
        identity.data[:] = 0.0
        identity.data[identity.indptr[1:] - 1] = 1.0
        self._solver = qdldl.Solver(identity, upper=True)

    def factor(self) -> int:
        self._solver.update(self._upper.refreshed(), upper=True)
        pivots = self._solver.factors()[1]
        if not (pivots.all() and np.isfinite(pivots).all()):  # `update` stops at a zero pivot in silence
            raise Breakdown
        return int(np.count_nonzero(pivots < 0.0))

    def solve(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)
