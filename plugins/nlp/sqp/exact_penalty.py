"""Powell's ℓ₁ merit function J + Σ rᵢ · violationᵢ, with the watchdog of Chamberlain and others."""

from typing import Final

import numpy as np

from docpcore.native import Shared, dot, largest, routine, scalar_kernel
from docpcore.plugin import Array, Run

from .constants import C
from .line import Line
from .subproblem import Subproblem


class Checkpoint(Shared):
    """Where the first step on credit began."""

    weights: Array
    y: Array
    duals: Array
    step: Array
    target: Array
    slope: float
    merit: float

    def __init__(self, line: Line) -> None:
        self.weights = np.zeros(line.soft.size)
        (self.y, self.step), (self.duals, self.target) = (
            np.zeros((2, line.step.size)),
            np.zeros((2, line.target.data.size)),
        )


class ExactPenalty(Shared):
    _line: Line
    _credit: Final[int]
    _weights: Array
    _penalty: float
    _checkpoint: Checkpoint
    _owed: int  # full steps taken on credit since the checkpoint
    _pause: int  # iterations without credit, after it was not repaid
    _next_pause: int

    def __init__(self, line: Line, subproblem: Subproblem, credit: int) -> None:
        self._line, self._credit = line, credit
        self._weights, self._checkpoint = np.zeros(line.soft.size), Checkpoint(line)

    @scalar_kernel
    def reset(self, run: Run) -> None:
        self._weights.fill(0.0)
        self._owed = 0
        self._pause, self._next_pause = 0, C.first_pause

    @scalar_kernel
    def prepare(self, run: Run) -> float:
        line, duals = self._line, self._line.target
        _update_weights(self._weights, duals.constraints, duals.dynamics)
        self._penalty = line.violation(line.soft, self._weights)
        return dot(run.point.gradient, line.step) - self._penalty

    @scalar_kernel
    def change(self, alpha: float) -> float:
        line = self._line
        return line.trial.cost - line.point.cost + line.violation(line.trial_soft, self._weights) - self._penalty

    @scalar_kernel
    def is_settled(self) -> bool:
        return not self._owed

    @scalar_kernel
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
                kept = self._checkpoint
                kept.weights[:], kept.y[:], kept.duals[:] = self._weights, run.point.y, run.duals.data
                kept.step[:], kept.target[:] = line.step, line.target.data
                kept.slope, kept.merit = slope, run.point.cost + self._penalty
                if line.accept(run, 1.0):
                    self._owed = 1
                    return 1.0, "on credit"
        return line.backtrack(run, self, slope, noise), ""

    def _watch(self, run: Run, noise: float) -> tuple[float, str]:
        """Take full steps until the checkpoint's merit has fallen, or the credit is spent."""
        line = self._line
        if line.visit(1.0):
            merit = line.trial.cost + line.violation(line.trial_soft, self._checkpoint.weights)
            repaid = merit <= self._checkpoint.merit + C.repaid * C.armijo * min(self._checkpoint.slope, 0.0) + noise
            if (repaid or self._owed < self._credit) and line.accept(run, 1.0):
                self._owed = 0 if repaid else self._owed + 1
                return 1.0, "" if repaid else "on credit"
        return self.retreat(run, noise)

    @scalar_kernel
    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        """Go back to the checkpoint, if steps are owed, and search along its step."""
        if not self._owed:
            return 0.0, ""
        line, kept = self._line, self._checkpoint
        self._weights[:], run.point.y[:], run.duals.data[:] = kept.weights, kept.y, kept.duals
        line.step[:], line.target.data[:] = kept.step, kept.target
        line.program.differentiate(run.point)
        self._owed, self._pause, self._next_pause = 0, self._next_pause, min(2 * self._next_pause, C.longest_pause)
        self._penalty = line.violation(line.soft, self._weights)
        return line.backtrack(run, self, kept.slope, noise), "back to checkpoint"


@routine
def _update_weights(weights: Array, constraints: Array, dynamics: Array) -> None:
    """rᵢ ← max(|λᵢ|, (rᵢ + |λᵢ|)/2)."""
    for i in range(weights.size):
        size = abs(constraints[i] if i < constraints.size else dynamics[i - constraints.size])
        weights[i] = max(size, 0.5 * (weights[i] + size))
