"""Conjugate gradients: d = −g + β d⁻.

They begin again from −g if d is no descent direction, or if g is far from orthogonal to the last gradient
(Powell's restart), which shows that the cost is no longer the quadratic that d was built for.
"""

from abc import abstractmethod

import numpy as np

from docpcore.native import dot
from docpcore.plugin import Array

from ..line_search import Accuracy
from ..reduced_cost import ReducedCost
from ..reduced_hessian import ReducedHessian
from .first_order import FirstOrder

_LEAST_DESCENT = 1e-3  # of −gᵀd / gᵀg


class Conjugate(FirstOrder):
    accuracy = Accuracy.MINIMUM

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self.direction = np.zeros(cost.size)
        self.last_square = 0.0  # of the free gradient

    @abstractmethod
    def beta(self, square: float) -> float:
        """β, given gᵀg. Zero begins again."""

    def free_direction(self, step: Array, fresh: bool) -> None:
        g, d = self.free_gradient, self.direction
        square = dot(g, g)
        d *= self.free
        overlap = square - dot(g, self.gradient_change)  # gᵀg⁻
        beta = 0.0 if fresh or not self.last_square or abs(overlap) >= 0.2 * square else self.beta(square)
        slope = beta * dot(g, d) - square
        if beta and -np.inf < slope < -_LEAST_DESCENT * square:
            d *= beta
            d -= g
        else:
            np.negative(g, out=d)
        self.last_square = square
        np.multiply(d, self.scale, out=step)


class PolakRibiere(Conjugate):
    def beta(self, square: float) -> float:
        return max(dot(self.free_gradient, self.gradient_change) / self.last_square, 0.0)


class FletcherReeves(Conjugate):
    def beta(self, square: float) -> float:
        return square / self.last_square


class HessianConjugate(Conjugate):
    """β = gᵀHd / dᵀHd, with the reduced Hessian at the iterate."""

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self._hessian, self._product = ReducedHessian(cost), np.zeros(cost.size)

    def beta(self, square: float) -> float:
        if not self._hessian.update():
            return 0.0
        self._hessian.multiply(self.direction, self._product)
        curvature = dot(self.direction, self._product)
        return dot(self.free_gradient, self._product) / curvature if curvature > 0.0 else 0.0


RULES: dict[str, type[Conjugate]] = {
    "polak_ribiere": PolakRibiere,
    "fletcher_reeves": FletcherReeves,
    "hessian": HessianConjugate,
}
