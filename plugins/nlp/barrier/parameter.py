"""The barrier parameter: Mehrotra's probe while the KKT error falls, and Fiacco–McCormick's rule if not.

The switch is that of Nocedal, Wächter and Waltz (2009).
"""

from collections import deque

from ...shared.interior.primal_dual import Direction, Errors
from .newton import CorrectedNewton

_MEMORY = 4  # the error must fall below the largest of this many earlier ones
_SOLVED = 10.0  # a barrier problem is solved when its error is this many times μ
_MOST_GROWTH = 10.0
# After so many steps in a row that are this short, μ is raised by this factor.
_MOST_JAMMED, _JAM, _PUSH = 2, 0.1, 1000.0


class BarrierParameter:
    """`free` says that μ is chosen at each step; `corrected`, that the direction has Mehrotra's corrector."""

    def __init__(self, newton: CorrectedNewton, adaptive: bool) -> None:
        self._newton, self._adaptive = newton, adaptive

    def reset(self, mu: float) -> None:
        self.mu, self.free, self.corrected = mu, self._adaptive, False
        self._most = _MOST_GROWTH * max(mu, self._newton.unit)
        self._jammed = 0  # directions in a row that the limits cut short
        self._errors: deque[float] = deque(maxlen=_MEMORY)

    def update(self, errors: Errors, least: float) -> bool:
        """Choose the mode, and in the monotone one μ >= `least`. True if the barrier problem changes."""
        newton, unit = self._newton, self._newton.unit
        self._least = least
        if not newton.count:
            self.mu, self.free = least, False
            return False
        mean = newton.gap / newton.count
        residual = max(errors.dual / max(1.0, 0.01 * errors.dual_terms / unit), errors.primal * unit)
        progress = len(self._errors) < _MEMORY or residual + mean <= 0.9999 * max(self._errors)
        changed = self.free
        if self._jammed >= _MOST_JAMMED and max(mean, errors.primal * unit) < errors.dual < 10 * unit:
            # The products fell before the dual residual did, and the iterate is stuck on its limits: push it off.
            self.mu, self.free, self._jammed = min(_PUSH * max(mean, self.mu), _PUSH * self._most), False, 0
            self._errors.clear()
            return True
        if self.free and not progress:
            self.free, self.mu = False, min(max(0.8 * mean, least), self._most)
            return True
        while not self.free and max(residual, errors.complementarity - self.mu) <= _SOLVED * self.mu > _SOLVED * least:
            self.free, changed = self._adaptive and progress, True
            self.mu = max(least, self.mu * min(0.2, (self.mu / unit) ** 0.5))
        if self.free:
            self._errors.append(residual + mean)
        return changed

    def direction(self) -> Direction:
        """The search direction of a factored system; in the free mode, μ is chosen on the way."""
        direction = self._direction()
        is_short = max(direction.primal_limit, direction.dual_limit) < _JAM
        self._jammed = self._jammed + 1 if is_short and not self._newton.system.primal_regularization else 0
        return direction

    def _direction(self) -> Direction:
        newton = self._newton
        self.corrected = False
        if self.free:
            probe = newton.direction(0.0)
            primal, dual = min(1.0, probe.primal_limit), min(1.0, probe.dual_limit)
            share = min((1.0 + probe.gap_change(primal, dual) / newton.gap) ** 2, _MOST_GROWTH)
            self.mu = min(max(self._least, share * newton.gap / newton.count), self._most)
            # The corrector is for the step that the probe can take, and is kept only if it goes as far.
            direction = newton.direction(self.mu, primal * dual, newton.accuracy)
            if direction.limit >= min(primal, dual):
                self.corrected = True
                return direction
        return newton.direction(self.mu, accuracy=newton.accuracy)
