"""Products with the Hessian of the reduced cost, ZᵀHZ, where Z = ∂y/∂v and H = ∇²(cost + λᵀf)."""

import numpy as np

from docpcore.plugin import Array

from . import sweeps
from .reduced_cost import ReducedCost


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
        """A sweep forwards for Z, and the adjoint sweep for Zᵀ."""
        cost, a = self._cost, self._cost.point.dynamics
        sweeps.tangent(a.stages, a.entries, cost.gains, False, vector, self._change)
        self._force.fill(0.0)
        self._matrix.add_product(self._change, self._force)
        sweeps.adjoint(
            self._force, a.stages, a.entries, cost.y, cost.lower, cost.upper,
            cost.gains, sweeps.OPEN_LOOP, self._costates, out, self._stage_work,
        )  # fmt: skip
        out *= self.movable
