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
from docpnative.vectors import dot, largest

from ..relaxation import Relaxation
from .inertia import WithInertia

_LARGE = 100.0


class Subproblem:
    """After a solve, `step` and `duals` hold the solution. `iterations` counts up until it is reset.

    An interior-point QP method can convexify the exact Hessian itself, by inertia correction, and needs
    far less of it, for its barrier adds curvature. `defers_convexity` says that the pipeline allows this.
    """

    def __init__(self, program: Program, point: Point, pipeline: Pipeline) -> None:
        self._program, self._point, self._pipeline = program, point, pipeline
        self.defers_convexity = pipeline.defers_convexity
        self._forms: dict[bool, _Form] = {}
        self._choose(convex=not self.defers_convexity)
        self.step, self._product = np.zeros((2, program.layout.n_variables))
        self.duals = Duals(program.layout)
        self.iterations, self.status = 0, QPStatus.SOLVED

    def _choose(self, *, convex: bool) -> "_Form":
        if convex not in self._forms:
            self._forms[convex] = _Form(self._program, self._point, self._pipeline, convex)
        form = self._forms[convex]
        self._qp, self._method = form.qp, form.method
        return form

    @cached_property
    def _elastic(self) -> "_Elastic":
        return _Elastic(self._point, self._forms[True].qp, self._pipeline)

    def prepare(self) -> None:
        self._choose(convex=True)
        _ = self._elastic

    def restart(self) -> None:
        """Make the Hessian forget its past."""
        for form in self._forms.values():
            form.updated = None

    def pose(self, run: Run, damping: float, *, convex: bool) -> None:
        """Set up the QP at the run's iterate."""
        form, program = self._choose(convex=convex), self._program
        qp, iteration = form.qp, len(run.history)
        if form.updated != iteration:
            form.hessian.update(run.point, run.duals, restart=form.updated is None)
        form.updated, qp.cost_scale = iteration, run.cost_scale
        qp.hessian.data[:] = form.hessian.matrix.data
        if damping:
            qp.hessian.data[form.diagonal] += damping * self._metric(run.point.y)
        np.subtract(program.lower, run.point.rows, out=qp.lower)
        np.subtract(program.upper, run.point.rows, out=qp.upper)

    def _metric(self, y: Array) -> Array | float:
        """A state or control far above 100 is damped in proportion to its relative change."""
        if largest(y) <= _LARGE:
            return 1.0
        sizes = np.abs(self._program.layout.stages(y)).max(axis=0)
        return np.resize((_LARGE / np.maximum(sizes, _LARGE)) ** 2, y.size)

    def solve(self, run: Run, tolerance: float, *, warm: bool) -> QPStatus:
        """If `warm`, start from `step` and `duals` as they are."""
        outcome = self._method.solve(self.step, self.duals, tolerance=tolerance, warm=warm, deadline=run.deadline)
        self.iterations += outcome.iterations
        self.status = outcome.status
        return outcome.status

    def solve_elastic(self, run: Run, tolerance: float, weight: float) -> QPStatus:
        """Minimise the QP's cost + weight · ‖violation of the dynamics and constraints‖₁ within the bounds.

        The QP must have been posed convex.
        """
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


class _Form:
    """A QP with its Hessian and its method."""

    def __init__(self, program: Program, point: Point, pipeline: Pipeline, convex: bool) -> None:
        layout = program.layout
        self.hessian = pipeline.hessian.make_approximation(program, convex=convex)
        self.updated: int | None = None  # the iteration of the last update
        own = StageMatrix(layout.horizon, self.hessian.matrix.sparsity, symmetric=True)
        lower, upper = np.zeros((2, layout.n_rows))
        self.qp = QuadraticProgram(
            layout, own, point.gradient, point.dynamics, point.defects, point.jacobian, lower, upper, convex=convex
        )
        matrix, tester = pipeline.matrix, getattr(pipeline.hessian, "inertia_tester", None)
        if not (convex or tester is None or matrix is None or getattr(matrix, "reports_inertia", False)):
            matrix = WithInertia(matrix, tester)
        self.method = pipeline.qp.make_qp_method(self.qp, matrix)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.qp.hessian.diagonal_slots()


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
        duals.dynamics[:], duals.rows[:] = (self._duals.dynamics[: duals.dynamics.size], self._duals.rows[form.rows])
        return outcome
