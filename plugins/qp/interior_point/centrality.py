"""Gondzio's correctors: aim at a longer step, and push the products that it would spoil back into a box."""

from typing import Final

import numpy as np

from docpcore.native import Array2, Shared, matrix_view, scalar_kernel, vector_routine
from docpcore.plugin import Array, Layout

from ...shared.interior.kernels import DW, DZ, TARGET, W, Z
from .iterate import QPIterate
from .predictor_corrector import PredictorCorrector

_BOX = 0.1, 10.0  # in units of the target μ
_AIM = 0.3  # added to the step
_LEAST_GAIN = 0.1  # of what was aimed at, to go on


class CentralityCorrectors(Shared):
    _first: PredictorCorrector
    _max_correctors: Final[int]
    _kept: Array  # the last three rows of the table, and the solution

    def __init__(self, layout: Layout, max_correctors: int) -> None:
        self._first, self._max_correctors = PredictorCorrector(), max_correctors
        self._kept = np.zeros(7 * layout.n_rows + layout.n_variables + layout.n_dynamics)

    @scalar_kernel
    def start(self, iterate: QPIterate, warm: bool) -> None:
        self._first.start(iterate, warm)

    @scalar_kernel
    def abandons_warm_start(self, iterate: QPIterate, iterations: int) -> bool:
        return self._first.abandons_warm_start(iterate, iterations)

    @scalar_kernel
    def step(self, iterate: QPIterate) -> float:
        direction, table, mu = self._first.correct(iterate), iterate.table, self._first.mu
        rows = matrix_view(self._kept, 0, DZ + 1 - TARGET, iterate.count)
        solution = self._kept[rows.size :][: iterate.solution.size]
        for _ in range(self._max_correctors):
            alpha = direction.limit
            if alpha >= 0.95:
                break
            aim = min(1.0, alpha + _AIM)
            rows[:], solution[:] = table[TARGET:], iterate.solution
            _retarget(table, aim, _BOX[0] * mu, _BOX[1] * mu)
            corrected = iterate.direction(-1.0, accuracy=iterate.accuracy)
            if not corrected.limit > alpha:
                table[TARGET:], iterate.solution[:] = rows, solution
                break
            direction = corrected
            if direction.limit < alpha + _LEAST_GAIN * (aim - alpha):
                break
        return self._first.step_length(iterate, direction)


@vector_routine
def _retarget(table: Array2, alpha: float, low: float, high: float) -> None:
    w, z, dw, dz, target = table[W], table[Z], table[DW], table[DZ], table[TARGET]
    for i in range(w.size):
        product = (w[i] + alpha * dw[i]) * (z[i] + alpha * dz[i])
        target[i] += max(min(max(product, low), high) - product, -high)
