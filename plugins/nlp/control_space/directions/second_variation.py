"""Newton's direction, H d = −g, from products with the reduced Hessian H."""

import math

import numpy as np
from scipy.linalg import lapack

from docpcore.native import add_multiple, dot
from docpcore.plugin import Array, require_memory

from ..reduced_cost import ReducedCost
from ..reduced_hessian import ReducedHessian
from .shifted import Shifted

_TIGHTEST, _LOOSEST = 1e-12, 1e-2  # relative residuals of conjugate gradients
_MOST_PRODUCTS = 1000


class DenseNewton(Shifted):
    """H is formed a column at a time, in O(N²), and factored in O(N³)."""

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        require_memory(16 * cost.size**2, "The dense reduced Hessian", 'Set the option linear_solver = "cg".')
        self._hessian = ReducedHessian(cost)
        self._matrix, self._factors = np.zeros((2, cost.size, cost.size))

    def update(self) -> bool:
        if not self._hessian.update():
            return False
        self._matrix.fill(0.0)
        np.fill_diagonal(self._matrix, self._hessian.movable)
        self._hessian.multiply_rows(self._matrix, self._matrix)
        return True

    def solve(self, shift: float, step: Array) -> bool:
        self._factors[:] = self._matrix
        np.fill_diagonal(self._factors, np.where(self._hessian.movable, self._matrix.diagonal() + shift, 1.0))
        factors, failed = lapack.dpotrf(self._factors.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            step[:] = lapack.dpotrs(factors, -self.cost.gradient, lower=True)[0]
        return not failed

    def curvature(self) -> float:
        return float(np.abs(self._matrix.diagonal()).max())


class TruncatedNewton(Shifted):
    """Conjugate gradients, as accurate as the last step showed the quadratic model to be."""

    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        self._hessian = ReducedHessian(cost)
        self._residual, self._search, self._product = np.zeros((3, cost.size))

    def reset(self) -> None:
        super().reset()
        self._last_square, self._curvature = math.inf, 0.0

    def update(self) -> bool:
        square = dot(self.cost.gradient, self.cost.gradient)
        # Eisenstat and Walker's second forcing term. The first solve is exact, for a quadratic cost's sake.
        self._forcing = min(max(square / (self._last_square or math.inf), _TIGHTEST), _LOOSEST)
        self._last_square = square
        return self._hessian.update()

    def solve(self, shift: float, step: Array) -> bool:
        r, p, Hp = self._residual, self._search, self._product
        step.fill(0.0)
        r[:] = p[:] = -self.cost.gradient
        square = dot(r, r)
        target = self._forcing**2 * square
        for _ in range(min(5 * step.size, _MOST_PRODUCTS)):
            if square <= target:
                break
            self._hessian.multiply(p, Hp)
            add_multiple(Hp, shift, p)
            curvature = dot(p, Hp)
            self._curvature = abs(curvature) / (dot(p, p) or 1.0)
            if not curvature > 0.0:
                return False
            add_multiple(step, square / curvature, p)
            add_multiple(r, -square / curvature, Hp)
            last, square = square, dot(r, r)
            p *= square / last
            p += r
        return True

    def curvature(self) -> float:
        return self._curvature
