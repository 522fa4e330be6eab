"""Powell's ℓ₁ merit function J + Σ rᵢ · violationᵢ, with the watchdog of Chamberlain and others."""

import numpy as np

from docpcore.plugin import Array, Run
from docpnative.jit import kernel
from docpnative.vectors import dot, largest

from .constants import C
from .line import Line
from .subproblem import Subproblem


class ExactPenalty:
    def __init__(self, line: Line, subproblem: Subproblem, credit: int) -> None:
        self._line, self._subproblem, self._credit = line, subproblem, credit
        self._weights = np.zeros(line.soft.size)
        self._checkpoint: list[Array] = []

    def reset(self, run: Run) -> None:
        self._weights.fill(0.0)
        self._owed = 0  # full steps taken on credit since the checkpoint
        self._pause, self._next_pause = 0, C.first_pause  # iterations without credit, after it was not repaid

    def prepare(self, run: Run) -> float:
        line, duals = self._line, self._subproblem.duals
        _update_weights(self._weights, duals.constraints, duals.dynamics)
        self._penalty = line.violation(line.soft, self._weights)
        return dot(run.point.gradient, line.step) - self._penalty

    def change(self, alpha: float) -> float:
        line = self._line
        return line.trial.cost - line.point.cost + line.violation(line.trial_soft, self._weights) - self._penalty

    def is_settled(self) -> bool:
        return not self._owed

    def advance(self, run: Run, slope: float, noise: float) -> tuple[float, str]:
        line = self._line
        self._pause -= 1
        if self._owed:
            return self._watch(run, noise)
        if self._credit and self._pause < 0 and largest(line.step) <= C.reach and line.visit(1.0):
            if self.change(1.0) <= C.armijo * min(slope, 0.0) + noise:
                if line.accept(run, 1.0):
                    return 1.0, ""
            else:
                self._checkpoint = [array.copy() for array in self._state(run)]
                self._slope, self._merit = slope, run.point.cost + self._penalty
                if line.accept(run, 1.0):
                    self._owed = 1
                    return 1.0, "on credit"
        return line.backtrack(run, self.change, slope, noise), ""

    def _state(self, run: Run) -> list[Array]:
        return [self._weights, run.point.y, run.duals.data, self._line.step, self._line.target.data]

    def _watch(self, run: Run, noise: float) -> tuple[float, str]:
        """Take full steps until the checkpoint's merit has fallen, or the credit is spent."""
        line = self._line
        if line.visit(1.0):
            merit = line.trial.cost + line.violation(line.trial_soft, self._checkpoint[0])
            repaid = merit <= self._merit + C.repaid * C.armijo * min(self._slope, 0.0) + noise
            if (repaid or self._owed < self._credit) and line.accept(run, 1.0):
                self._owed = 0 if repaid else self._owed + 1
                return 1.0, "" if repaid else "on credit"
        return self.retreat(run, noise)

    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        """Go back to the checkpoint, if steps are owed, and search along its step."""
        if not self._owed:
            return 0.0, ""
        line = self._line
        for array, kept in zip(self._state(run), self._checkpoint, strict=True):
            array[:] = kept
        line.program.differentiate(run.point)
        self._owed, self._pause, self._next_pause = 0, self._next_pause, 2 * self._next_pause
        self._penalty = line.violation(line.soft, self._weights)
        return line.backtrack(run, self.change, self._slope, noise), "back to checkpoint"


@kernel
def _update_weights(weights: Array, constraints: Array, dynamics: Array) -> None:
    """rᵢ ← max(|λᵢ|, (rᵢ + |λᵢ|)/2)."""
    for i in range(weights.size):
        size = abs(constraints[i] if i < constraints.size else dynamics[i - constraints.size])
        weights[i] = max(size, 0.5 * (weights[i] + size))
