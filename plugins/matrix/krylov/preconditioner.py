"""The augmented Lagrangian preconditioner: block diagonal and positive definite.

    K = ⎡ W   Bᵀ ⎤        P = ⎡ W + Bᵀ D⁻¹ B    0 ⎤        D = Γ + εI
        ⎣ B   −Γ ⎦            ⎣ 0               D ⎦

For a small ε the first block is positive definite if W is so on the null space of B. It is banded,
and LAPACK factors it completely. The eigenvalues of P⁻¹K gather at 1 and −1 as ε falls.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from docpcore.native import Array2, kernel
from docpcore.plugin import Array

from ..general import Breakdown
from ..scaling import ScaledSystem

# Tried in turn until the first block has a Cholesky factor: a factor on ε, and a share of the block's
# diagonal to add to it, against rounding error.
_ATTEMPTS = ((1.0, 1e-15), (1.0, 1e-13), (1e-3, 1e-15), (1e-3, 1e-13))


class Preconditioner:
    """The factor L of P = LLᵀ."""

    def __init__(self, scaled: ScaledSystem, softness: float) -> None:
        self._matrix, self._n, self._softness = scaled.matrix, scaled.n_primal, softness
        starts, rows = self._matrix.indptr[:-1], self._matrix.indices
        last_variable = np.maximum.reduceat(np.where(rows < self._n, rows, 0), starts)
        self._width = int((last_variable - rows[starts]).max())
        self._band = np.zeros((self._n, self._width + 1))  # entry (i, j) of the first block is [j, i − j]

    def factor(self) -> None:
        matrix, band = self._matrix, self._band
        gamma = -matrix.diagonal()[self._n :]
        for hardening, boost in _ATTEMPTS:
            dual = gamma + hardening * self._softness
            band[:] = 0.0
            _fill_band(matrix.indptr, matrix.indices, matrix.data, dual, band)
            band[:, 0] += boost * np.maximum(band[:, 0], 1.0)
            self._root, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                self._dual_root = np.sqrt(dual)
                return
        raise Breakdown

    def forward(self, vector: Array) -> Array:
        """L⁻¹ vector."""
        return self._divide(vector, transposed=False)

    def backward(self, vector: Array) -> Array:
        """L⁻ᵀ vector."""
        return self._divide(vector, transposed=True)

    def _divide(self, vector: Array, transposed: bool) -> Array:
        primal = blas.dtbsv(self._width, self._root, vector[: self._n], lower=1, trans=transposed)
        return np.concatenate([primal, vector[self._n :] / self._dual_root])


@kernel
def _fill_band(starts: NDArray[np.int32], rows: NDArray[np.int32], values: Array, dual: Array, band: Array2) -> None:
    n = band.shape[0]
    for j in range(n):
        for e in range(starts[j], starts[j + 1]):
            if j <= rows[e] < n:
                band[j, rows[e] - j] = values[e]
    for j in range(dual.size):
        end = starts[n + j + 1] - 1  # the column is a row of B, and then the diagonal entry
        for e in range(starts[n + j], end):
            share = values[e] / dual[j]
            for f in range(e, end):
                band[rows[e], rows[f] - rows[e]] += share * values[f]
