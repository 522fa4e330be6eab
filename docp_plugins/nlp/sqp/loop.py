"""Sequential quadratic programming with a line search."""

from collections.abc import Callable
from time import perf_counter

from docpcore import Status
from docpcore.plugin import Pipeline, Point, Program, QPStatus, Run

from ...native.vectors import dot, largest
from .elastic import ElasticStep
from .line import Line, Search
from .subproblem import Subproblem

_ROUNDING = 1e-14
_MOST_FAILURES = 4
# A step this short at an infeasible point means that the linearisation all but contradicts itself.
_CREEPING = 1e-3


class Sqp:
    def __init__(
        self, program: Program, point: Point, pipeline: Pipeline, make_search: Callable[[Line, Subproblem], Search]
    ) -> None:
        self._hessian = pipeline.hessian.make_approximation(program, convex=True)
        self._subproblem = subproblem = Subproblem(program, point, pipeline, self._hessian.matrix)
        self._line = Line(program, point, subproblem.step, subproblem.duals)
        self._search, self._elastic = make_search(self._line, subproblem), ElasticStep(self._line, subproblem)

    def solve(self, run: Run) -> Status:
        subproblem = self._subproblem
        self._line.reset()
        self._search.reset(run)
        self._elastic.reset()
        self._damping, self._warm, self._creeping = 0.0, run.warm, 0
        status, restart, failures = run.report(), True, 0
        subproblem.iterations = 0
        while status is None:
            if not self._hessian.update(run.point, run.duals, restart=restart):
                return Status.INVALID_NUMBER
            subproblem.pose(self._damping, run.cost_scale)
            alpha, note = self._step(run)
            if isinstance(alpha, Status):
                return alpha
            self._adapt_damping(run, alpha)
            restart = alpha == 0.0
            failures = failures + 1 if restart else 0
            if failures >= _MOST_FAILURES:
                return Status.STALLED
            status = run.report(step=alpha, qp_iterations=subproblem.iterations, note=note)
            subproblem.iterations = 0
        return status

    def _step(self, run: Run) -> tuple[float | Status, str]:
        subproblem, search = self._subproblem, self._search
        infeasible = run.residuals.feasibility > run.tolerance
        if not (infeasible and self._creeping >= 2):
            slope, noise = self._direction(run)
            if slope is None and perf_counter() >= run.deadline:
                return Status.TIME_LIMIT, ""
            alpha, note = search.retreat(run, noise) if slope is None else search.advance(run, slope, noise)
            self._warm = alpha > 0.0
            self._creeping = self._creeping + 1 if alpha < _CREEPING else 0
            if alpha or not infeasible:
                return alpha, note
            subproblem.pose(self._damping, run.cost_scale)
        self._creeping, self._warm = 0, False
        search.reset(run)
        return self._elastic.take(run), "elastic"

    def _direction(self, run: Run) -> tuple[float | None, float]:
        """Solve the QP as accurately as descent needs. Returns the merit's slope, and its uncertainty."""
        subproblem, error, tightest = self._subproblem, run.residuals.error, 0.1 * run.tolerance
        tolerance = max(tightest, min(1e-4, 1e-3 * error * min(1.0, 10 * error)))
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
                return slope, noise
            tolerance, warm = max(tightest, 1e-3 * tolerance), True
        return None, noise

    def _adapt_damping(self, run: Run, alpha: float) -> None:
        """Levenberg's term: raised after a short step, and gone after a few full ones."""
        step = self._subproblem.step
        if alpha == 0.0:
            self._damping = max(100 * self._damping, 1e-2 * run.cost_scale)
        elif alpha < 0.2:
            curvature = max(self._subproblem.curvature(), 0.0) / (dot(step, step) + 1e-300)
            self._damping = max(2 * self._damping, min(curvature / alpha, 10 * curvature))
            self._damping = min(self._damping, 1e4 * max(run.cost_scale, largest(run.point.gradient)))
        elif alpha == 1.0:
            self._damping = 0.1 * self._damping if self._damping > 1e-8 * run.cost_scale else 0.0
