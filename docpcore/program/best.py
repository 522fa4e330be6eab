"""The iterate to return when a solve ends without a solution."""

import math

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.shared import Shared
from ..data.status import Residuals
from .scales import Sizes


class Snapshot(Shared):
    """An iterate in a driver's units, with the sizes that were in force."""

    y: Array
    duals: Array
    sizes: Sizes

    def __init__(self, layout: Layout) -> None:
        self.y, self.duals = np.zeros(layout.n_variables), np.zeros(layout.n_dynamics + layout.n_rows)
        self.sizes = Sizes(layout)

    def take(self, y: Array, duals: Array, sizes: Sizes) -> None:
        self.y[:], self.duals[:], self.sizes.data[:] = y, duals, sizes.data


class BestIterate(Shared):
    """The one with the least KKT error, of those that are not plainly worse: costlier, and no more feasible.

    The error alone would not do. It is relative, so it can be small at an iterate that has run away.
    Until there are `offers`, `kept` is some earlier iterate of the solve.
    """

    kept: Snapshot
    offers: int
    least_feasible_cost: float
    _record: tuple[float, float, float]  # the cost, the violation and the error to beat
    _warm: bool

    def __init__(self, layout: Layout) -> None:
        self.kept = Snapshot(layout)
        self.reset(warm=False)

    def reset(self, *, warm: bool) -> None:
        self._warm, self.offers, self.least_feasible_cost = warm, 0, math.inf
        self._record = math.inf, math.inf, math.inf

    @property
    def has_seen_feasible(self) -> bool:
        return self.least_feasible_cost < math.inf

    def copy_from(self, other: "BestIterate") -> None:
        self.kept.take(other.kept.y, other.kept.duals, other.kept.sizes)
        self._warm, self.offers, self.least_feasible_cost = other._warm, other.offers, other.least_feasible_cost
        self._record = other._record

    def takes(self, cost: float, residuals: Residuals, tolerance: float) -> bool:
        """Whether the caller should now put its iterate in `kept`."""
        error, violation = residuals.error, residuals.violation if residuals.feasibility > tolerance else 0.0
        least_cost, least_violation, least_error = self._record
        better = cost <= least_cost and violation <= least_violation
        worse = (cost > least_cost and violation >= least_violation) or cost > self.least_feasible_cost
        taken = better or (error <= least_error and not worse) or error <= tolerance
        self.offers += 1
        if self.offers == 1 and self._warm and error > tolerance:
            return True  # any iterate replaces an earlier result, so that going on from one never stands still
        if taken:  # a guess has no multipliers to judge its error by
            self._record = cost, violation, error if self.offers > 1 else math.inf
        if not violation:
            self.least_feasible_cost = min(self.least_feasible_cost, cost)
        return taken
