"""Franke's step: μ blends the potential-reduction target gap/ρ with the centring target gap/m.

ᾱ, a running mean of the steps, sets the blend. The gap is measured in units of the cost.
"""

import math
from typing import Final

import numpy as np

from docpcore.native import Array2, Shared, largest, matrix_view, scalar_kernel
from docpcore.plugin import Array, Layout

from ...shared.interior.kernels import LIMIT, SIGN, W, Z
from .iterate import QPIterate

_TO_BOUNDARY = 0.995


class FrankeRule(Shared):
    _max_hot_iterations: Final[int]
    _room: Array
    _kept_count: int
    _rho: float
    _mean_step: float
    _full_step: bool
    _first_gap: float

    def __init__(self, layout: Layout, max_hot_iterations: int) -> None:
        self._max_hot_iterations, self._room = max_hot_iterations, np.zeros(4 * layout.n_rows)

    @property
    def _kept(self) -> Array2:
        """w and z of the last QP, from before they closed on the boundary."""
        return matrix_view(self._room, 0, 2, self._kept_count)

    @scalar_kernel
    def start(self, iterate: QPIterate, warm: bool) -> None:
        table, m = iterate.table, max(iterate.count, 1)
        self._rho, self._mean_step, self._full_step, self._first_gap = 1000.0 * m, 1.0, False, math.inf
        iterate.evaluate()
        iterate.center(iterate.values, iterate.duals, iterate.scale, 1.0)
        if warm and self._kept_count == iterate.count:
            table[W : Z + 1] = self._kept
        else:
            shift, self._kept_count = max(2 * largest(table[LIMIT]), 100.0 * m), iterate.count
            for i in range(iterate.count):
                table[W, i], table[Z, i] = shift - table[SIGN, i] * table[LIMIT, i], iterate.scale * shift / m**2
            self._kept[:] = table[W : Z + 1]
        iterate.write_multipliers(iterate.duals)

    @scalar_kernel
    def abandons_warm_start(self, iterate: QPIterate, iterations: int) -> bool:
        if iterations == 0:
            self._first_gap = iterate.gap
        return iterations >= self._max_hot_iterations or iterate.gap > 1.2 * self._first_gap

    @scalar_kernel
    def step(self, iterate: QPIterate) -> float:
        m, gap, blend = iterate.count, iterate.gap / iterate.scale, self._mean_step
        if gap > m * max(math.sqrt(iterate.tolerance), 1e-3):
            self._kept[:] = iterate.table[W : Z + 1]
        if gap <= 1.0 / self._rho and self._full_step:
            mu = gap**2
        else:
            mu = blend * gap / self._rho + (1.0 - blend) * gap / m
        mu = max(mu, 0.1 * iterate.tolerance)
        alpha = min(1.0, _TO_BOUNDARY * iterate.direction(mu * iterate.scale, 0.0, iterate.accuracy).limit)
        self._full_step, self._mean_step = alpha == 1.0, (blend + alpha) / 2
        if self._mean_step == 1.0:
            self._rho *= 2
        elif self._mean_step < 0.5 and self._rho > 100 * m:
            self._rho /= 2
        return alpha
