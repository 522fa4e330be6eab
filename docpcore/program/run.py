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
from .history import History
from .kkt import KKTCheck
from .program import Program
from .scales import Sizes, are_equal

# An iterate that is nearly feasible, and cheaper than the first, is running away once a variable has grown so much,
# and is so large: growth alone may be that of a start very near zero.
_NEARLY_FEASIBLE, _DIVERGED = 1e-6, 1e15
MOST_ITERATIONS = 2**62  # any higher limit is none


class ModelWatch(Protocol):
    def wants_change(self) -> bool:
        """Whether the driver should pause at the iterate that is being reported, for the model to change."""


class Resizer(Protocol):
    def resize(self, point: Point, check: KKTCheck) -> None:
        """Give the check new sizes, for a driver that works in the user's units and so need not pause for them."""


class Run(Shared, public=True):
    """A driver improves `point` and `duals` in place.

    On entry `point` is within the bounds, differentiated and finite. `warm` says that it and
    `duals` come from an earlier result; otherwise `duals` is zero. `residuals` and `cost_scale`,
    the unit of the dual residuals, are those of the last report. `reports` is the length of `history`.
    A driver may set `advice`, which joins the result's message.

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
    _program: Program
    _clock: Clock
    _check: KKTCheck
    _best: BestIterate
    _history: History
    _model_watch: ModelWatch | None
    _resizer: Resizer | None
    _watched: bool
    _judged: Array  # the multipliers at the last report
    _judged_at: int  # the point's revision then
    _judgement: Residuals
    _note: str  # for the next line
    _may_pause: bool
    _paused: bool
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
        self._program, self._clock, self._check = program, Clock(time_limit), KKTCheck(program)
        self._best, self._history, self._callback = BestIterate(program.layout), History(), callback
        self._model_watch = self._resizer = None
        self._judged = np.zeros(self.duals.data.size)
        self._watch(())
        self._begin(warm=False)

    def _watch(self, observers: Sequence[Callable[..., Any]]) -> None:
        self._observers, self._callers_errors = observers, np.geterr()
        self._watched = bool(observers) or self._callback is not None

    def _begin(self, *, warm: bool) -> None:
        self.warm, self.qp_iterations, self.residuals, self.advice = warm, 0, UNKNOWN, ""
        self._note, self._may_pause, self._paused, self._model_changes = "", False, False, False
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
        return self._check.cost_scale

    @property
    def has_callback(self) -> bool:
        """For a driver that cannot report its iterates, and so must refuse a callback."""
        return self._callback is not None

    @scalar_kernel
    def report(
        self, *, step: float = 0.0, qp_iterations: int = 0, note: str = "", has_duals: bool = True
    ) -> Status | None:
        """Record the differentiated `point` with `duals`, first at the start. A status means: stop.

        Without `has_duals`, the dual residuals are recorded as infinite.
        """
        now, check = perf_counter(), self._check
        residuals = check.measure(self.point, self.duals, self.tolerance)
        if check.outgrown and self._resizer is not None:
            self._resizer.resize(self.point, check)
            residuals, check.outgrown = check.measure(self.point, self.duals, self.tolerance), False
        if not has_duals:
            residuals = Residuals(residuals.feasibility, math.inf, math.inf, residuals.violation)
        self._judged[:], self._judged_at, self._judgement = self.duals.data, self.point._revision, residuals
        self._record(residuals, step, qp_iterations, note, now)
        self._model_changes = self._model_watch is not None and self._model_watch.wants_change()
        self._paused = self._model_changes or (check.outgrown and self._may_pause)
        if self._paused:
            return Status.STALLED
        self._offer()
        stop = self._watched and self._tell_watchers()
        if residuals.error <= self.tolerance:
            return Status.CONVERGED
        if stop:
            return Status.INTERRUPTED
        if residuals.feasibility <= _NEARLY_FEASIBLE and self._diverged():
            return Status.UNBOUNDED
        if self.reports > self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if now >= self.deadline else None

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
        line[history.FEASIBILITY], line[history.STATIONARITY], line[history.COMPLEMENTARITY] = residuals[:3]
        self.residuals = residuals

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
        self.residuals = residuals = self._check.measure(self.point, self.duals, self.tolerance)
        line = self._history.last
        line[history.STATIONARITY], line[history.COMPLEMENTARITY] = residuals.stationarity, residuals.complementarity
        if not self._paused:
            self._offer()
        return residuals.error <= self.tolerance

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
        return self._check.terms[: self._check.terms.size if same else 0]

    def _diverged(self) -> bool:
        sizes, growth = self._check.sizes, 0.0
        for j in range(sizes.first.size):
            growth = max(growth, sizes.scales.variables[j] / max(sizes.first[j], 1.0))
        return growth > _DIVERGED and self._history.last[history.COST] < self._history.table[0, history.COST]

    def _use(self, sizes: Sizes, *, new: bool = False) -> None:
        """The check keeps the curvatures that it has measured, unless the sizes are new or differ."""
        self._program.use(sizes.scales)
        if new or not are_equal(sizes.data, self._check.sizes.data):
            self._check.use(sizes)

    def _keep(self, snapshot: Snapshot) -> None:
        snapshot.take(self.point.y, self.duals.data, self._check.sizes)

    @rare_kernel
    def _restore(self, snapshot: Snapshot) -> None:
        self._use(snapshot.sizes)
        self.point._revision += 1
        self.point.y[:], self.duals.data[:] = snapshot.y, snapshot.duals
