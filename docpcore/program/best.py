"""The iterate to return when a solve ends without a solution."""

import copy
import math
from typing import NamedTuple

from ..data.arrays import Array
from ..data.status import Residuals
from .kkt import Sizes


class Snapshot(NamedTuple):
    """An iterate in a driver's units, with the sizes that were in force."""

    y: Array
    duals: Array
    sizes: Sizes


class BestIterate:
    """The one with the least KKT error, of those that are not plainly worse: costlier, and no more feasible.

    The error alone would not do. It is relative, so it can be small at an iterate that has run away.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self.reset(warm=False)

    def reset(self, *, warm: bool) -> None:
        self.kept: Snapshot | None = None
        self._warm, self._offers = warm, 0
        self._cost = self._violation = self._error = self.least_feasible_cost = math.inf

    @property
    def has_seen_feasible(self) -> bool:
        return self.least_feasible_cost < math.inf

    def copy(self) -> "BestIterate":
        return copy.copy(self)

    def takes(self, cost: float, residuals: Residuals) -> bool:
        """Whether the caller should now put its iterate in `kept`."""
        error, violation = residuals.error, residuals.violation if residuals.feasibility > self._tolerance else 0.0
        better = cost <= self._cost and violation <= self._violation
        worse = (cost > self._cost and violation >= self._violation) or cost > self.least_feasible_cost
        taken = better or (error <= self._error and not worse) or error <= self._tolerance
        self._offers += 1
        if self._offers == 1 and self._warm and error > self._tolerance:
            return True  # any iterate replaces an earlier result, so that going on from one never stands still
        if taken:  # a guess has no multipliers to judge its error by
            self._cost, self._violation, self._error = cost, violation, error if self._offers > 1 else math.inf
        if not violation:
            self.least_feasible_cost = min(self.least_feasible_cost, cost)
        return taken
