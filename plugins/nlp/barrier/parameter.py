"""The barrier parameter: Mehrotra's probe while the KKT error falls, and Fiacco–McCormick's rule if not.

The switch is that of Nocedal, Wächter and Waltz (2009).
"""

import math
from typing import Final

import numpy as np

from docpcore.native import Shared, largest, scalar_kernel
from docpcore.plugin import Array

from ...shared.interior.primal_dual import Direction, Errors
from .constants import C
from .newton import CorrectedNewton


class BarrierParameter(Shared):
    """`free` says that μ is chosen at each step; `corrected`, that the direction has Mehrotra's corrector."""

    mu: float
    free: bool
    corrected: bool
    _newton: CorrectedNewton
    _adaptive: Final[bool]
    _least: float
    _most: float
    _errors: Array  # of the last free steps
    _count: int

    def __init__(self, newton: CorrectedNewton, adaptive: bool) -> None:
        self._newton, self._adaptive, self._errors = newton, adaptive, np.zeros(C.memory)

    def reset(self, mu: float) -> None:
        self.mu, self.free, self.corrected = mu, self._adaptive, False
        self._most = C.most_mu * max(mu, 1.0)
        self._errors[:], self._count = math.inf, 0

    def update(self, errors: Errors, least: float, gain: float) -> bool:
        """Choose the mode, and in the monotone one μ >= `least`. True if the barrier problem changes.

        `gain` is the fall of the cost in the last step, if that was damped.
        """
        newton = self._newton
        if not newton.count:
            self.mu, self.free = least, False
            return False
        mean, self._least = newton.gap / newton.count, max(least, C.gap_share * gain / newton.count)
        residual = max(errors.dual / max(1.0, errors.dual_terms / C.large_terms), errors.primal)
        progress, changed = residual + mean <= C.enough_fall * largest(self._errors), self.free
        if (self.free and not progress) or (not self.free and self.mu < C.mu_factor * self._least):
            self.free, self.mu = False, min(max(C.fixed_mu * mean, self._least), self._most)
            return True
        error = max(residual, errors.complementarity - self.mu)
        while not self.free and error <= C.solved * self.mu and self.mu > self._least:
            self.free, changed = self._adaptive and progress, True
            self.mu = max(self._least, self.mu * min(C.mu_factor, math.sqrt(self.mu)))
            error = max(residual, errors.complementarity - self.mu)
        if self.free:
            self._errors[self._count % C.memory], self._count = residual + mean, self._count + 1
        return changed

    @scalar_kernel
    def direction(self) -> Direction:
        """The search direction of a factored system; in the free mode, μ is chosen on the way."""
        newton = self._newton
        self.corrected = False
        if self.free:
            probe = newton.direction(0.0)
            primal, dual = min(1.0, probe.primal_limit), min(1.0, probe.dual_limit)
            # The gap that the probe would leave; but where either of its steps is blocked, μ cannot fall far.
            share = max((1.0 + probe.gap_change(primal, dual) / newton.gap) ** 2, (1.0 - min(primal, dual)) ** 3)
            self.mu = min(max(self._least, min(share, C.most_mu) * newton.gap / newton.count), self._most)
            # The corrector is for the step that the probe can take, and is kept only if it goes as far.
            direction = newton.direction(self.mu, primal * dual, newton.accuracy)
            if direction.limit >= min(primal, dual):
                self.corrected = True
                return direction
        return newton.direction(self.mu, accuracy=newton.accuracy)
