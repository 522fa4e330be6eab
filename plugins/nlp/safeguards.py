"""What `barrier` and SQP do when their own steps are not enough: restore, give up, or doubt a solution."""

import math
from functools import cached_property
from typing import NamedTuple

from docpcore import Status
from docpcore.plugin import MatrixSolver, Point, Program, Run

from ..shared.progress import Progress
from .restoration import Restoration
from .saddle import SaddleTest


class SafeguardConstants(NamedTuple):
    # A driver gives up after so many iterations that neither halve the KKT error nor lower the cost.
    patience: int = 150
    near_patience: int = 15  # after it has been `near` a solution, where Newton's method should be quick
    near: float = 1e-5
    nearly_feasible: float = 1e-3  # only at a smaller violation does a lower cost count,
    gain: float = 1e-6  # and only if it is lower by this share of the cost's unit

    held_back: float = 1e-4  # below this KKT error every step should halve it
    # A proximal term on the equalities' multipliers keeps them finite where the rows depend on each other.
    proximal: float = 1e-5  # times the violation: so a step changes a multiplier by 1e5 at most
    feasible_proximal: float = 1e-9  # once the violation is within the tolerance, and need fall no further


C = SafeguardConstants()


def dual_proximal(run: Run, violation: float) -> float:
    return C.feasible_proximal if run.residuals.feasibility <= run.tolerance else C.proximal * min(violation, 1.0)


class Safeguards:
    """Its factorisations are made when they are first needed."""

    def __init__(self, program: Program, point: Point, matrix: MatrixSolver, exact: bool) -> None:
        self._parts, self._exact, self.progress = (program, point, matrix), exact, Progress()

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(*self._parts)

    @cached_property
    def _saddle_test(self) -> SaddleTest:
        return SaddleTest(*self._parts)

    def prepare(self) -> None:
        _ = self._restoration, self._exact and self._saddle_test

    def reset(self) -> None:
        self.progress.reset()
        self._restored = False

    def restore(self, run: Run) -> Status | None:
        """Move towards feasibility. None if the driver should go on from there."""
        before = len(run.history)
        status, self._restored = self._restoration.solve(run, first=not self._restored), True
        self.progress.idle += len(run.history) - before
        return status or (Status.STALLED if self.progress.idle > C.patience else None)

    def verdict(self, run: Run, convex: bool) -> Status | None:
        """STALLED if the reported iterates have long made no headway."""
        residuals = run.residuals
        merit = run.point.cost if residuals.feasibility <= C.nearly_feasible else math.inf
        idle = self.progress.record(residuals.error, merit, C.gain * run.cost_scale)
        near = convex and self._exact and residuals.error < C.near
        return Status.STALLED if idle > (C.near_patience if near else C.patience) else None

    def is_held_back(self, run: Run) -> bool:
        """Near a solution, by rounding; or by a violation within the tolerance that rows in contradiction leave."""
        return run.residuals.error < C.held_back and self.progress.idle > 0

    def at_saddle(self, run: Run) -> bool:
        return self._exact and self._saddle_test.fails(run)
