"""The linear system of one Newton step."""

from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array, Indices
from .layout import Layout
from .native.marks import is_compiled, scalar_kernel
from .native.shared import Shared
from .stage_matrix import StageMatrix

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from .assembly import Assembly


def require_shapes(layout: Layout, hessian: StageMatrix, dynamics: StageMatrix, jacobian: StageMatrix) -> None:
    """Compiled code trusts them."""
    heights = {"hessian": layout.n_variables, "dynamics": layout.n_dynamics, "jacobian": layout.n_constraints}
    for (name, height), matrix in zip(heights.items(), (hessian, dynamics, jacobian), strict=True):
        if (matrix.horizon, matrix.shape) != (layout.horizon, shape := (height, layout.n_variables)):
            raise ValueError(
                f"For {layout}, `{name}` needs {layout.horizon} stages and the shape {shape}; "
                f"it has {matrix.horizon} and {matrix.shape}."
            )


class NewtonSystem(Shared, public=True):
    """The symmetric linear system of one Newton step, with `size` unknowns:

        ⎡ H + δI + Gᵀ diag(weights) G    Āᵀ    G_eᵀ ⎤ ⎡ d ⎤      n_variables
        ⎢ Ā                              0     0    ⎥ ⎢ λ ⎥      n_dynamics
        ⎣ G_e                            0    −Γ    ⎦ ⎣ ν ⎦      one for each of `equalities`

    H is `hessian`, and may be indefinite. Ā is `dynamics` less the next state: (Ād)ᵏ = Aᵏdᵏ − d_xᵏ⁺¹.
    G = (I; C), with C = `jacobian`, has the rows of `Layout`. `weights` >= 0 has an entry for each, and spans
    many orders of magnitude. G_e is the rows listed in `equalities`, and need not have full rank.

    δ is `primal_regularization`. The diagonal Γ is `dual_regularization`, but 0 for a fixed entry of x⁰
    (a row below nx), which like the dynamics always has full rank.

    The caller rewrites the values in place, and keeps the patterns. `revision` changes whenever `equalities`
    does, and `size` may change with it. `matrix()` assembles all this for a solver that ignores the stages.
    """

    layout: Layout
    hessian: StageMatrix
    dynamics: StageMatrix
    jacobian: StageMatrix
    weights: Array
    primal_regularization: float
    dual_regularization: float
    revision: int
    size: int
    _room: Indices  # for the equalities

    def __init__(self, layout: Layout, hessian: StageMatrix, dynamics: StageMatrix, jacobian: StageMatrix) -> None:
        require_shapes(layout, hessian, dynamics, jacobian)
        self.layout, self.hessian, self.dynamics, self.jacobian = layout, hessian, dynamics, jacobian
        self.weights = np.zeros(layout.n_rows)  # >= 0; λ/w for an inequality
        self._room = np.zeros(layout.n_rows, dtype=np.int64)
        self.size = layout.n_variables + layout.n_dynamics
        self._assemblies: dict[bool, Assembly] = {}
        self._assembled = 0

    @property
    def equalities(self) -> Indices:
        rows = self._room[: self.size - self.layout.n_variables - self.layout.n_dynamics]
        return rows if is_compiled() else rows.copy()

    @equalities.setter
    def equalities(self, rows: Indices) -> None:
        self.set_equalities(rows)

    def set_equalities(self, rows: Indices) -> None:
        """Choose the equality rows, in ascending order."""
        self._take_equalities(rows if is_compiled() else np.ascontiguousarray(rows, dtype=np.int64))

    @scalar_kernel
    def _take_equalities(self, rows: Indices) -> None:
        if rows.size > self._room.size:
            raise ValueError("there are more equalities than rows")
        for row in rows:
            if not 0 <= row < self._room.size:
                raise ValueError("an equality is not among the rows")
        before, same = self.equalities, self.equalities.size == rows.size
        for e in range(rows.size if same else 0):
            same &= rows[e] == before[e]
        if not same:
            self._room[: rows.size] = rows
            self.size += rows.size - before.size
            self.revision += 1

    @scalar_kernel
    def set_equal_limits(self, lower: Array, upper: Array) -> None:
        """The equalities are the rows whose limits are equal."""
        room, before, count, same = self._room, self.equalities.size, 0, True
        if lower.size != upper.size or lower.size > room.size:
            raise ValueError("the limits do not have the system's size")
        for row in range(lower.size):
            if lower[row] == upper[row]:
                same &= count < before and room[count] == row
                room[count] = row
                count += 1
        self.size += count - before
        self.revision += not same or count != before

    def split(self, vector: Array) -> tuple[Array, Array, Array]:
        """Views of the parts d, λ and ν."""
        n = self.layout.n_variables
        m = n + self.layout.n_dynamics
        return vector[:n], vector[n:m], vector[m : self.size]

    def matrix(self, *, full: bool = False) -> "csc_array":
        """The whole symmetric matrix. Within a revision it is one object, whose values are refreshed.

        With `full`, Cᵀ diag(weights) C is not formed. Each constraint row gets one more unknown, after
        ν, with the row √weight · C, the diagonal −1 and a zero right-hand side.
        """
        if self._assembled != self.revision:
            self._assemblies, self._assembled = {}, self.revision
        if full not in self._assemblies:
            from .assembly import Assembly

            self._assemblies[full] = Assembly(self, full)
        return self._assemblies[full].refresh()
