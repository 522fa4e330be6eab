"""The directions of a backward sweep. They differ in what weighs the curvature of the dynamics.

Pantoja's Newton step    the costates; the step is made open-loop through the linearised dynamics
DDP                      the value function's gradient; the step is applied with feedback
Gauss–Newton DDP         nothing; the step is applied with feedback
"""

import numpy as np

from docpcore.plugin import Array, Duals, Pattern, require_memory

from .. import sweeps
from ..reduced_cost import ReducedCost
from ..riccati import BackwardSweep
from .shifted import Shifted


class _Sweeping(Shifted):
    def __init__(self, cost: ReducedCost, tensor_pattern: Pattern | None = None) -> None:
        super().__init__(cost)
        self.hessian = cost.new_hessian()
        self.riccati = BackwardSweep(cost, cost.full_gradient, self.hessian, tensor_pattern)

    def solve(self, shift: float, step: Array) -> bool:
        return self.riccati.sweep(shift, step)

    def curvature(self) -> float:
        return self.riccati.curvature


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
    feedback = True
    patience = 50

    def __init__(self, cost: ReducedCost, tensor_pattern: Pattern | None = None) -> None:
        super().__init__(cost, tensor_pattern)
        self._no_costates = Duals(cost.layout)

    def update(self) -> bool:
        return self.cost.hessian(self._no_costates, self.hessian)


class FullDdp(GaussNewtonDdp):
    """V_x is known only within the sweep, so each ∇²fᵢ is evaluated beforehand, with a unit costate."""

    patience = 15

    def __init__(self, cost: ReducedCost) -> None:
        self._weights, self._part = Duals(cost.layout), cost.program.new_hessian()
        nx = cost.layout.nx
        require_memory(
            nx * self._part.stages.nbytes,
            "The second derivatives of the dynamics",
            "Set the option gauss_newton, or use nlp = stagewise_newton.",
        )
        super().__init__(cost, self._part.sparsity.stage)
        self.riccati.has_tensor = False
        self._units, self._mixture = np.eye(nx), np.random.default_rng(0).uniform(1.0, 2.0, nx)

    def update(self) -> bool:
        riccati = self.riccati
        # Linear dynamics need one evaluation to show it, since a random mixture does not cancel.
        if not riccati.has_tensor:
            riccati.has_tensor = not self._weigh(self._mixture) or bool(self._part.stages.any())
        for i in range(len(riccati.tensor) if riccati.has_tensor else 0):
            if not self._weigh(self._units[i]):
                return False
            riccati.tensor[i] = self._part.stages
        return super().update()

    def _weigh(self, costate: Array) -> bool:
        self._weights.costates[:] = costate
        return self.cost.program.hessian(self.cost.point, self._weights, self._part, 0.0)
