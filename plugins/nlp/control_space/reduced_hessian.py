"""Products with the Hessian of the reduced cost, ZᵀHZ, where Z = ∂y/∂v and H = ∇²(cost + λᵀf)."""

import numpy as np

from docpcore.native import Array2, Array3, Entries, kernel
from docpcore.plugin import Array

from .reduced_cost import ReducedCost
from .sweeps import OPEN_LOOP, adjoint, tangent


class ReducedHessian:
    """Fixed entries of v have zero rows; a vector must be zero in them."""

    def __init__(self, cost: ReducedCost) -> None:
        self._cost, self._matrix = cost, cost.new_hessian()
        layout = cost.layout
        self._change, self._force = np.zeros((2, layout.n_variables))
        self._costates, self._stage_work = np.zeros((layout.horizon, layout.nx)), np.zeros(layout.nz)
        self.movable = np.zeros(cost.size)

    def update(self) -> bool:
        """Take the second derivatives at the iterate. False if they are not finite."""
        cost = self._cost
        self.movable[:] = cost.lower < cost.upper
        return cost.hessian(cost.duals, self._matrix)

    def multiply(self, vector: Array, out: Array) -> None:
        self.multiply_rows(vector[None], out[None])

    def multiply_rows(self, vectors: Array, out: Array) -> None:
        """The product with each row of `vectors`, which may be `out` itself."""
        a, h = self._cost.point.dynamics, self._matrix
        _multiply(
            a.stages, a.entries, h.data, h.entries, h.sparsity.stage.size, self.movable, vectors, out,
            self._cost.gains, self._change, self._force, self._costates, self._stage_work,
        )  # fmt: skip


@kernel
def _multiply(
    a: Array2,
    a_entries: Entries,
    h: Array,
    h_entries: Entries,
    count: int,
    movable: Array,
    vectors: Array2,
    out: Array2,
    gains: Array3,
    change: Array,
    force: Array,
    costates: Array2,
    q: Array,
) -> None:
    """A sweep forwards for Z, the product with H, and the adjoint sweep for Zᵀ."""
    horizon = a.shape[0]
    for m in range(vectors.shape[0]):
        tangent(a, a_entries, gains, False, vectors[m], change)
        force[:] = 0.0
        for k in range(horizon + 1):
            first, last = (0, count) if k < horizon else (count, h_entries.shape[1])
            source, target, values = change[k * q.size :], force[k * q.size :], h[k * count - first :]
            for e in range(first, last):
                row, column = h_entries[0, e], h_entries[1, e]
                target[row] += values[e] * source[column]
                if row != column:
                    target[column] += values[e] * source[row]
        adjoint(force, a, a_entries, change, movable, movable, gains, OPEN_LOOP, costates, out[m], q)
        for i in range(movable.size):
            out[m, i] *= movable[i]
