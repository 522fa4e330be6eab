"""Gondzio's correctors: aim at a longer step, and push the products that it would spoil back into a box."""

import numpy as np

from docpnative.arrays import Array2
from docpnative.jit import vector_kernel

from ...shared.interior.kernels import DW, DZ, TARGET, W, Z
from .iterate import QPIterate
from .predictor_corrector import PredictorCorrector

_BOX = 0.1, 10.0  # in units of the target μ
_AIM = 0.3  # added to the step
_LEAST_GAIN = 0.1  # of what was aimed at, to go on


class CentralityCorrectors(PredictorCorrector):
    def __init__(self, max_correctors: int) -> None:
        self._max_correctors = max_correctors
        self._kept = np.empty((3, 0)), np.empty(0)

    def step(self, iterate: QPIterate) -> float:
        direction, table = self.correct(iterate), iterate.table
        if self._kept[0].shape[1] != iterate.count or self._kept[1].size != iterate.solution.size:
            self._kept = np.empty_like(table[TARGET:]), np.empty_like(iterate.solution)
        for _ in range(self._max_correctors):
            if (alpha := direction.limit) >= 0.95:
                break
            aim = min(1.0, alpha + _AIM)
            self._kept[0][:], self._kept[1][:] = table[TARGET:], iterate.solution
            _retarget(table, aim, _BOX[0] * self.mu, _BOX[1] * self.mu)
            corrected = iterate.direction(-1.0, accuracy=iterate.accuracy)
            if not corrected.limit > alpha:
                table[TARGET:], iterate.solution[:] = self._kept
                break
            direction = corrected
            if direction.limit < alpha + _LEAST_GAIN * (aim - alpha):
                break
        return self.step_length(iterate, direction)


@vector_kernel
def _retarget(table: Array2, alpha: float, low: float, high: float) -> None:
    w, z, dw, dz, target = table[W], table[Z], table[DW], table[DZ], table[TARGET]
    for i in range(w.size):
        product = (w[i] + alpha * dw[i]) * (z[i] + alpha * dz[i])
        target[i] += max(min(max(product, low), high) - product, -high)
