"""What `barrier` and SQP do when their own steps are not enough: restore, give up, or doubt a solution."""

import math
from typing import NamedTuple

from docpcore import Status
from docpcore.native import Shared, routine
from docpcore.plugin import MatrixSolver, Point, Program, Progress, Run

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


@routine
def dual_proximal(run: Run, violation: float) -> float:
    return C.feasible_proximal if run.residuals.feasibility <= run.tolerance else C.proximal * min(violation, 1.0)


@routine
def unfinished(run: Run) -> Status:
    run.advice = (
        "This real-time iteration could not follow the limits that now bind. "
        "Make a full solve or, with 'barrier', raise real_time_steps."
    )
    return Status.STALLED


class Safeguards(Shared):
    progress: Progress
    _restoration: Restoration
    _saddle_test: SaddleTest | None  # it needs exact second derivatives
    _restored: bool
    _point: Point

    def __init__(self, program: Program, point: Point, matrix: MatrixSolver, exact: bool) -> None:
        self.progress, self._restoration = Progress(), Restoration(program, point, matrix, exact)
        self._saddle_test = SaddleTest(program, point, matrix) if exact else None
        self._point = point

    def reset(self, run: Run) -> None:
        if run.point.y.size != self._point.y.size or run.point.values.size != self._point.values.size:
            raise ValueError("the run belongs to another program than the driver")
        self.progress.reset()
        self._restored = False

    def restore(self, run: Run) -> Status | None:
        """Move towards feasibility. None if the driver should go on from there."""
        if run.real_time:
            return unfinished(run)
        before = run.reports
        status, self._restored = self._restoration.solve(run, first=not self._restored), True
        self.progress.idle += run.reports - before
        return status or (Status.STALLED if self.progress.idle > C.patience else None)

    def verdict(self, run: Run, convex: bool) -> Status | None:
        """STALLED if the reported iterates have long made no headway."""
        residuals = run.residuals
        merit = run.point.cost if residuals.feasibility <= C.nearly_feasible else math.inf
        idle = self.progress.record(residuals.error, merit, C.gain * run.cost_scale)
        near = convex and self._saddle_test is not None and residuals.error < C.near
        return Status.STALLED if idle > (C.near_patience if near else C.patience) else None

    def is_held_back(self, run: Run) -> bool:
        """Near a solution, by rounding; or by a violation within the tolerance that rows in contradiction leave."""
        return run.residuals.error < C.held_back and self.progress.idle > 0

    def at_saddle(self, run: Run) -> bool:
        """Without second derivatives, only a cold start that has not moved is in doubt."""
        return self._saddle_test.fails(run) if self._saddle_test is not None else not run.warm and run.reports == 1
