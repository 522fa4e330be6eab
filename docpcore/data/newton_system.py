"""The linear system of one Newton step."""

from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array, Indices
from .layout import Layout
from .stage_matrix import StageMatrix

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from .assembly import Assembly


class NewtonSystem:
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

    def __init__(self, layout: Layout, hessian: StageMatrix, dynamics: StageMatrix, jacobian: StageMatrix) -> None:
        self.layout, self.hessian, self.dynamics, self.jacobian = layout, hessian, dynamics, jacobian
        self.weights = np.zeros(layout.n_rows)  # >= 0; λ/w for an inequality
        self.primal_regularization = 0.0
        self.dual_regularization = 0.0
        self.equalities: Indices = np.empty(0, dtype=np.int64)
        self.revision = 0
        self.size = layout.n_variables + layout.n_dynamics
        self._assemblies: dict[bool, Assembly] = {}

    def set_equalities(self, rows: Indices) -> None:
        """Choose the equality rows, in ascending order."""
        if rows.size != self.equalities.size or (rows != self.equalities).any():
            self.equalities = np.array(rows, dtype=np.int64)
            self.size = self.layout.n_variables + self.layout.n_dynamics + rows.size
            self.revision += 1
            self._assemblies.clear()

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
        if full not in self._assemblies:
            from .assembly import Assembly

            self._assemblies[full] = Assembly(self, full)
        return self._assemblies[full].refresh()
