"""Mehrotra's predictor-corrector step, with the safeguard of Salahi, Peng and Terlaky."""

import math

from docpcore.native import Shared, largest, scalar_kernel

from ...shared.interior import kernels
from ...shared.interior.primal_dual import Direction
from .iterate import QPIterate

# A predictor or corrector step below this calls for the safeguard, which aims at γ/(1 − γ) of the mean w·z.
_SHORT_STEP = _GAMMA = 0.1
# A step is shortened if it takes a product below this share of the mean.
_NEIGHBOURHOOD = 1e-2


class PredictorCorrector(Shared):
    mu: float

    @scalar_kernel
    def start(self, iterate: QPIterate, warm: bool) -> None:
        """Centre at a μ that matches the residuals: they and the gap must vanish together."""
        scale = iterate.scale
        if warm:
            iterate.evaluate()
            iterate.center(iterate.values, iterate.duals, 1e-30 * scale, 1e-15)
            errors = iterate.measure()
            error = max(errors.dual / scale, errors.primal, errors.complementarity / scale)
            mu = min(max(0.1 * error, 0.1 * iterate.tolerance), 0.1)
        else:
            iterate.evaluate()
            scale = max(scale, largest(iterate.qp.gradient))
            mu = 1.0
        iterate.center(iterate.values, iterate.duals, mu * scale, math.sqrt(mu))

    @scalar_kernel
    def abandons_warm_start(self, iterate: QPIterate, iterations: int) -> bool:
        return iterations >= 40

    @scalar_kernel
    def step(self, iterate: QPIterate) -> float:
        return self.step_length(iterate, self.correct(iterate))

    @scalar_kernel
    def correct(self, iterate: QPIterate) -> Direction:
        mean, floor = iterate.gap / iterate.count, 0.1 * iterate.tolerance * iterate.scale
        predictor = iterate.direction(0.0, accuracy=iterate.accuracy)
        alpha = min(1.0, predictor.limit)
        if alpha >= _SHORT_STEP:
            self.mu = max(mean * (1.0 + predictor.gap_change(alpha, alpha) / iterate.gap) ** 3, floor)
            self.mu = min(self.mu, max(mean, floor))
            corrector = iterate.direction(self.mu, 1.0, iterate.accuracy)
            if corrector.limit >= _SHORT_STEP:
                return corrector
            iterate.direction(0.0, accuracy=iterate.accuracy)
        self.mu = max(mean * _GAMMA / (1.0 - _GAMMA), floor)
        return iterate.direction(self.mu, alpha, iterate.accuracy)

    @scalar_kernel
    def step_length(self, iterate: QPIterate, direction: Direction) -> float:
        """Go nearly to the boundary, but stay in the wide neighbourhood of the central path."""
        alpha = 0.0
        for share in (0.9999, 0.995, 0.95, 0.8):
            alpha = min(1.0, share * direction.limit)
            mean = (iterate.gap + direction.gap_change(alpha, alpha)) / iterate.count
            if kernels.least_product(iterate.table, alpha, alpha) >= _NEIGHBOURHOOD * mean:
                break
        return alpha
