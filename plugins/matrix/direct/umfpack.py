"""UMFPACK, through CVXOPT, which frees each factorisation when its handle is dropped."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from docpcore.plugin import Array

from ..general import Backend, Breakdown
from ..scaling import ScaledSystem
from .base import DirectSolver


@dataclass(frozen=True)
class Umfpack(DirectSolver):
    """Multifrontal sparse LU with threshold pivoting, by UMFPACK."""

    library: ClassVar[str] = "cvxopt.umfpack"
    install: ClassVar[str] = "pip install cvxopt"

    def make_backend(self, scaled: ScaledSystem) -> Backend:
        return _UmfpackFactors(scaled)


class _UmfpackFactors:
    def __init__(self, scaled: ScaledSystem) -> None:
        from cvxopt import matrix, spmatrix, umfpack

        self._library, self._dense, self._source = umfpack, matrix, scaled.shifted
        # CVXOPT keeps explicit zeros and sorts by column and row, so its values lie as SciPy's do.
        entries = self._source.tocoo()
        rows, columns = (matrix(index.astype(np.intp)) for index in entries.coords)
        self._matrix = spmatrix(matrix(entries.data), rows, columns, entries.shape)
        self._symbolic = umfpack.symbolic(self._matrix)

    def factor(self) -> None:
        self._matrix.V = self._dense(self._source.data)
        try:
            self._numeric = self._library.numeric(self._matrix, self._symbolic)
        except ArithmeticError as error:  # exactly singular
            raise Breakdown from error

    def solve(self, rhs: Array) -> Array:
        solution = self._dense(rhs)
        self._library.solve(self._matrix, self._numeric, solution)
        return np.asarray(solution).ravel()
