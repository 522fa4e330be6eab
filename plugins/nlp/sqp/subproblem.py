"""The QP at an iterate."""

from typing import Final

import numpy as np

from docpcore.native import Shared, dot, scalar_kernel
from docpcore.plugin import (
    Array,
    Duals,
    HessianApproximation,
    Pipeline,
    Point,
    Program,
    QPMethod,
    QPStatus,
    QuadraticProgram,
    Run,
    StageMatrix,
)

from ..safeguards import dual_proximal
from .inertia import WithInertia


class _Form(Shared):
    """A QP with its Hessian and its method."""

    qp: QuadraticProgram
    method: QPMethod
    hessian: HessianApproximation
    matrix: StageMatrix  # the Hessian's own
    updated: int  # at this report; 0 if the Hessian is to forget its past

    def __init__(self, program: Program, point: Point, pipeline: Pipeline, convex: bool) -> None:
        self.hessian, layout = pipeline.hessian.make_approximation(program, convex=convex), program.layout
        self.matrix, defects, limits = self.hessian.matrix, np.zeros(layout.n_dynamics), np.zeros((2, layout.n_rows))
        own = StageMatrix(layout.horizon, self.matrix.sparsity, symmetric=True)
        self.qp = QuadraticProgram(
            layout, own, point.gradient, point.dynamics, defects, point.jacobian, limits[0], limits[1], convex=convex
        )
        matrix, tester = pipeline.matrix, getattr(pipeline.hessian, "inertia_tester", None)
        if not (convex or tester is None or matrix is None or getattr(matrix, "reports_inertia", False)):
            matrix = WithInertia(matrix, tester)
        self.method = pipeline.qp.make_qp_method(self.qp, matrix)


class Subproblem(Shared):
    """After a solve, `step` and `duals` hold the solution. `iterations` counts up until it is reset.

    An interior-point QP method can convexify the exact Hessian itself, by inertia correction, and needs
    far less of it, for its barrier adds curvature. `defers_convexity` says that the pipeline allows this.
    """

    step: Array
    duals: Duals
    iterations: int
    status: QPStatus
    defers_convexity: Final[bool]
    _program: Program
    _point: Point
    _unmodified: _Form
    _convex: _Form
    _is_convex: bool  # the form that was last posed
    _product: Array
    _changes: Array

    def __init__(self, program: Program, point: Point, pipeline: Pipeline) -> None:
        self._program, self._point, self.defers_convexity = program, point, pipeline.defers_convexity
        self._unmodified = _Form(program, point, pipeline, not self.defers_convexity)
        self._convex = _Form(program, point, pipeline, True) if self.defers_convexity else self._unmodified
        self.step, self._product = np.zeros((2, point.y.size))
        self.duals, self._changes = Duals(program.layout), np.zeros(point.values.size - point.y.size)
        self.status = QPStatus.SOLVED

    @property
    def _form(self) -> _Form:
        return self._convex if self._is_convex else self._unmodified

    def restart(self) -> None:
        """Make the Hessian forget its past."""
        self._convex.updated = self._unmodified.updated = 0

    @scalar_kernel
    def pose(self, run: Run, damping: float, *, convex: bool, held_back: bool) -> None:
        """Set up the QP at the run's iterate."""
        self._is_convex = convex
        form, qp, rows = self._form, self._form.qp, run.point.rows
        if form.updated != run.reports:
            form.hessian.update(run.point, run.duals, restart=not form.updated)
        form.updated, qp.cost_scale, qp.hessian.data[:] = run.reports, run.cost_scale, form.matrix.data
        if damping:
            qp.hessian.add_diagonal(rows[:0], damping)
        qp.defects[:], qp.proximal = run.point.defects, dual_proximal(run, run.residuals.feasibility)
        as_feasible = held_back and run.residuals.feasibility <= run.tolerance
        lower, upper, least, most = self._program.lower, self._program.upper, qp.lower, qp.upper
        for i in range(rows.size):
            least[i], most[i] = lower[i] - rows[i], upper[i] - rows[i]
            if as_feasible and least[i] == most[i]:
                least[i] = most[i] = 0.0
        if as_feasible:
            qp.defects.fill(0.0)

    def move_initial_state(self, offset: Array) -> None:
        qp = self._form.qp
        for j in range(offset.size):
            qp.lower[j], qp.upper[j] = qp.lower[j] + offset[j], qp.upper[j] + offset[j]

    def correct(self, run: Run, trial: Point, tolerance: float) -> bool:
        """Fletcher's second-order correction: solve again, with what the linearisation missed at `trial`."""
        qp, n, changes = self._form.qp, self.step.size, self.changes()
        for i in range(n, trial.values.size):
            missed = trial.values[i] - self._point.values[i] - changes[i - n]
            if i < qp.lower.size:
                qp.lower[i] -= missed
                qp.upper[i] -= missed
            else:
                qp.defects[i - qp.lower.size] += missed
        return self.solve(run, tolerance, warm=True) is QPStatus.SOLVED

    def solve(self, run: Run, tolerance: float, *, warm: bool) -> QPStatus:
        """If `warm`, start from `step` and `duals` as they are."""
        outcome = self._form.method.solve(self.step, self.duals, tolerance=tolerance, warm=warm, deadline=run.deadline)
        self.iterations += outcome.iterations
        self.status = outcome.status
        return outcome.status

    def shortfall(self, run: Run) -> float:
        """By how much the proximal term has let the step miss an equality."""
        qp, change = self._form.qp, 0.0
        for i in range(qp.lower.size):
            if qp.lower[i] == qp.upper[i]:
                change = max(change, abs(self.duals.rows[i] - run.duals.rows[i]))
        return qp.proximal * change

    def curvature(self) -> float:
        """dᵀHd."""
        self._product.fill(0.0)
        self._form.qp.hessian.add_product(self.step, self._product)
        return dot(self.step, self._product)

    def changes(self) -> Array:
        """The first-order change of (constraints, defects) along the step."""
        layout, point, defects = self._program.layout, self._point, self._changes[self._point.constraints.size :]
        self._changes.fill(0.0)
        for k in range(layout.horizon):
            for j in range(layout.nx):
                defects[k * layout.nx + j] = -self.step[(k + 1) * layout.nz + j]
        point.jacobian.add_product(self.step, self._changes)
        point.dynamics.add_product(self.step, defects)
        return self._changes
