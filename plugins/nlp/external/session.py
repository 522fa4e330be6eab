"""One solve by another library, judged by the core."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Program, Run

from .rows import Rows

_MOST_ATTEMPTS = 4
_PROBE_STEP = 1e-2
_STEEPEST = 1e4  # slope that a library gets


class Outcome(NamedTuple):
    """How a library ended: in our terms, in its own words, and where, if it tells."""

    status: Status
    words: str
    y: Array | None = None
    multipliers: Array | None = None


class Session:
    """The library minimises `weight` · J from `run.point`, and from `run.duals` too if `warm`.

    `tightening` multiplies its tolerances. It calls `iterate` after each step, and ends once `stopped`.
    An exception must not cross the library's frames, so it waits in `error`.
    """

    def __init__(self, program: Program, rows: Rows, run: Run) -> None:
        self._program, self._rows, self.run = program, rows, run
        self.weight, self.tightening, self.warm = 1.0, 1.0, run.warm
        self.error: BaseException | None = None
        self.verdict: Status | None = None
        self._has_duals = True

    @property
    def stopped(self) -> bool:
        return self.verdict is not None or self.error is not None

    def solve(self, minimize: Callable[["Session"], Outcome], least_unscaled: float = 1.0) -> Status:
        """A cost with a slope from `least_unscaled` to 1 goes to the library as it is."""
        run = self.run
        if status := run.report():
            return status
        unit = self._first_unit()
        self.weight = 1.0 if least_unscaled <= unit <= 1.0 else 1.0 / unit
        for _ in range(_MOST_ATTEMPTS):
            outcome = minimize(self)
            self._take_end(outcome)
            if self.error is not None:
                raise self.error
            if self.verdict is not None:
                return self.verdict
            # The check's unit is the cost's slope at the end, which the first scaling could only guess.
            rescaled = not 1e-2 < self.weight * run.cost_scale < 1e2
            if not (outcome.status is Status.CONVERGED or (outcome.status is Status.STALLED and rescaled)):
                break
            self.tightening *= 1.0 if rescaled else 1e-2
            self.weight, self.warm = 1.0 / run.cost_scale, outcome.status is Status.CONVERGED
        return self._failure(outcome)

    def iterate(self, y: Array, multipliers: Array | None, *, step: float = 0.0, note: str = "") -> None:
        """Report an iterate, with the multipliers of g for the weighted cost if the library shows them."""
        if self.stopped:
            return
        try:
            if self._move(y, multipliers):
                self.verdict = self.run.report(step=step, note=note, has_duals=self._has_duals)
            else:
                self.verdict = Status.INVALID_NUMBER
        except BaseException as error:
            self.error = error

    def stop(self, status: Status) -> None:
        self.verdict = self.verdict or status

    def blame_hessian(self, y: Array, multipliers: Array) -> None:
        """Stop where the Hessian is not finite, so that the core can name the place."""
        if not self.stopped:
            self._move(y, multipliers)
            self.verdict = Status.INVALID_NUMBER

    def _first_unit(self) -> float:
        """The cost's slope at the guess or beside it, if that is below 1 or far above it."""
        program, y = self._program, self.run.point.y
        probe = program.new_point()
        probe.y[:] = y + _PROBE_STEP * np.maximum(1.0, np.abs(y))
        program.model.project(probe.y)
        free = program.lower[: y.size] < program.upper[: y.size]
        here, beside = (
            float(np.abs(point.gradient).max(where=free, initial=0.0))
            for point in (self.run.point, probe if program.explore(probe) else self.run.point)
        )
        return max(min(1.0, max(here, beside)), here / _STEEPEST) or 1.0

    def _move(self, y: Array, multipliers: Array | None) -> bool:
        point = self.run.point
        point.y[:] = y
        self._program.model.project(point.y)
        finite = self._program.differentiate(point)
        self._has_duals = False
        if finite and multipliers is not None and np.isfinite(multipliers).all():
            self._set_duals(multipliers)
        return finite

    def _set_duals(self, multipliers: Array) -> None:
        """Bounds take what stationarity leaves to them: not every library shows their multipliers."""
        program, point, duals = self._program, self.run.point, self.run.duals
        self._rows.set_multipliers(duals, multipliers / self.weight)
        residual = np.empty_like(point.y)
        point.lagrangian_gradient(duals, residual)
        limit = np.where(residual > 0.0, program.lower[: residual.size], program.upper[: residual.size])
        duals.bounds[:] = np.where(np.isfinite(limit), -residual, 0.0)
        self._has_duals = True

    def _take_end(self, outcome: Outcome) -> None:
        """The library's last point is either one that was reported, perhaps without duals, or a new one."""
        if self.error is not None or outcome.y is None or not np.isfinite(outcome.y).all():
            return
        y, multipliers = outcome.y.copy(), outcome.multipliers
        self._program.model.project(y)
        if not np.array_equal(y, self.run.point.y):
            self.iterate(y, multipliers)
        elif not (self.stopped and self._has_duals) and self._move(y, multipliers) and self.run.revise():
            self.verdict = Status.CONVERGED

    def _failure(self, outcome: Outcome) -> Status:
        run, status = self.run, outcome.status
        run.advice = outcome.words
        feasible = run.residuals.feasibility <= run.tolerance
        if status is Status.CONVERGED:
            run.advice += " Its point fails the KKT check."
            return Status.STALLED
        if status is Status.INFEASIBLE and feasible:
            return Status.STALLED
        if status is Status.UNBOUNDED and run.residuals.feasibility > 1e-6:
            return Status.STALLED
        return status
