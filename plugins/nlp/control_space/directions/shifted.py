"""Newton-like directions whose Hessian has its eigenvalues shifted, by adding μI, until it is convex."""

import math
from abc import abstractmethod

from docpcore.native import largest
from docpcore.plugin import Array

from ..descent import DirectionRule
from ..reduced_cost import ReducedCost

_SHORT_STEP = 0.05
_MOST_RETREATS = 6
_MOST_SHIFTS = 100


class Shifted(DirectionRule):
    """μ is 0 if that will do, so the last steps are pure. Short steps put a floor under it for a while."""

    def __init__(self, cost: ReducedCost) -> None:
        self.cost = cost
        self.reset()

    @abstractmethod
    def update(self) -> bool:
        """Take the second derivatives at the iterate. False if they are not finite."""

    @abstractmethod
    def solve(self, shift: float, step: Array) -> bool:
        """Write the step for this μ. False if the shifted Hessian is not positive definite."""

    @abstractmethod
    def curvature(self) -> float:
        """The size of the Hessian that `solve` last met."""

    def reset(self) -> None:
        self._shift = self._last_needed = self._floor = 0.0
        self._retreats = 0

    def compute(self, step: Array) -> float:
        if not (self._retreats or self.update()):
            return math.nan
        shift, growth = self._floor, 3.0 if self._last_needed else 10.0
        for _ in range(_MOST_SHIFTS):
            if self.solve(shift, step):
                break
            shift = max(growth * shift, self._last_needed / 4) or 1e-6 * self._unit()
            growth *= 1.1
        else:
            step.fill(0.0)
        if shift > self._floor:
            self._last_needed = shift
        self._shift, self.note = shift, f"shift {shift:.1e}" if shift else ""
        return 1.0

    def moved(self, alpha: float, step: Array) -> None:
        self._retreats = 0
        if alpha < _SHORT_STEP:
            self._floor = max(4 * self._shift, 1e-6 * self._unit())
        elif alpha >= 0.5 and self._floor:
            self._floor = self._floor / 10 if self._floor > 1e-8 * self._unit() else 0.0

    def retreat(self) -> bool:
        self._retreats += 1
        self._floor = max(100 * self._shift, 1e-4 * self._unit())
        return self._retreats <= _MOST_RETREATS

    def _unit(self) -> float:
        """A curvature in the problem's units: the Hessian's, or one that gives a step as large as v."""
        cost, curvature = self.cost, self.curvature()
        by_slope = cost.largest_slope / max(1.0, largest(cost.values))
        return curvature if 0.0 < curvature < math.inf else 1e3 * by_slope or 1.0
