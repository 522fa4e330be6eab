"""One solve in progress: what a driver reads, and where it reports."""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from msgspec.structs import asdict

from ..data.arrays import Array
from ..data.clock import Clock
from ..data.native.marks import in_python, rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.words import label_number
from ..data.point import Duals, Point
from ..data.status import UNKNOWN, Iterate, Iteration, Residuals, Status
from . import history
from .best import BestIterate, Snapshot
from .errors import ScaledErrors
from .history import History
from .program import Program
from .scales import Sizes, are_equal

_FAR, _AGAIN = 1e4, 10.0  # a variable may be running away at so many times its first scale, and after each such growth
_NOISY = 1e3  # tolerances
MOST_ITERATIONS = 2**62  # any higher limit is none


class ModelWatch(Protocol):
    def wants_change(self) -> bool:
        """Whether the driver should pause at the iterate that is being reported, for the model to change."""

    def holds_as_written(self) -> bool:
        """Whether an iterate that has passed the check also solves the model as the user wrote it."""


class Check(Protocol):
    def judge(self, tolerance: float, unseen: float) -> Residuals:
        """See `KKTCheck`."""

    def find_noise(self, out: Array) -> None: ...


class RunawayTest(Protocol):
    def is_unbounded(self, tolerance: float, first_cost: float, seen_feasible: bool) -> bool: ...


class ScaleWatch(Protocol):
    def wants_pause(self, refused: bool) -> bool:
        """Whether the driver should pause at the iterate that is being reported, for new scales."""


