"""One solve in progress: what a driver reads, and where it reports."""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from ..data.clock import Clock
from ..data.point import Duals, Point
from ..data.status import UNKNOWN, Iterate, Iteration, Residuals, Status
from .best import BestIterate, Snapshot
from .kkt import KKTCheck, Sizes
from .program import Program

# An iterate that is nearly feasible, and cheaper than the first, is running away once a variable has grown so much.
_NEARLY_FEASIBLE, _DIVERGED = 1e-6, 1e15


class Run:
    """A driver improves `point` and `duals` in place.

    On entry `point` is within the bounds, differentiated and finite. `warm` says that it and
    `duals` come from an earlier result; otherwise `duals` is zero. `residuals` and `cost_scale`,
    the unit of the dual residuals, are those of the last report. A driver may set `advice`, which
    joins the result's message.

    `report` may return STALLED to pause a driver that is `scaled`. The core then calls it again.
    """

    def __init__(
        self,
        program: Program,
        tolerance: float,
        max_iterations: int,
        time_limit: float | None,
        callback: Callable[[Iterate], Any] | None,
    ) -> None:
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.point, self.duals = program.new_point(), Duals(program.layout)
        self._program = program
        self._clock, self._callers_errors = Clock(time_limit), np.geterr()
        self._callback = callback
        self._check = KKTCheck(program)
        self._best = BestIterate(tolerance)
        self._wants_change: Callable[[Residuals], bool] | None = None  # of the rounding of kinks
        self._find_sizes: Callable[[Point, Sizes], Sizes] | None = None  # for a driver that need not pause for them
        self._begin(warm=False, observers=())

    def _begin(self, *, warm: bool, observers: Sequence[Callable[..., Any]]) -> None:
        self.warm = warm
        self.started = self._clock.start()
        self.history: list[Iteration] = []
        self.qp_iterations = 0
        self.residuals = UNKNOWN
        self.advice = ""
        self._observers = observers
        self._best.reset(warm=warm)
        if observers or self._callback is not None:
            self._callers_errors = np.geterr()
        self._note, self._may_pause, self._paused, self._model_changes = "", False, False, False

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

    def report(
        self, *, step: float = 0.0, qp_iterations: int = 0, note: str = "", has_duals: bool = True
    ) -> Status | None:
        """Record the differentiated `point` with `duals`, first at the start. A status means: stop.

        Without `has_duals`, the dual residuals are recorded as infinite.
        """
        if self._paused:  # the same iterate again, in new units
            self._paused, last = False, self.history.pop()
            step, note, self.qp_iterations = last.step, last.note, self.qp_iterations - last.qp_iterations
            qp_iterations = last.qp_iterations
        count, now, cost = len(self.history), perf_counter(), self.point.cost * self._program.scales.cost
        self.qp_iterations += qp_iterations
        residuals = self._check.measure(self.point, self.duals, self.tolerance)
        if self._check.outgrown and self._find_sizes is not None:
            self._check.use(self._find_sizes(self.point, self._check.sizes))
            residuals, self._check.outgrown = self._check.measure(self.point, self.duals, self.tolerance), False
        if not has_duals:
            residuals = residuals._replace(stationarity=math.inf, complementarity=math.inf)
        note, self._note, self.residuals = self._note or note, "", residuals
        self.history.append(Iteration(count, cost, *residuals[:3], step, qp_iterations, now - self.started, note))
        self._model_changes = self._wants_change is not None and self._wants_change(residuals)
        if self._model_changes or (self._check.outgrown and self._may_pause):
            self._paused = True
            return Status.STALLED
        if self._best.takes(cost, residuals):
            self._best.kept = self._snapshot()
        stop = (self._observers or self._callback is not None) and self._tell_watchers(self.history[-1])
        if residuals.error <= self.tolerance:
            return Status.CONVERGED
        if stop is True or stop is np.True_:
            return Status.INTERRUPTED
        if count and residuals.feasibility <= _NEARLY_FEASIBLE and self._diverged():
            return Status.UNBOUNDED
        if count >= self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if now >= self.deadline else None

    def _tell_watchers(self, line: Iteration) -> Any:
        with np.errstate(**self._callers_errors):
            for observer in self._observers:
                observer(iteration=line)
            if self._callback is None:
                return False
            y, layout, problem = self.point.y.copy(), self._program.layout, self._program.model.problem
            self._program.to_plain(y)
            x, u = layout.states(y)[:, : problem._own_nx].copy(), layout.controls(y)[:, : problem._own_nu].copy()
            return self._callback(Iterate(**asdict(line), x=x, u=u))

    def revise(self) -> bool:
        """Judge the last reported point again, with `duals` that came later. True if it is a solution."""
        self.residuals = residuals = self._check.measure(self.point, self.duals, self.tolerance)
        self.history[-1] = line = replace(
            self.history[-1], stationarity=residuals.stationarity, complementarity=residuals.complementarity
        )
        if not self._paused and self._best.takes(line.cost, residuals):
            self._best.kept = self._snapshot()
        return residuals.error <= self.tolerance

    def _diverged(self) -> bool:
        if self.history[-1].cost >= self.history[0].cost:
            return False
        sizes = self._check.sizes
        return max((sizes.scales.variables / sizes.first).tolist()) > _DIVERGED

    def _use(self, sizes: Sizes) -> None:
        self._program.use(sizes.scales)
        self._check.use(sizes)

    def _snapshot(self) -> Snapshot:
        return Snapshot(self.point.y.copy(), self.duals.data.copy(), self._check.sizes)

    def _restore(self, snapshot: Snapshot) -> None:
        self._use(snapshot.sizes)
        self.point.y[:], self.duals.data[:] = snapshot.y, snapshot.duals

    def _restore_best(self) -> None:
        if self._best.kept is not None:
            self._restore(self._best.kept)
