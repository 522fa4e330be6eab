"""The iterate to return when a solve ends without a solution."""

import math

import numpy as np

from ..data.point import Duals, Point
from ..data.status import Residuals


class BestIterate:
    """The one with the least KKT error, of those that are not plainly worse: costlier, and no more feasible.

    The error alone would not do. It is relative, so it can be small at an iterate that has run away.
    """

    def __init__(self, point: Point, duals: Duals, tolerance: float) -> None:
        self._point, self._duals, self._tolerance = point, duals, tolerance
        self._y, self._multipliers = np.empty_like(point.y), np.empty_like(duals.data)
        self.reset(warm=False)

    def reset(self, *, warm: bool) -> None:
        self._warm, self._offers = warm, 0
        self._cost = self._violation = self._error = self._least_feasible_cost = math.inf

    def offer(self, residuals: Residuals) -> None:
        cost, error = self._point.cost, residuals.error
        violation = residuals.violation if residuals.feasibility > self._tolerance else 0.0
        better = cost <= self._cost and violation <= self._violation
        worse = (cost > self._cost and violation >= self._violation) or cost > self._least_feasible_cost
        self._offers += 1
        if better or (error <= self._error and not worse) or error <= self._tolerance:
            self._y[:], self._multipliers[:] = self._point.y, self._duals.data
            if self._offers == 1 and self._warm:
                return  # any iterate replaces an earlier result, so that going on from one never stands still
            # A guess has no multipliers to judge its error by.
            self._cost, self._violation, self._error = cost, violation, error if self._offers > 1 else math.inf
        if not violation:
            self._least_feasible_cost = min(self._least_feasible_cost, cost)

    def restore(self) -> None:
        if self._offers:
            self._point.y[:], self._duals.data[:] = self._y, self._multipliers
