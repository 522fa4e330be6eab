"""The QP at an iterate."""

from functools import cached_property

import numpy as np

from docpcore.plugin import (
    Array,
    Duals,
    Pipeline,
    Point,
    Program,
    QPStatus,
    QuadraticProgram,
    Run,
    StageMatrix,
)
from docpnative.vectors import dot, largest

from ..safeguards import dual_proximal
from .inertia import WithInertia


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

    def prepare(self) -> None:
        self._choose(convex=True)

    def restart(self) -> None:
        """Make the Hessian forget its past."""
        for form in self._forms.values():
            form.updated = None

    def pose(self, run: Run, damping: float, *, convex: bool, held_back: bool) -> None:
        """Set up the QP at the run's iterate."""
        form, program = self._choose(convex=convex), self._program
        qp, iteration = form.qp, len(run.history)
        if form.updated != iteration:
            form.hessian.update(run.point, run.duals, restart=form.updated is None)
        form.updated, qp.cost_scale = iteration, run.cost_scale
        qp.hessian.data[:] = form.hessian.matrix.data
        if damping:
            qp.hessian.data[form.diagonal] += damping
        np.subtract(program.lower, run.point.rows, out=qp.lower)
        np.subtract(program.upper, run.point.rows, out=qp.upper)
        qp.defects[:], qp.proximal = run.point.defects, dual_proximal(run, run.residuals.feasibility)
        if held_back and run.residuals.feasibility <= run.tolerance:
            equal = qp.lower == qp.upper
            qp.defects[:] = qp.lower[equal] = qp.upper[equal] = 0.0

    def correct(self, run: Run, trial: Point, tolerance: float) -> bool:
        """Fletcher's second-order correction: solve again, with what the linearisation missed at `trial`."""
        qp, n = self._qp, self.step.size
        missed = (trial.values - self._point.values)[n:] - self.changes()
        qp.lower[n:] -= missed[: -qp.defects.size]
        qp.upper[n:] -= missed[: -qp.defects.size]
        qp.defects += missed[-qp.defects.size :]
        return self.solve(run, tolerance, warm=True) is QPStatus.SOLVED

    def solve(self, run: Run, tolerance: float, *, warm: bool) -> QPStatus:
        """If `warm`, start from `step` and `duals` as they are."""
        outcome = self._method.solve(self.step, self.duals, tolerance=tolerance, warm=warm, deadline=run.deadline)
        self.iterations += outcome.iterations
        self.status = outcome.status
        return outcome.status

    def shortfall(self, run: Run) -> float:
        """By how much the proximal term has let the step miss an equality."""
        qp = self._qp
        return qp.proximal * largest((self.duals.rows - run.duals.rows)[qp.lower == qp.upper])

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
            layout,
            own,
            point.gradient,
            point.dynamics,
            point.defects.copy(),
            point.jacobian,
            lower,
            upper,
            convex=convex,
        )
        matrix, tester = pipeline.matrix, getattr(pipeline.hessian, "inertia_tester", None)
        if not (convex or tester is None or matrix is None or getattr(matrix, "reports_inertia", False)):
            matrix = WithInertia(matrix, tester)
        self.method = pipeline.qp.make_qp_method(self.qp, matrix)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.qp.hessian.diagonal_slots()
