"""Solve a QP by a general library, in rounds, until the QP's own KKT conditions hold.

Each round asks for the correction to the last point. That refines the answer, and turns any shift of
the Hessian, ours or the library's, into a proximal term that vanishes.
"""

from time import perf_counter

import numpy as np

from docpcore.native import largest
from docpcore.plugin import Array, Duals, QPOutcome, QPStatus, QuadraticProgram, StageMatrix

from .. import optimality
from ..optimality import NEAR, Best
from .convex import ConvexHessian
from .sparse import Answer, ConstraintMatrix, QPLibrary, Refreshed, SparseQP

_ROUNDS = 10
_PATIENCE = 2  # rounds without headway


class Bridge:
    def __init__(self, qp: QuadraticProgram, library: QPLibrary) -> None:
        self._qp, self._library = qp, library
        self._convex, self._constraints = ConvexHessian(qp), ConstraintMatrix(qp)
        self._triangles: dict[StageMatrix, Refreshed] = {}

    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        qp = self._qp
        if fault := optimality.screen(qp):
            return QPOutcome(fault, 0)
        if not (warm and largest(step) + largest(duals.data) < np.inf):
            step[:] = duals.data[:] = 0.0
        with np.errstate(all="ignore"):
            if not self._convex.update():
                return QPOutcome(QPStatus.FAILED, 0)
            return self._refine(step, duals, tolerance, deadline)

    def _refine(self, step: Array, duals: Duals, tolerance: float, deadline: float) -> QPOutcome:
        qp, iterations = self._qp, 0
        best, accuracy = Best(step, duals), 0.1 * min(tolerance, 1e-3)
        for _ in range(_ROUNDS):
            if (seconds := deadline - perf_counter()) <= 0.0:
                break
            answer = self._correct(step, duals, accuracy, seconds)
            iterations += answer.iterations
            if answer.status is not QPStatus.SOLVED:
                if best.error <= NEAR:
                    break
                return QPOutcome(answer.status, iterations)
            errors = optimality.measure(qp, step, duals)
            if errors.worst <= tolerance:
                return QPOutcome(QPStatus.SOLVED, iterations)
            if errors.primal <= NEAR and optimality.is_ray(qp, answer.x):
                return QPOutcome(QPStatus.UNBOUNDED, iterations)
            best.offer(errors.worst)
            if best.idle >= (1 if best.error <= NEAR else _PATIENCE):
                break
            accuracy *= 0.1
        return QPOutcome(best.settle(NEAR), iterations)

    def _correct(self, step: Array, duals: Duals, accuracy: float, seconds: float) -> Answer:
        """Move `step` and `duals` by the library's answer, if it has one."""
        qp, scale = self._qp, self._qp.cost_scale
        answer = self._library.solve(self._pose(step, duals), accuracy, seconds)
        if answer.status is not QPStatus.SOLVED:
            return answer
        if not largest(answer.x) + largest(answer.y) < np.inf:
            return Answer(QPStatus.FAILED, answer.iterations)
        step += answer.x
        duals.data[:] = scale * answer.y
        duals.dynamics += self._convex.costate_change(answer.x)
        # A fixed variable's multiplier is whatever balances its row of the stationarity condition.
        fixed = (qp.lower == qp.upper)[: step.size]
        duals.bounds[fixed] -= (optimality.cost_gradient(qp, step) + optimality.forces(qp, duals))[fixed]
        return answer

    def _pose(self, step: Array, duals: Duals) -> SparseQP:
        """The convex QP for the correction to `step`, with the cost in units of `cost_scale`."""
        qp, layout, scale = self._qp, self._qp.layout, self._qp.cost_scale
        defects, rows = optimality.defects(qp, step), optimality.row_values(qp, step)
        lower, upper = qp.lower - rows, qp.upper - rows
        gradient = optimality.cost_gradient(qp, step) + self._convex.gradient_change(defects, lower)
        hessian = self._convex.matrix
        if hessian not in self._triangles:
            below, beside = hessian.coordinates()
            self._triangles[hessian] = Refreshed(beside, below, np.arange(below.size), hessian.shape)
        return SparseQP(
            hessian=self._triangles[hessian].refresh(hessian.data / scale),
            gradient=gradient / scale,
            matrix=self._constraints.refresh(),
            lower=np.append(-defects, lower),
            upper=np.append(-defects, upper),
            bounds=slice(layout.n_dynamics, layout.n_dynamics + layout.n_variables),
            estimate=duals.data / scale,
        )
