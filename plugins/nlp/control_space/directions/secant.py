"""BFGS directions, d = −Wg, with W an estimate of the inverse of the reduced Hessian."""

import numpy as np

from docpcore.native import Array2, vector_kernel
from docpcore.plugin import Array, require_memory

from ..reduced_cost import ReducedCost
from .first_order import FirstOrder


class DenseBfgs(FirstOrder):
    def __init__(self, cost: ReducedCost) -> None:
        super().__init__(cost)
        require_memory(8 * cost.size**2, "The dense BFGS matrix", 'Set the option storage = "limited".')
        self._inverse, self._work = np.zeros((cost.size, cost.size)), np.zeros(cost.size)
        self._empty = True

    def free_direction(self, step: Array, fresh: bool) -> None:
        self._empty |= fresh
        if not fresh and self.curved():
            if self._empty:
                self._inverse.fill(0.0)
                np.fill_diagonal(self._inverse, self.scale)
                self._empty = False
            _update(self._inverse, self.displacement, self.gradient_change, self._work)
        if self._empty:
            np.multiply(self.free_gradient, -self.scale, out=step)
        else:
            _multiply(self._inverse, self.free_gradient, -1.0, step)


class LimitedBfgs(FirstOrder):
    def __init__(self, cost: ReducedCost, memory: int) -> None:
        super().__init__(cost)
        require_memory(16 * memory * cost.size, "The steps that L-BFGS keeps", "Lower the option memory.")
        self._s, self._y = np.zeros((2, memory, cost.size))
        self._work = np.zeros((2, memory))
        self._count = 0

    def free_direction(self, step: Array, fresh: bool) -> None:
        if fresh:
            self._count = 0
        elif self.curved():
            slot = self._count % len(self._s)
            self._s[slot], self._y[slot] = self.displacement, self.gradient_change
            self._count += 1
        np.negative(self.free_gradient, out=step)
        _two_loops(self._s, self._y, self._count, self.free, self.scale, step, self._work)


@vector_kernel
def _multiply(matrix: Array2, vector: Array, factor: float, out: Array) -> None:
    for i in range(vector.size):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        out[i] = factor * total


@vector_kernel
def _update(W: Array2, s: Array, y: Array, Wy: Array) -> None:
    """The BFGS update of τW. BFGS is slow to mend a W that is too small, so τ = max(1, sᵀy / yᵀWy)."""
    _multiply(W, y, 1.0, Wy)
    sy = yWy = 0.0
    for i in range(s.size):
        sy += s[i] * y[i]
        yWy += y[i] * Wy[i]
    tau = max(1.0, sy / yWy)
    for i in range(s.size):
        along_s, along_Wy = ((1.0 + tau * yWy / sy) * s[i] - tau * Wy[i]) / sy, tau * s[i] / sy
        for j in range(s.size):
            W[i, j] = tau * W[i, j] + along_s * s[j] - along_Wy * Wy[j]


@vector_kernel
def _two_loops(S: Array2, Y: Array2, count: int, free: Array, scale: float, d: Array, work: Array2) -> None:
    """d ← Wd on the free entries. A pair without positive curvature on them is passed over."""
    memory, n = S.shape
    oldest, rho, share = max(0, count - memory), work[0], work[1]
    for age in range(count - 1, oldest - 1, -1):
        m = age % memory
        sy = sd = size = 0.0
        for i in range(n):
            sy += free[i] * S[m, i] * Y[m, i]
            size += abs(S[m, i] * Y[m, i])
            sd += S[m, i] * d[i]
        rho[m] = 1.0 / sy if sy > 1e-10 * size else 0.0
        share[m] = factor = rho[m] * sd
        for i in range(n):
            d[i] -= factor * free[i] * Y[m, i]
    for i in range(n):
        d[i] *= scale
    for age in range(oldest, count):
        m, yd = age % memory, 0.0
        for i in range(n):
            yd += Y[m, i] * d[i]
        factor = share[m] - rho[m] * yd
        for i in range(n):
            d[i] += factor * free[i] * S[m, i]
