"""Franke's step: μ blends the potential-reduction target gap/ρ with the centring target gap/m.

ᾱ, a running mean of the steps, sets the blend. The gap is measured in units of the cost.
"""

import math

import numpy as np

from ...shared.interior.kernels import LIMIT, SIGN, W, Z
from .iterate import QPIterate

_TO_BOUNDARY = 0.995


class FrankeRule:
    def __init__(self, max_hot_iterations: int) -> None:
        self._max_hot_iterations = max_hot_iterations
        self._kept = np.empty((2, 0))  # w and z of the last QP, from before they closed on the boundary

    def start(self, iterate: QPIterate, warm: bool) -> None:
        table, m = iterate.table, max(iterate.count, 1)
        self._rho, self._mean_step, self._full_step, self._first_gap = 1000.0 * m, 1.0, False, math.inf
        iterate.evaluate()
        iterate.center(iterate.values, iterate.duals, iterate.scale, 1.0)
        if warm and self._kept.shape[1] == iterate.count:
            table[W : Z + 1] = self._kept
        else:
            distances = -table[SIGN] * table[LIMIT]
            shift = max(2 * float(np.abs(distances).max(initial=0.0)), 100.0 * m)
            table[W], table[Z] = distances + shift, iterate.scale * shift / m**2
            self._kept = table[W : Z + 1].copy()
        iterate.write_multipliers(iterate.duals)

    def abandons_warm_start(self, iterate: QPIterate, iterations: int) -> bool:
        if iterations == 0:
            self._first_gap = iterate.gap
        return iterations >= self._max_hot_iterations or iterate.gap > 1.2 * self._first_gap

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