class Run(Shared, public=True):
    """A driver improves `point` and `duals` in place.

    On entry `point` is within the bounds, differentiated and finite. `warm` says that it and
    `duals` come from an earlier result; otherwise `duals` is zero. `residuals` and `cost_scale`,
    the unit of the dual residuals, are those of the last report. `reports` is the length of `history`.
    A driver may set `advice`, which joins the result's message. With `real_time`, the solve is one sample's iteration
    of a controller: that should solve its QP, or else return STALLED.

    `report` may return STALLED to pause a driver that is `scaled`. The core then calls it again.
    """

    native_open = ("report",)

    point: Point
    duals: Duals
    tolerance: float
    max_iterations: int
    warm: bool
    started: float
    qp_iterations: int
    residuals: Residuals
    advice: str
    real_time: bool
    _program: Program
    _clock: Clock
    _errors: ScaledErrors
    _probe: Point  # scratch, for all the core's parts
    _check: Check | None
    _runaway_test: RunawayTest | None
    _best: BestIterate
    _history: History
    _model_watch: ModelWatch | None
    _scale_watch: ScaleWatch | None
    _watched: bool
    _judged: Array  # the multipliers at the last report
    _judged_at: int  # the point's revision then
    _judgement: Residuals
    _note: str  # for the next line
    _paused: bool
    _next_growth: float
    _model_changes: bool

    def __init__(
        self,
        program: Program,
        tolerance: float,
        max_iterations: int,
        time_limit: float | None,
        callback: Callable[[Iterate], Any] | None,
    ) -> None:
        self.tolerance, self.max_iterations = tolerance, min(max_iterations, MOST_ITERATIONS)
        self.point, self.duals = program.new_point(), Duals(program.layout)
        self._program, self._clock, self._errors = program, Clock(time_limit), ScaledErrors(program, tolerance)
        self._probe = program.new_point()
        self._best, self._history, self._callback = BestIterate(program.layout), History(), callback
        self._check = self._runaway_test = self._model_watch = self._scale_watch = None
        self._judged = np.zeros(self.duals.data.size)
        self._watch(())
        self._begin(warm=False)

    def _watch(self, observers: Sequence[Callable[..., Any]]) -> None:
        self._observers, self._callers_errors = observers, np.geterr()
        self._watched = bool(observers) or self._callback is not None

    def _begin(self, *, warm: bool) -> None:
        self.warm, self.qp_iterations, self.residuals, self.advice = warm, 0, UNKNOWN, ""
        self._note, self._paused, self._model_changes = "", False, False
        self._next_growth = _FAR
        self._history.clear()
        self._best.reset(warm=warm)
        self.started = self._clock.start()

    @property
    def history(self) -> list[Iteration]:
        return self._history.lines()

    @property
    def reports(self) -> int:
        return self._history.count

    @property
    def deadline(self) -> float:
        """The `time.perf_counter()` at which the time is up. Compiling puts it back."""
        return self._clock.deadline

    @deadline.setter
    def deadline(self, value: float) -> None:
        self._clock.deadline = value

    @property
    def cost_scale(self) -> float:
        return self._errors.cost_scale

    @property
    def has_callback(self) -> bool:
        """For a driver that cannot report its iterates, and so must refuse a callback."""
        return self._callback is not None

    @scalar_kernel
    def report(
        self,
        *,
        step: float = 0.0,
        qp_iterations: int = 0,
        note: str = "",
        has_duals: bool = True,
        tentative: bool = False,
    ) -> Status | None:
        """Record the differentiated `point` with `duals`, first at the start. A status means: stop.

        Without `has_duals`, the dual residuals are recorded as infinite. The driver may yet go back from a `tentative`
        iterate, so it is not paused there for new scales.
        """
        now, residuals = perf_counter(), self._errors.measure(self.point, self.duals)
        if not has_duals:
            residuals = Residuals(residuals.feasibility, math.inf, math.inf, residuals.violation)
        elif self._check is not None and self._is_stuck(residuals):
            self._check.find_noise(self._errors.noise)
            residuals = self._errors.measure(self.point, self.duals)
        self._record(residuals, step, qp_iterations, note, now)
        self._model_changes = self._model_watch is not None and self._model_watch.wants_change()
        refused = residuals.error <= self.tolerance and not self._model_changes and not self._confirm()
        self._judged[:], self._judged_at, self._judgement = self.duals.data, self.point._revision, self.residuals
        unbounded = self._has_run_far() and self._is_unbounded()
        self._paused = self._model_changes and not unbounded
        if self._scale_watch is not None and (refused or self._errors.outgrown) and not (unbounded or tentative):
            self._paused |= self._scale_watch.wants_pause(refused)
        if self._paused:
            return Status.STALLED
        self._offer()
        stop = self._watched and self._tell_watchers()
        if self.residuals.error <= self.tolerance:
            return Status.CONVERGED
        if stop:
            return Status.INTERRUPTED
        if unbounded:
            return Status.UNBOUNDED
        if self.reports > self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if now >= self.deadline else None

    def _is_stuck(self, now: Residuals) -> bool:
        """Whether only stationarity is missing, by so little that rounding may be the cause, and it has not fallen."""
        near = max(now.feasibility, now.complementarity) <= self.tolerance < now.stationarity <= _NOISY * self.tolerance
        return near and now.stationarity >= self.residuals.stationarity

    def _record(self, residuals: Residuals, step: float, qp_iterations: int, note: str, now: float) -> None:
        if self._paused:  # the same iterate again, in new units
            line = self._history.last
        else:
            line = self._history.add()
            line[history.STEP], line[history.QP_ITERATIONS], line[history.NOTE] = (
                step,
                qp_iterations,
                label_number(note),
            )
            self.qp_iterations += qp_iterations
        if self._note:
            line[history.NOTE], self._note = label_number(self._note), ""
        line[history.COST], line[history.TIME] = self.point.cost * self._program.scales.cost, now - self.started
        self._set_residuals(residuals)

    def _set_residuals(self, residuals: Residuals) -> None:
        line = self._history.last
        line[history.FEASIBILITY], line[history.STATIONARITY], line[history.COMPLEMENTARITY] = residuals[:3]
        self.residuals = residuals

    @scalar_kernel
    def _confirm(self) -> bool:
        """Put the last reported iterate to the check, whose residuals replace the scaled ones that they exceed."""
        if self._check is None:
            return True
        found = self._check.judge(self.tolerance, 0.0)
        self._set_residuals(self.residuals._raised_to(found))
        if found.error > self.tolerance:
            self._errors.tighten(self.tolerance)
        elif self._model_watch is not None:
            self._model_changes = not self._model_watch.holds_as_written()
        return self.residuals.error <= self.tolerance and not self._model_changes

    def _offer(self) -> None:
        if self._best.takes(self._history.last[history.COST], self.residuals, self.tolerance):
            self._keep(self._best.kept)

    @in_python
    def _tell_watchers(self) -> bool:
        """True if the callback says to stop."""
        line = self.history[-1]
        with np.errstate(**self._callers_errors):
            for observer in self._observers:
                observer(iteration=line)
            if self._callback is None:
                return False
            y, layout, problem = self.point.y.copy(), self._program.layout, self._program.model.problem
            self._program.to_plain(y)
            x, u = layout.states(y)[:, : problem._own_nx].copy(), layout.controls(y)[:, : problem._own_nu].copy()
            stop = self._callback(Iterate(**asdict(line), x=x, u=u))
            return stop is True or stop is np.True_

    def revise(self) -> bool:
        """Judge the last reported point again, with `duals` that came later. True if it is a solution."""
        self._set_residuals(self._errors.measure(self.point, self.duals))
        solved = self.residuals.error <= self.tolerance and self._confirm()
        self._judged_at = -1
        if not self._paused:
            self._offer()
        return solved

    def _is_as_reported(self) -> bool:
        """Whether the last report was of this iterate, with its derivatives. If so, `residuals` are that report's."""
        point = self.point
        if self._judged_at != point._revision or self._paused or not self.reports or self._judgement.error == math.inf:
            return False
        self.residuals = self._judgement
        return are_equal(point.y, point._differentiated_at) and are_equal(self.duals.data, self._judged)

    def reported_terms(self) -> Array:
        """Aᵀλ + Cᵀν, if the last report has just computed it for this point and these multipliers; else empty."""
        duals, judged = self.duals, self._judged
        same = self._judged_at == self.point._revision and self._judgement.stationarity < math.inf
        same = (
            same
            and are_equal(duals.dynamics, judged)
            and are_equal(duals.constraints, judged[judged.size - duals.constraints.size :])
        )
        return self._errors.terms[: self._errors.terms.size if same else 0]

    def _is_unbounded(self) -> bool:
        test, first_cost = self._runaway_test, self._history.table[0, history.COST]
        return test is not None and test.is_unbounded(self.tolerance, first_cost, self._best.has_seen_feasible)

    def _has_run_far(self) -> bool:
        growth, sizes = 0.0, self._errors.sizes
        for j in range(sizes.first.size):
            value = max(-self._errors.extents.low[j], self._errors.extents.high[j]) * self._program.scales.variables[j]
            growth = max(growth, value / sizes.first[j])
        far = growth > self._next_growth
        if far:
            self._next_growth = _AGAIN * growth
        return far

    def _use(self, sizes: Sizes) -> None:
        self._program.use(sizes.scales)
        self._errors.use(sizes)

    def _keep(self, snapshot: Snapshot) -> None:
        snapshot.take(self.point.y, self.duals.data, self._errors.sizes)

    @rare_kernel
    def _restore(self, snapshot: Snapshot) -> None:
        self._use(snapshot.sizes)
        self.point._revision += 1
        self.point.y[:], self.duals.data[:] = snapshot.y, snapshot.duals
