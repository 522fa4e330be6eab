"""The restoration phase: minimise ½‖violation‖² within the bounds, by interior Levenberg–Marquardt steps.

A control v = −defects is added to each stage's dynamics, so the Gauss–Newton system keeps the stage
structure. A violated constraint enters it as a weight on its row.
"""

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, Point, Program, Run

from ...interior.kernels import DW, W, log_sum
from ...interior.primal_dual import Direction, PrimalDual
from ...native.vectors import dot, largest, step_within
from ..relaxation import Relaxation
from .start import move_inside

# At a stationary point of the violation, its gradient and the gap are this small against it.
_STATIONARY = 1e-7
_MOST_IDLE = 6


class Restoration:
    def __init__(self, program: Program, point: Point, matrix: MatrixSolver) -> None:
        self._program, self._point, self._trial = program, point, program.new_point()
        self._form = form = Relaxation(point, None, (1.0,), soft_rows=False)
        layout = form.layout
        form.hessian.data[form.hessian.diagonal_slots()] = 1.0
        form.hessian.data[form.hessian.diagonal_slots()[form.variables]] = 0.0
        self._newton = PrimalDual(NewtonSystem(layout, form.hessian, form.dynamics, form.jacobian), matrix)
        self._duals = Duals(layout)
        self._values, self._gradient = np.zeros(layout.n_rows + layout.n_dynamics), np.zeros(layout.n_variables)
        self._constraints = form.rows[point.y.size :]

    def solve(self, run: Run, target: float) -> Status | None:
        """None when no violation is above `target`."""
        program, point, newton, form = self._program, self._point, self._newton, self._form
        size = self._size(point)
        if not move_inside(program, point, min(1e-3, 0.1 * size)):
            return Status.INVALID_NUMBER
        lower, upper = np.full((2, form.layout.n_rows), [[-np.inf], [np.inf]])
        lower[form.variables], upper[form.variables] = program.lower[: point.y.size], program.upper[: point.y.size]
        newton.set_limits(lower, upper)
        self._values[form.variables], self._duals.data[:] = point.y, 0.0
        mu, damping, idle = 1e-3 * size**2 + 1e-300, 1e-4, 0
        newton.center(self._values, self._duals, mu, 1e-300)
        while True:
            errors = self._linearize()
            small = _STATIONARY * size * min(1.0, size)
            while mu > 0.1 * small and max(errors.dual * min(1.0, size), errors.complementarity) <= 10 * mu:
                mu *= 0.1
            if errors.dual <= _STATIONARY * size and errors.complementarity <= small:
                return self._give_up(run)
            before = self._merit(point, mu, 0.0)
            alpha = self._step(mu, damping, before)
            damping = max(damping / 5, 1e-12) if alpha > 0.0 and not self._cut else damping * (4 if alpha else 100)
            size = self._size(point)
            stuck = before - self._merit(point, mu, 0.0) <= 1e-7 * size**2
            mu, idle = (max(0.1 * mu, 0.1 * small), idle + (mu <= small)) if stuck else (mu, 0)
            self._export(run.duals)
            if (status := run.report(step=alpha, note="restoration")) is not None or size <= target:
                return status
            if idle >= _MOST_IDLE:
                return self._give_up(run)

    def _give_up(self, run: Run) -> Status:
        self._export(run.duals)
        return Status.INFEASIBLE if self._size(self._point) > 10 * run.tolerance else Status.STALLED

    def _excess(self, point: Point) -> Array:
        n = point.y.size
        return point.constraints - np.clip(point.constraints, self._program.lower[n:], self._program.upper[n:])

    def _size(self, point: Point) -> float:
        return max(largest(self._excess(point)), largest(point.defects))

    def _merit(self, point: Point, mu: float, alpha: float) -> float:
        excess, table = self._excess(point), self._newton.table
        return 0.5 * (dot(excess, excess) + dot(point.defects, point.defects)) - mu * log_sum(table[W] + alpha * table[DW])

    def _linearize(self):
        point, form, newton, duals, program = self._point, self._form, self._newton, self._duals, self._program
        form.load(form.dynamics, point.dynamics)
        form.load(form.jacobian, point.jacobian)
        count, n, excess = point.defects.size, point.y.size, self._excess(point)
        self._values[form.variables] = point.y
        self._gradient[form.absorbers[:count]] = -point.defects
        duals.dynamics[:count], duals.dynamics[count:], duals.rows[self._constraints] = point.defects, 0.0, excess
        errors = newton.linearize(self._values, self._gradient, duals)
        newton.system.weights[self._constraints] = (excess != 0.0) | (program.lower[n:] == program.upper[n:])
        return errors

    def _step(self, mu: float, damping: float, merit: float) -> float:
        program, point, trial, newton = self._program, self._point, self._trial, self._newton
        newton.system.weights[self._form.variables] += damping
        newton.system.primal_regularization = 1e-14
        if newton.factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            return 0.0
        direction: Direction = newton.direction(mu, accuracy=1e-10)
        step = newton.step[self._form.variables]
        alpha, self._cut = min(1.0, 0.99 * direction.primal_limit), False
        # The gradient of the merit, without the bounds' multipliers, times the step.
        slope = -dot(newton.base[: newton.step.size] + self._duals.bounds, newton.step) - mu * direction.dw_over_w
        for _ in range(12):
            step_within(point.y, alpha, step, program.lower, program.upper, trial.y)
            if program.differentiate(trial) and self._merit(trial, mu, alpha) <= merit + 0.1 * alpha * min(slope, 0.0):
                point.copy_from(trial)
                newton.advance(self._duals, alpha, min(1.0, 0.99 * direction.dual_limit))
                return alpha
            alpha, self._cut = 0.4 * alpha, True
        return 0.0

    def _export(self, duals: Duals) -> None:
        """The multipliers of the least violation: they show which limits conflict."""
        duals.dynamics[:], duals.rows[:] = self._point.defects, self._duals.rows[self._form.rows]
        duals.constraints[:] = self._excess(self._point)
