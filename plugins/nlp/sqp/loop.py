"""Sequential quadratic programming with a line search."""

import math
from collections.abc import Callable
from time import perf_counter

from docpcore import Status
from docpcore.plugin import Pipeline, Point, Program, QPStatus, Run
from docpnative.vectors import dot, largest

from .elastic import ElasticStep
from .line import Line, Search
from .subproblem import Subproblem

_ROUNDING = 1e-14
_MOST_FAILURES, _MOST_IDLE = 4, 12
_WARM_TOLERANCE = 1e-4
_FIRST_TOLERANCE, _TOLERANCE_SHARE = 1.0, 0.1  # of the QPs: the first, and each against the last
# A step this short at an infeasible point means that the linearisation all but contradicts itself.
_CREEPING = 1e-3


class Sqp:
    def __init__(
        self, program: Program, point: Point, pipeline: Pipeline, make_search: Callable[[Line, Subproblem], Search]
    ) -> None:
        self._subproblem = subproblem = Subproblem(program, point, pipeline)
        self._line = Line(program, point, subproblem.step, subproblem.duals)
        self._search, self._elastic = make_search(self._line, subproblem), ElasticStep(self._line, subproblem)

    def prepare(self) -> None:
        self._subproblem.prepare()

    def solve(self, run: Run) -> Status:
        subproblem = self._subproblem
        self._line.reset()
        self._search.reset(run)
        self._elastic.reset()
        subproblem.restart()
        self._damping, self._warm, self._creeping, self._tolerance = (
            0.0,
            run.warm,
            0,
            _WARM_TOLERANCE if run.warm else _FIRST_TOLERANCE,
        )
        self._pause, self._next_pause = 0, 1  # iterations with a convex QP, after the other kind has failed
        status, failures, least_error, idle = run.report(), 0, math.inf, 0
        while status is None:
            subproblem.iterations = 0
            alpha, note = self._step(run)
            if isinstance(alpha, Status):
                run.qp_iterations += subproblem.iterations
                return alpha
            self._adapt_damping(run, alpha)
            failures = 0 if alpha else failures + 1
            if failures:
                subproblem.restart()
            if failures == 2 and run.residuals.feasibility > run.tolerance:
                run.duals.data.fill(0.0)
            status = run.report(step=alpha, qp_iterations=subproblem.iterations, note=note)
            if status is None and failures >= _MOST_FAILURES:
                return Status.STALLED
            least_error, idle = (
                (error, 0) if (error := run.residuals.error) < 0.5 * least_error else (least_error, idle + 1)
            )
            if idle == _MOST_IDLE:  # warm starts may be handing on multipliers that have grown too large
                self._warm = False
        return status

    def _step(self, run: Run) -> tuple[float | Status, str]:
        subproblem, search = self._subproblem, self._search
        infeasible = run.residuals.feasibility > run.tolerance
        if not (infeasible and (self._creeping >= 2 or self._elastic.needed)):
            self._pause -= 1
            # Where the solution is not unique, each QP would move it, and the defects would never settle.
            proximal = 1e-8 * run.cost_scale / max(1.0, largest(run.point.y)) if len(run.history) > 3 else 0.0
            for convex in (False, True) if subproblem.defers_convexity and self._pause < 0 else (True,):
                subproblem.pose(run, self._damping + proximal, convex=convex)
                slope, noise = self._direction(run)
                if subproblem.status is QPStatus.UNBOUNDED and not infeasible and self._line.follow_ray():
                    return Status.UNBOUNDED, ""
                if convex or (slope is not None and slope < noise and self._line.visit(1.0)):
                    break
                self._pause_deferral()
            if slope is None and perf_counter() >= run.deadline:
                return Status.TIME_LIMIT, ""
            alpha, note = search.retreat(run, noise) if slope is None else search.advance(run, slope, noise)
            if not alpha and slope is not None and largest(subproblem.step) <= 1e-12 * largest(run.point.y):
                run.duals.data[:], note = subproblem.duals.data, "multipliers only"
            if not convex and alpha < 1.0:
                self._pause_deferral()
            self._warm = alpha > 0.0
            self._creeping = self._creeping + 1 if alpha < _CREEPING else 0
            if alpha or not infeasible:
                return alpha, note
        self._creeping, self._warm = 0, False
        search.reset(run)
        subproblem.pose(run, self._damping, convex=True)
        return self._elastic.take(run), "elastic"

    def _pause_deferral(self) -> None:
        self._pause, self._next_pause = self._next_pause, 2 * self._next_pause

    def _direction(self, run: Run) -> tuple[float | None, float]:
        """Solve the QP. Returns the merit's slope, and its uncertainty.

        Early QPs are solved loosely, unless descent needs more. That saves work, and it keeps the iterates
        off their limits while the linearisation is poor, which avoids bad local minima.
        """
        subproblem, residuals, tightest = self._subproblem, run.residuals, 0.1 * run.tolerance
        nonlinearity = max(residuals.feasibility, residuals.stationarity)
        tolerance = max(tightest, min(self._tolerance, min(nonlinearity, 1.0) ** 1.5))
        noise = _ROUNDING * (abs(run.point.cost) + run.cost_scale)
        if warm := self._warm:
            subproblem.step.fill(0.0)
            subproblem.duals.data[:] = run.duals.data
        while subproblem.solve(run, tolerance, warm=warm) is QPStatus.SOLVED:
            slope = self._search.prepare(run)
            if tolerance == tightest:  # the QP's own duality gap, and the rounding in the defects
                noise += tolerance * run.cost_scale * run.point.rows.size
                noise += _ROUNDING * largest(subproblem.duals.data) * largest(run.point.rows)
            if slope < 0.0 or tolerance == tightest:
                self._tolerance = _TOLERANCE_SHARE * tolerance
                return slope, noise
            tolerance, warm = max(tightest, 0.1 * tolerance), True
        return None, noise

    def _adapt_damping(self, run: Run, alpha: float) -> None:
        """Levenberg's term: raised after a short step, and gone after a few full ones."""
        step = self._subproblem.step
        if alpha == 0.0:
            self._damping = max(100 * self._damping, 1e-2 * run.cost_scale)
        elif alpha < 0.05:
            curvature = max(self._subproblem.curvature(), 0.0) / (dot(step, step) + 1e-300)
            self._damping = max(2 * self._damping, min(curvature / alpha, 10 * curvature))
            self._damping = min(self._damping, 1e4 * max(run.cost_scale, largest(run.point.gradient)))
        elif alpha == 1.0:
            self._damping = 0.1 * self._damping if self._damping > 1e-8 * run.cost_scale else 0.0
