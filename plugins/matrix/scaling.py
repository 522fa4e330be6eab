"""The Newton system as a scaled saddle matrix, for solvers that know nothing of stages.

    S K S = ⎡ W   Bᵀ ⎤      W: the Hessian with the weights
            ⎣ B   −Γ ⎦      B: the dynamics, the equalities and, in the full form, the weighted rows

S is diagonal, and makes every entry at most 1, so that a shift has one meaning in any units.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from docpcore.plugin import Array, NewtonSystem

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Shift(NamedTuple):
    """Static regularisation of the scaled matrix: added to W, and to Γ by kind of row."""

    primal: float
    independent: float  # the dynamics and the fixed entries of x⁰, which always have full rank
    dependent: float  # every other row


class ScaledSystem:
    """`matrix` is S K S, and `shifted` is that with a `Shift`. Both serve for one `system.revision`."""

    def __init__(self, system: NewtonSystem, full: bool) -> None:
        self._system, self._full = system, full
        self.revision, self.n_primal = system.revision, system.layout.n_variables
        pattern = system.matrix(full=full)
        self.matrix: csc_array = pattern.copy()
        self.shifted: csc_array = pattern.copy()
        self.size = pattern.shape[0]
        self.scale = np.ones(self.size)
        self._rows = pattern.indices.astype(np.intp)
        self._columns = np.repeat(np.arange(self.size), np.diff(pattern.indptr))
        self._diagonal = np.flatnonzero(self._rows == self._columns)
        self._first_dependent = system.size - np.count_nonzero(system.equalities >= system.layout.nx)
        # The entries of W, and those of Bᵀ.
        self._in_hessian = np.flatnonzero(np.maximum(self._rows, self._columns) < self.n_primal)
        self._in_rows = np.flatnonzero((self._rows < self.n_primal) & (self._columns >= self.n_primal))

    def refresh(self) -> bool:
        """Take the system's present values; False if one is not finite."""
        values = self._system.matrix(full=self._full).data
        sizes = np.abs(values)
        if not np.isfinite(sizes.max()):
            return False
        n, scale, rows = self.n_primal, self.scale, self._in_rows
        largest = np.zeros(self.size)
        np.maximum.at(largest, self._columns[self._in_hessian], sizes[self._in_hessian])
        scale[:n] = 1.0 / np.sqrt(np.maximum(largest[:n], self._usual_curvature(largest[:n])))
        largest[n:] = np.sqrt(sizes[self._diagonal[n:]])
        np.maximum.at(largest, self._columns[rows], sizes[rows] * scale[self._rows[rows]])
        scale[n:] = 1.0 / np.where(largest[n:] > 0.0, largest[n:], scale[:n].max())
        np.multiply(values * scale[self._rows], scale[self._columns], out=self.matrix.data)
        return True

    def _usual_curvature(self, curvatures: Array) -> float:
        """What a variable with little curvature of its own is taken to get from others, through B."""
        present = curvatures[curvatures > 0.0]
        return float(np.exp(np.log(present).mean())) if present.size else 1.0

    def shift(self, shift: Shift) -> None:
        data, diagonal = self.shifted.data, self._diagonal
        data[:] = self.matrix.data
        data[diagonal[: self.n_primal]] += shift.primal
        data[diagonal[self.n_primal : self._first_dependent]] -= shift.independent
        data[diagonal[self._first_dependent :]] -= shift.dependent

    def residual_weights(self, rhs: Array) -> Array:
        """Weights under which a scaled residual is relative to `rhs`, both with and without the scaling."""
        unscale, own = 1.0 / self.scale, self._system.size
        if self.size > own:  # an extra row's residual enters the caller's system times √weight · C
            unscale[own:] *= unscale[own:] * unscale[: self.n_primal].min()
        return np.maximum(1.0 / np.abs(rhs).max(), unscale / np.abs(rhs * unscale).max())
