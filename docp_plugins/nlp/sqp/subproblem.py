"""The QP at an iterate, and its elastic form for when the linearised constraints contradict."""

from functools import cached_property

import numpy as np

from docpcore.plugin import (
    Array,
    Duals,
    Pipeline,
    Point,
    Program,
    QPOutcome,
    QPStatus,
    QuadraticProgram,
    Run,
    StageMatrix,
)

from ...native.vectors import dot
from ..relaxation import Relaxation


class Subproblem:
    """After a solve, `step` and `duals` hold the solution. `iterations` counts up until it is reset."""

    def __init__(self, program: Program, point: Point, pipeline: Pipeline, hessian: StageMatrix) -> None:
        layout = program.layout
        self._program, self._point, self._pipeline, self._source = program, point, pipeline, hessian
        own = StageMatrix(layout.horizon, hessian.sparsity, symmetric=True)
        lower, upper = np.zeros((2, layout.n_rows))
        self._qp = QuadraticProgram(
            layout, own, point.gradient, point.dynamics, point.defects, point.jacobian, lower, upper
        )
        self._method = pipeline.qp.make_qp_method(self._qp, pipeline.matrix)
        self.step, self._product = np.zeros((2, layout.n_variables))
        self.duals = Duals(layout)
        self.iterations = 0

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self._source.diagonal_slots()

    @cached_property
    def _elastic(self) -> "_Elastic":
        return _Elastic(self._point, self._qp, self._pipeline)

    def pose(self, damping: float, cost_scale: float) -> None:
        qp, program, rows = self._qp, self._program, self._point.rows
        qp.cost_scale = cost_scale
        qp.hessian.data[:] = self._source.data
        if damping:
            qp.hessian.data[self._diagonal] += damping
        np.subtract(program.lower, rows, out=qp.lower)
        np.subtract(program.upper, rows, out=qp.upper)

    def solve(self, run: Run, tolerance: float, *, warm: bool) -> QPStatus:
        """If `warm`, start from `step` and `duals` as they are."""
        outcome = self._method.solve(self.step, self.duals, tolerance=tolerance, warm=warm, deadline=run.deadline)
        self.iterations += outcome.iterations
        return outcome.status

    def solve_elastic(self, run: Run, tolerance: float, weight: float) -> QPStatus:
        """Minimise the QP's cost + weight · ‖violation of the dynamics and constraints‖₁ within the bounds."""
        outcome = self._elastic.solve(self.step, self.duals, weight, tolerance, run.deadline)
        self.iterations += outcome.iterations
        return outcome.status

    def curvature(self) -> float:
        """dᵀHd."""
        self._product.fill(0.0)
        self._qp.hessian.add_product(self.step, self._product)
        return dot(self.step, self._product)

    def changes(self) -> Array:
        """The first-order change of (constraints, defects) along the step."""
        layout, point = self._program.layout, self._point
        changes = np.append(np.zeros(layout.n_constraints), -layout.states(self.step)[1:])
        point.jacobian.add_product(self.step, changes)
        point.dynamics.add_product(self.step, changes[layout.n_constraints :])
        return changes


class _Elastic:
    def __init__(self, point: Point, source: QuadraticProgram, pipeline: Pipeline) -> None:
        self._source = source
        self._form = form = Relaxation(point, source.hessian.sparsity, (1.0, -1.0), soft_rows=True)
        layout = form.layout
        self._qp = qp = QuadraticProgram(
            layout, form.hessian, np.zeros(layout.n_variables), form.dynamics, np.zeros(layout.n_dynamics),
            form.jacobian, np.full(layout.n_rows, -np.inf), np.full(layout.n_rows, np.inf),
        )  # fmt: skip
        qp.lower[form.absorbers] = 0.0
        self._new_diagonal = np.delete(form.hessian.diagonal_slots(), form.variables)
        self._method = pipeline.qp.make_qp_method(qp, pipeline.matrix)
        self._step, self._duals = np.zeros(layout.n_variables), Duals(layout)

    def solve(self, step: Array, duals: Duals, weight: float, tolerance: float, deadline: float) -> QPOutcome:
        form, qp, source = self._form, self._qp, self._source
        for name in ("hessian", "dynamics", "jacobian"):
            form.load(getattr(qp, name), getattr(source, name))
        qp.hessian.data[self._new_diagonal] = 1e-9 * weight  # some methods need strict convexity
        qp.gradient[form.variables], qp.gradient[form.absorbers] = source.gradient, weight
        qp.defects[: source.defects.size] = source.defects
        qp.lower[form.rows], qp.upper[form.rows] = source.lower, source.upper
        qp.cost_scale = weight
        outcome = self._method.solve(self._step, self._duals, tolerance=tolerance, warm=False, deadline=deadline)
        step[:] = self._step[form.variables]
        duals.dynamics[:], duals.rows[:] = self._duals.dynamics[: duals.dynamics.size], self._duals.rows[form.rows]
        return outcome
