"""What the directions built from gradients share: the last step, and the treatment of bounds.

Entries within ε of a bound that the gradient pushes them against take the scaled gradient step. The
others are free, and the method proper works on them alone. ε shrinks with the projected gradient, so
the free set settles (Bertsekas; Schwartz and Polak). Without bounds only fixed entries are not free.
"""

import math
from abc import abstractmethod

import numpy as np

from docpcore.native import dot, kernel, largest
from docpcore.plugin import Array

from ..descent import DirectionRule
from ..line_search import Accuracy
from ..reduced_cost import ReducedCost

_NEAR = 1e-3  # the largest ε, as a share of the range, or of max(1, |v|) if that is less


class FirstOrder(DirectionRule):
    accuracy = Accuracy.CURVATURE
    patience = 500

    def __init__(self, cost: ReducedCost) -> None:
        self.cost = cost
        self.free, self.free_gradient = np.zeros((2, cost.size))  # 1 or 0; and the gradient times that
        self.displacement, self.gradient_change = np.zeros((2, cost.size))  # s and y of the last step
        self.scale = 1.0  # sᵀy / yᵀy, an inverse curvature
        self._fresh = True

    @abstractmethod
    def free_direction(self, step: Array, fresh: bool) -> None:
        """Write a step for the free entries, whose natural length is 1. `fresh`: use no earlier step."""

    def reset(self) -> None:
        self._fresh = True

    def compute(self, step: Array) -> float:
        cost = self.cost
        if self._fresh:
            self.scale = max(1.0, 0.1 * largest(cost.values)) / (cost.largest_slope or 1.0)
        _split(cost.values, cost.gradient, cost.lower, cost.upper, self.scale, self.free, self.free_gradient)
        self.free_direction(step, self._fresh)
        _complete(step, self.free, self.scale, cost.values, cost.gradient, self.displacement, self.gradient_change)
        return 1.0

    def moved(self, alpha: float, step: Array) -> None:
        s, y = self.displacement, self.gradient_change
        scale = _secant(self.cost.values, self.cost.gradient, self.free, s, y)
        self.scale = scale if 0.0 < scale < math.inf else self.scale * max(alpha, 0.1)
        self._fresh = False

    def retreat(self) -> bool:
        was_fresh, self._fresh = self._fresh, True
        return not was_fresh

    def curved(self) -> bool:
        """Whether the last step met a positive curvature, as a BFGS update needs."""
        s, y = self.displacement, self.gradient_change
        return dot(s, y) > 1e-12 * math.sqrt(dot(s, s)) * math.sqrt(dot(y, y))


class SteepestDescent(FirstOrder):
    """The first trial has Barzilai and Borwein's length."""

    def free_direction(self, step: Array, fresh: bool) -> None:
        np.multiply(self.free_gradient, -self.scale, out=step)


@kernel
def _split(v: Array, g: Array, lower: Array, upper: Array, scale: float, free: Array, free_gradient: Array) -> None:
    reach = 0.0
    for i in range(v.size):
        reach = max(reach, min(scale * abs(g[i]), v[i] - lower[i] if g[i] > 0.0 else upper[i] - v[i]))
    for i in range(v.size):
        gap = v[i] - lower[i] if g[i] > 0.0 else upper[i] - v[i]
        free[i] = gap > min(reach, _NEAR * min(upper[i] - lower[i], max(1.0, abs(v[i]))))
        free_gradient[i] = free[i] * g[i]


@kernel
def _complete(step: Array, free: Array, scale: float, v: Array, g: Array, old_v: Array, old_g: Array) -> None:
    """Fill in the entries that are not free, and keep v and g."""
    for i in range(step.size):
        if not free[i]:
            step[i] = -scale * g[i]
        old_v[i], old_g[i] = v[i], g[i]


@kernel
def _secant(v: Array, g: Array, free: Array, s: Array, y: Array) -> float:
    """Turn the old v and g into the changes s and y. Returns sᵀy / yᵀy over the free entries."""
    sy = yy = 0.0
    for i in range(v.size):
        s[i], y[i] = v[i] - s[i], g[i] - y[i]
        sy += free[i] * s[i] * y[i]
        yy += free[i] * y[i] * y[i]
    return sy / yy
