"""The QP as a library sees it: minimise ½ xᵀPx + qᵀx subject to lower <= Mx <= upper, with M = (Ā; I; C).

The rows of M are in the order of `Duals.data`, and the multipliers y have its signs: Px + q + Mᵀy = 0.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_matrix

from docpcore.plugin import Array, Indices, QPStatus, QuadraticProgram


class Refreshed:
    """A CSC matrix of a fixed pattern, whose entry e is `values[sources[e]]`."""

    def __init__(self, rows: Indices, columns: Indices, sources: Indices, shape: tuple[int, int]) -> None:
        order = np.lexsort((rows, columns))
        starts = np.append(0, np.cumsum(np.bincount(columns, minlength=shape[1])))
        self._matrix = csc_matrix((np.zeros(order.size), rows[order], starts), shape=shape)
        self._sources = sources[order]

    @classmethod
    def from_rows(cls, matrix: csc_matrix, rows: Indices, signs: Array | None = None) -> "Refreshed":
        """Some rows of a matrix. One of negative sign reads the negated values, which follow the others."""
        numbered = csc_matrix((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), shape=matrix.shape)
        chosen = numbered.tocsr()[rows].tocoo()
        offsets = 0 if signs is None else matrix.nnz * (signs[chosen.row] < 0)
        return cls(chosen.row, chosen.col, chosen.data - 1 + offsets, chosen.shape)

    def refresh(self, values: Array) -> csc_matrix:
        np.take(values, self._sources, out=self._matrix.data)
        return self._matrix


class ConstraintMatrix:
    def __init__(self, qp: QuadraticProgram) -> None:
        layout, self._qp = qp.layout, qp
        n, m = layout.n_variables, layout.n_dynamics
        (a_rows, a_columns), (c_rows, c_columns) = qp.dynamics.coordinates(), qp.jacobian.coordinates()
        next_states = layout.states(np.arange(n, dtype=float))[1:].ravel().astype(np.int64)
        rows = np.concatenate([a_rows, m + n + c_rows, np.arange(m + n)])
        columns = np.concatenate([a_columns, c_columns, next_states, np.arange(n)])
        self._identities = np.append(-np.ones(m), np.ones(n))
        self._matrix = Refreshed(rows, columns, np.arange(rows.size), (m + layout.n_rows, n))

    def refresh(self) -> csc_matrix:
        qp = self._qp
        return self._matrix.refresh(np.concatenate([qp.dynamics.data, qp.jacobian.data, self._identities]))


@dataclass(frozen=True)
class SparseQP:
    """A matrix stays one object for as long as its pattern stays the same."""

    hessian: csc_matrix  # the upper triangle of P
    gradient: Array
    matrix: csc_matrix
    lower: Array
    upper: Array
    bounds: slice  # the rows of I
    estimate: Array  # of y; that of x is zero


class Answer(NamedTuple):
    """SOLVED means only that `x` and `y` are the library's best; FAILED, that it has none."""

    status: QPStatus
    iterations: int
    x: Array = np.empty(0)
    y: Array = np.empty(0)


class QPLibrary(Protocol):
    def solve(self, qp: SparseQP, tolerance: float, seconds: float) -> Answer: ...
