"""Sequential MUMPS, through python-mumps. The numbers of ICNTL and INFOG count from 1, as in its manual."""

import threading
import weakref
from dataclasses import dataclass
from typing import Any, ClassVar

from docpcore.plugin import Array

from ..general import Backend, Breakdown
from ..scaling import ScaledSystem
from .base import DirectSolver, Rearranged

# MUMPS keeps state in Fortran modules, which all its instances share. A finaliser may re-enter.
_LOCK = threading.RLock()

_CONTROLS = {
    6: 0,  # no matching, and
    12: 1,  # no compressed ordering: the analysis must hold for any values
    8: 0,  # the matrix is scaled already
    13: 1,  # no ScaLAPACK at the root, which would leave pivots out of the count
    14: 100,  # per cent more room, for delayed pivots; python-mumps doubles it at need
}
_NEGATIVE_PIVOTS = 12
_OUT_OF_MEMORY = (-5, -7, -13)


@dataclass(frozen=True)
class Mumps(DirectSolver):
    """Multifrontal sparse LDLᵀ with 1×1 and 2×2 pivots, by MUMPS."""

    library: ClassVar[str] = "mumps.mumps"
    install: ClassVar[str] = "apt install libmumps-seq-dev && pip install python-mumps"
    reports_inertia: ClassVar[bool] = True

    def make_backend(self, scaled: ScaledSystem) -> Backend:
        return _MumpsFactors(scaled)


class _MumpsFactors:
    def __init__(self, scaled: ScaledSystem) -> None:
        import mumps
        from scipy import sparse

        self._upper = Rearranged(scaled.shifted, lambda matrix: sparse.triu(matrix, format="csc"))
        self._context, self._error = mumps.Context(), mumps.MUMPSError
        weakref.finalize(self, _release, self._context).atexit = False
        with _LOCK:
            self._context.set_matrix(self._upper.refreshed(), symmetric=True)
        for number, value in _CONTROLS.items():
            self._context.mumps_instance.icntl[number] = value
        self._call(self._context.analyze, ordering="amd")

    def factor(self) -> int:
        self._context.data[:] = self._upper.refreshed().data  # the array that MUMPS points to
        self._call(self._context.factor, reuse_analysis=True)
        return int(self._context.mumps_instance.infog[_NEGATIVE_PIVOTS])

    def solve(self, rhs: Array) -> Array:
        return self._call(self._context.solve, b=rhs.copy(), overwrite_b=True)

    def _call(self, phase: Any, **options: Any) -> Any:
        try:
            with _LOCK:
                return phase(**options)
        except self._error as error:
            if error.error in _OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise Breakdown from error


def _release(context: Any) -> None:
    """The instance frees its memory as it is dropped; `Context.__exit__` would run the last job again."""
    with _LOCK:
        context.mumps_instance = None
