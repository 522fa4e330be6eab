"""Intel MKL's PARDISO, through pypardiso. The numbers of iparm count from 1, as in its Fortran manual.

PARDISO pivots only within a supernode, and perturbs a pivot that is too small, which spoils the
inertia. Its weighted matching does not prevent that here, so the matrix is made quasi-definite.
"""

import copy
import threading
import weakref
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from docpcore.plugin import Array

from ..general import Backend, Breakdown
from ..scaling import ScaledSystem, Shift
from .base import QUASI_DEFINITE, DirectSolver, Rearranged

# pypardiso warns of crashes when its solvers call the library together. A finaliser may re-enter.
_LOCK = threading.RLock()

_SYMMETRIC_INDEFINITE = -2
_ANALYSE, _FACTOR, _SOLVE = 11, 22, 33
_SETTINGS = {
    1: 1,  # no defaults
    2: 0,  # minimum degree ordering
    10: 14,  # perturb pivots below 1e-14
    21: 1,  # Bunch–Kaufman pivoting
}
_PERTURBED_PIVOTS, _NEGATIVE_EIGENVALUES = 14, 23
_OUT_OF_MEMORY = (-2, -9)


@dataclass(frozen=True)
class Pardiso(DirectSolver):
    """Supernodal sparse LDLᵀ with Bunch–Kaufman pivots, by Intel MKL's PARDISO."""

    library: ClassVar[str] = "pypardiso"
    install: ClassVar[str] = "pip install pypardiso"
    reports_inertia: ClassVar[bool] = True
    shifts: ClassVar[tuple[Shift, ...]] = QUASI_DEFINITE

    def make_backend(self, scaled: ScaledSystem) -> Backend:
        return _PardisoFactors(scaled)


class _PardisoFactors:
    def __init__(self, scaled: ScaledSystem) -> None:
        import pypardiso
        from scipy import sparse

        self._upper = Rearranged(scaled.shifted, lambda matrix: sparse.triu(matrix, format="csr"))
        # A new PyPardisoSolver would search the disk for MKL again.
        solver = self._solver = copy.copy(pypardiso.ps)
        solver.pt, solver.iparm, solver.msglvl = np.zeros_like(solver.pt), np.zeros_like(solver.iparm), 0
        solver.set_matrix_type(_SYMMETRIC_INDEFINITE)
        for number, value in _SETTINGS.items():
            solver.set_iparm(number, value)
        self._error, self._matrix = pypardiso.pardiso_wrapper.PyPardisoError, self._upper.refreshed()
        weakref.finalize(self, _release, solver).atexit = False
        self._call(_ANALYSE)

    def factor(self) -> int:
        self._upper.refreshed()
        self._call(_FACTOR)
        if self._solver.get_iparm(_PERTURBED_PIVOTS):
            raise Breakdown
        return int(self._solver.get_iparm(_NEGATIVE_EIGENVALUES))

    def solve(self, rhs: Array) -> Array:
        return self._call(_SOLVE, rhs)

    def _call(self, phase: int, rhs: Array | None = None) -> Array:
        """pypardiso's `factorize` and `solve` cannot factor without a new analysis."""
        self._solver.set_phase(phase)
        try:
            with _LOCK:
                return self._solver._call_pardiso(self._matrix, np.zeros(self._matrix.shape[0]) if rhs is None else rhs)
        except self._error as error:
            if error.value in _OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise Breakdown from error


def _release(solver: Any) -> None:
    with _LOCK:
        if solver.pt.any():
            solver.free_memory(everything=True)  # all that this one handle holds
