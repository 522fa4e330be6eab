"""The directions of a backward sweep. They differ in what weighs the curvature of the dynamics.

Pantoja's Newton step    the costates; the step is made open-loop through the linearised dynamics
DDP                      the value function's gradient; the step is applied with feedback
Gauss–Newton DDP         nothing; the step is applied with feedback
"""

import numpy as np

from docpcore.plugin import Array, Duals, require_memory

from .. import sweeps
from ..reduced_cost import ReducedCost
from ..riccati import Riccati
from .shifted import Shifted


class _Sweeping(Shifted):
    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self.hessian = cost.new_hessian()
        self.riccati = Riccati(cost, self.hessian)

    def solve(self, shift: float, step: Array) -> bool:
        return self.riccati.sweep(self.cost.full_gradient, shift, step)

    def curvature(self) -> float:
        return self.riccati.last_curvature()


class Pantoja(_Sweeping):
    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self._change = np.zeros_like(cost.y)

    def update(self) -> bool:
        return self.cost.hessian(self.cost.duals, self.hessian)

    def solve(self, shift: float, step: Array) -> bool:
        if not super().solve(shift, step):
            return False
        a = self.cost.point.dynamics
        sweeps.tangent(a.stages, a.entries, self.cost.gains, True, step, self._change)
        return True


class GaussNewtonDdp(_Sweeping):
    patience = 50

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self._no_costates = Duals(cost.layout)

    def update(self) -> bool:
        self.cost.feedback = True
        return self.cost.hessian(self._no_costates, self.hessian)


class FullDdp(GaussNewtonDdp):
    """V_x is known only within the sweep, so each ∇²fᵢ is evaluated beforehand, with a unit costate."""

    patience = 15

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self._weights, self._part = Duals(cost.layout), cost.program.new_hessian()
        nx = cost.layout.nx
        require_memory(
            nx * self._part.stages.nbytes,
            "The second derivatives of the dynamics",
            "Set the option gauss_newton, or use nlp = stagewise_newton.",
        )
        self._tensor = np.zeros((nx, *self._part.stages.shape))
        self.riccati.tensor_entries = self._part.entries
        self._units, self._mixture = np.eye(nx), np.random.default_rng(0).uniform(1.0, 2.0, nx)

    def reset(self) -> None:
        super().reset()
        self._linear = True  # so far

    def update(self) -> bool:
        # One evaluation shows that linear dynamics have no curvature: a random mixture does not cancel.
        self._linear = self._linear and self._weigh(self._mixture) and not self._part.stages.any()
        self.riccati.tensor = tensor = self._tensor[:0] if self._linear else self._tensor
        for i in range(len(tensor)):
            if not self._weigh(self._units[i]):
                return False
            tensor[i] = self._part.stages
        return super().update()

    def _weigh(self, costate: Array) -> bool:
        self._weights.costates[:] = costate
        return self.cost.program.hessian(self.cost.point, self._weights, self._part, 0.0)
