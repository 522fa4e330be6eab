"""The barrier parameter: Mehrotra's probe while the KKT error falls, and Fiacco–McCormick's rule if not.

The switch is that of Nocedal, Wächter and Waltz (2009).
"""

import os
from collections import deque

from ...interior.primal_dual import Direction, Errors
from .newton import CorrectedNewton

_MEMORY = 4  # the error must fall below the largest of this many earlier ones
_SOLVED = 10.0  # a barrier problem is solved when its error is this many times μ
T = eval(os.environ.get("TUNE", "{}"))


class BarrierParameter:
    def __init__(self, newton: CorrectedNewton, adaptive: bool) -> None:
        self._newton, self._adaptive = newton, adaptive

    def reset(self, mu: float) -> None:
        self.mu, self.free = mu, self._adaptive
        self._most = max(mu, self._newton.unit) * 10
        self._errors: deque[float] = deque(maxlen=_MEMORY)

    def update(self, errors: Errors, least: float) -> bool:
        """Choose the mode, and in the monotone one μ. True if the barrier problem changes."""
        newton, unit = self._newton, self._newton.unit
        self._least = least
        if not newton.count:
            self.mu, self.free = least, False
            return False
        mean = newton.gap / newton.count
        self._residual = max(errors.dual / max(1.0, 0.01 * errors.dual_terms / unit), errors.primal * unit)
        error = self._residual + mean
        progress = len(self._errors) < _MEMORY or error <= T.get("prog", 0.9999) * max(self._errors)
        if self.free:
            if progress:
                self._errors.append(error)
            else:
                self.hold()
            return True
        changed = False
        while self.mu > least and max(self._residual, errors.complementarity - self.mu) <= _SOLVED * self.mu:
            if self._adaptive and progress:
                self.free = True
                self._errors.append(error)
                return True
            self.mu, changed = max(least, self.mu * min(0.2, (self.mu / unit) ** 0.5)), True
        return changed

    def hold(self) -> None:
        """Turn to the monotone mode."""
        newton = self._newton
        self.free = False
        self.mu = min(max(0.8 * newton.gap / newton.count, T.get("hold", 1e-3) * self._residual, self._least), self._most)

    def direction(self) -> Direction:
        """The search direction of a factored system; in the free mode, μ is chosen on the way."""
        newton = self._newton
        self.corrected = False
        if not self.free:
            return newton.direction(self.mu, accuracy=newton.accuracy)
        probe = newton.direction(0.0)
        primal, dual = min(1.0, probe.primal_limit), min(1.0, probe.dual_limit)
        mean = newton.gap / newton.count
        mu = mean * min(max(1.0 + probe.gap_change(primal, dual) / newton.gap, 0.0) ** 3, T.get("smax", 1.0))
        # The gap must not close far ahead of the residuals, or the iterates jam against the limits.
        self.mu = min(max(mu, min(mean, T.get("safe", 1e-3) * self._residual), self._least), self._most)
        second = 1.0 if min(primal, dual) >= T.get("short", 0.1) else primal * dual
        direction = newton.direction(self.mu, second, newton.accuracy)
        self.corrected = direction.limit >= T.get("keep", 0.5) * min(primal, dual)
        return direction if self.corrected else newton.direction(self.mu, accuracy=newton.accuracy)
