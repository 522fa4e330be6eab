"""One solve in progress: what a driver reads, and where it reports."""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from msgspec.structs import replace

from ._kkt import UNKNOWN, KKTCheck
from ._point import Duals
from ._program import Program
from ._result import Iterate, Iteration, Status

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
        self._time_limit = math.inf if time_limit is None else time_limit
        self._callback = callback
        self._check = KKTCheck(program)
        self._best_y, self._best_duals = np.empty_like(self.point.y), np.empty_like(self.duals.data)
        self._begin(warm=False, observers=())

    def _begin(self, *, warm: bool, observers: Sequence[Callable[..., Any]]) -> None:
        self.warm = warm
        self.started = perf_counter()
        self.deadline = self.started + self._time_limit
        self.history: list[Iteration] = []
        self.qp_iterations = 0
        self.residuals = UNKNOWN
        self.advice = ""
        self._observers = observers
        self._best_error: float | None = None
        self._check.reset()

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
        for observer in self._observers:
            observer(iteration=self.history[-1])
        stop = self._callback is not None and self._callback(Iterate(*line, self._x.copy(), self._u.copy()))
        error = residuals.error
        if error <= self.tolerance:
            return Status.CONVERGED
        # The guess has no multipliers to judge it by, so any later iterate is preferred to it.
        if self._best_error is None or error <= self._best_error or count == 1:
            self._best_y[:], self._best_duals[:], self._best_error = point.y, self.duals.data, error
        if stop is True or stop is np.True_:
            return Status.INTERRUPTED
        if count and residuals.feasibility <= 1e-6 and self._diverged():
            return Status.UNBOUNDED
        if count >= self.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if now >= self.deadline else None

    def revise(self) -> bool:
        """Judge the last reported point again, with `duals` that came later. True if it is a solution."""
        self.residuals = residuals = self._check.measure(self.point, self.duals, self.tolerance)
        self.history[-1] = replace(
            self.history[-1], stationarity=residuals.stationarity, complementarity=residuals.complementarity
        )
        if self._best_error is None or residuals.error <= self._best_error:
            self._best_y[:], self._best_duals[:] = self.point.y, self.duals.data
            self._best_error = residuals.error
        return residuals.error <= self.tolerance

    def _diverged(self) -> bool:
        first, point = self.history[0].cost, self.point
        if point.cost >= first:
            return False
        return point.cost < -_DIVERGED * max(1.0, abs(first)) or float(point.y @ point.y) > _DIVERGED**2

    def _restore_best(self) -> None:
        if self._best_error is not None:
            self.point.y[:], self.duals.data[:] = self._best_y, self._best_duals
