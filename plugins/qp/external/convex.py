"""A Hessian P with positive semidefinite blocks, for a QP with the same solution.

P = H + δI + T, where the quadratic behind T is constant on the feasible set:

    ½ ρ ‖G_e d − limit‖²  +  ½ Σ ( ‖A dᵏ + bᵏ‖²_V⁺ − ‖d_xᵏ⁺¹‖²_V⁺ ).

V is the Riccati recursion's value function. That leaves stage k with the block LLᵀ, where L holds the
controls' columns of the Cholesky factor of H + AᵀV⁺A. δ is zero unless H is singular or indefinite on
the null space; the caller removes it by proximal rounds.

The recursion is this module's own, since it solves nothing: its output is every V and every LLᵀ, which a
matrix solver's protocol does not give, and which the control-space sweep does not keep.
"""

import numpy as np

from docpcore.native import Array3, kernel, largest
from docpcore.plugin import Array, QuadraticProgram, Sparsity, StageMatrix

# In units of H's largest entry. The least δ that will do is taken, and the least ρ for it.
_SHIFTS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)
_PENALTIES = (0.0, 1e-2, 1.0, 1e2, 1e4, 1e6)
_NOISE = 1e-13  # of a pivot or eigenvalue, as a share of the diagonal


class ConvexHessian:
    """After `update`, `matrix` is P: the QP's own H if its blocks are convex, and dense blocks otherwise."""

    def __init__(self, qp: QuadraticProgram) -> None:
        self._qp, self.matrix = qp, qp.hessian
        self._dense: StageMatrix | None = None

    def update(self) -> bool:
        qp = self._qp
        blocks = qp.hessian.blocks()
        self.matrix, self._penalty = qp.hessian, 0.0
        if all(map(_semidefinite, blocks)):
            return True
        unit, equal = largest(qp.hessian.data), qp.lower == qp.upper
        dynamics, squares = qp.dynamics.blocks()[0], self._equality_squares(equal)
        penalties = _PENALTIES if equal[qp.layout.nx :].any() else _PENALTIES[:1]
        for delta in _SHIFTS:
            for rho in penalties:
                stages, final = (
                    h + unit * (rho * square + delta * np.eye(h.shape[1]))
                    for h, square in zip(blocks, squares, strict=True)
                )
                if self._spread(stages, final[0], dynamics):
                    self._penalty = unit * rho
                    return True
        return False

    def _equality_squares(self, equal: np.ndarray) -> list[Array]:
        """The blocks of G_eᵀG_e, without the rows that fix x⁰."""
        layout, weights = self._qp.layout, equal.astype(float)
        weights[: layout.nx] = 0.0
        self._penalized = weights
        bounds = layout.stages(weights), layout.states(weights)[-1:]
        rows = layout.stage_constraints(weights), layout.final_constraints(weights)[None]
        return [
            c.transpose(0, 2, 1) @ (w[:, :, None] * c) + b[:, :, None] * np.eye(b.shape[1])
            for c, w, b in zip(self._qp.jacobian.blocks(), rows, bounds, strict=True)
        ]

    def _spread(self, stages: Array3, final: Array, dynamics: Array3) -> bool:
        qp, layout = self._qp, self._qp.layout
        nx, nz = layout.nx, layout.nz
        self._values = np.zeros((layout.horizon + 1, nx, nx))
        self._values[-1] = final
        if not _riccati(stages, dynamics, self._values, np.zeros((2, nz, nz))):
            return False
        # V⁰ stays in the first block. Its rows for the fixed entries of x⁰ are constants or linear terms.
        free = qp.lower[:nx] < qp.upper[:nx]
        self._removed = self._values[0] * ~np.outer(free, free)
        first = self._values[0] - self._removed
        if not _semidefinite(first[None]):
            return False
        stages[0, :nx, :nx] += first
        if self._dense is None:
            sparsity = Sparsity.from_masks(np.tri(nz), np.eye(nx))
            self._dense = StageMatrix(layout.horizon, sparsity, symmetric=True)
        self.matrix = self._dense
        self.matrix.set_blocks(stages, np.zeros((nx, nx)))
        return True

    def gradient_change(self, defects: Array, limits: Array) -> Array:
        """The linear part of T, for these b and these limits of the equalities."""
        qp, nx, n = self._qp, self._qp.layout.nx, self._qp.layout.n_variables
        if self.matrix is qp.hessian:
            return np.zeros(n)
        pulls = -self._penalty * np.where(self._penalized, limits, 0.0)
        change = pulls[:n]
        qp.jacobian.add_transposed_product(pulls[n:], change)
        qp.dynamics.add_transposed_product(self._weighted(defects.reshape(-1, nx)), change)
        change[:nx] += self._removed @ np.where(qp.lower[:nx] == qp.upper[:nx], limits[:nx], 0.0)
        return change

    def costate_change(self, step: Array) -> Array | float:
        """λ less the convex QP's λ: V⁺d_x⁺."""
        if self.matrix is self._qp.hessian:
            return 0.0
        return self._weighted(self._qp.layout.states(step)[1:])

    def _weighted(self, states: Array) -> Array:
        return np.einsum("kij,kj->ki", self._values[1:], states).ravel()


def _semidefinite(blocks: Array) -> bool:
    """By Cholesky's method at a unit diagonal, so that a large entry hides no small negative eigenvalue."""
    diagonal = np.einsum("kii->ki", blocks)
    if (diagonal < 0.0).any() or blocks[diagonal == 0.0].any():
        return False
    roots = np.sqrt(np.where(diagonal > 0.0, diagonal, 1.0))
    try:
        np.linalg.cholesky(blocks / roots[:, :, None] / roots[:, None, :] + _NOISE * np.eye(blocks.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True


@kernel
def _riccati(stages: Array3, dynamics: Array3, values: Array3, work: Array3) -> bool:
    """Fill `values` from its last entry and replace each block by LLᵀ. False at a bad pivot."""
    nx, nz = dynamics.shape[1:]
    g, va = work[0], work[1]
    for k in range(stages.shape[0] - 1, -1, -1):
        a, block = dynamics[k], stages[k]
        for i in range(nx):
            for j in range(nz):
                va[i, j] = 0.0
                for m in range(nx):
                    va[i, j] += values[k + 1, i, m] * a[m, j]
        for i in range(nz):
            for j in range(i + 1):
                g[i, j] = block[i, j]
                block[i, j] = 0.0
                for m in range(nx):
                    g[i, j] += a[m, i] * va[m, j]
        for p in range(nz - 1, nx - 1, -1):
            if not _NOISE * abs(block[p, p]) < g[p, p] < np.inf:
                return False
            for i in range(p + 1):
                for j in range(i + 1):
                    product = g[p, i] * g[p, j] / g[p, p]
                    block[i, j] += product
                    if i < p:
                        g[i, j] -= product
        for i in range(nx):
            for j in range(i + 1):
                values[k, i, j] = values[k, j, i] = g[i, j]
    return True
