"""One solve in progress: what a driver reads, and where it reports."""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from ..data.clock import Clock
from ..data.point import Duals
from ..data.status import UNKNOWN, Iterate, Iteration, Status
from .best import BestIterate
from .kkt import KKTCheck
from .program import Program

# A feasible iterate with a cost or an entry beyond this is taken to be running away.
_DIVERGED = 1e20


class Run:
    """A driver improves `point` and `duals` in place.

    On entry `point` is within the bounds, differentiated and finite. `warm` says that it and
    `duals` come from an earlier result; otherwise `duals` is zero. `residuals` and `cost_scale`,
    the unit of the dual residuals, are those of the last report. A driver may set `advice`, which
    joins the result's message.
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
        problem = program.model.problem
        self._x, self._u = self.point.x[:, : problem._own_nx], self.point.u[:, : problem._own_nu]
        self._clock, self._callers_errors = Clock(time_limit), np.geterr()
        self._callback = callback
        self._check = KKTCheck(program)
        self._best = BestIterate(self.point, self.duals, tolerance)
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
        self._check.reset()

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
        point, count, now = self.point, len(self.history), perf_counter()
        self.qp_iterations += qp_iterations
        residuals = self._check.measure(point, self.duals, self.tolerance)
        if not has_duals:
            residuals = residuals._replace(stationarity=math.inf, complementarity=math.inf)
        self.residuals = residuals
        line = (count, point.cost, *residuals[:3], step, qp_iterations, now - self.started, note)
        self.history.append(Iteration(*line))
        self._best.offer(residuals)
        stop = (self._observers or self._callback is not None) and self._tell_watchers(self.history[-1])
        if residuals.error <= self.tolerance:
            return Status.CONVERGED
        if stop is True or stop is np.True_:
            return Status.INTERRUPTED
        if count and residuals.feasibility <= 1e-6 and self._diverged():
            return Status.UNBOUNDED
        if count >= self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if now >= self.deadline else None

    def _tell_watchers(self, line: Iteration) -> Any:
        with np.errstate(**self._callers_errors):
            for observer in self._observers:
                observer(iteration=line)
            return self._callback is not None and self._callback(
                Iterate(**asdict(line), x=self._x.copy(), u=self._u.copy())
            )

    def revise(self) -> bool:
        """Judge the last reported point again, with `duals` that came later. True if it is a solution."""
        self.residuals = residuals = self._check.measure(self.point, self.duals, self.tolerance)
        self.history[-1] = replace(
            self.history[-1], stationarity=residuals.stationarity, complementarity=residuals.complementarity
        )
        self._best.offer(residuals)
        return residuals.error <= self.tolerance

    def _diverged(self) -> bool:
        first, point = self.history[0].cost, self.point
        if point.cost >= first:
            return False
        return point.cost < -_DIVERGED * max(1.0, abs(first)) or float(point.y @ point.y) > _DIVERGED**2
