"""The restoration phase: minimise ½‖violation‖² within the bounds, by interior Levenberg–Marquardt steps.

A control v = −defects is added to each stage's dynamics, so the Gauss–Newton system keeps the stage
structure. A violated constraint enters it as a weight on its row.
"""

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, Point, Program, Run
from docpnative.vectors import dot, largest, step_within

from ...shared.interior.kernels import DW, W, log_sum
from ...shared.interior.primal_dual import Errors, PrimalDual
from ..relaxation import Relaxation
from ..row_scales import write_row_scales
from .start import move_inside

# At a stationary point of the violation, its gradient and the gap are this small against it.
_STATIONARY = 1e-7
_MOST_IDLE = 6


class Restoration:
    def __init__(self, program: Program, point: Point, matrix: MatrixSolver) -> None:
        self._program, self._point, self._trial = program, point, program.new_point()
        self._form = form = Relaxation(point, None, (1.0,), soft_rows=False)
        layout = form.layout
        diagonal = form.hessian.diagonal_slots()
        form.hessian.data[np.delete(diagonal, form.variables)] = 1.0
        self._defect_slots = diagonal[form.absorbers[: point.defects.size]]
        self._scales = np.ones(point.constraints.size + point.defects.size)
        self._newton = PrimalDual(NewtonSystem(layout, form.hessian, form.dynamics, form.jacobian), matrix)
        self._duals = Duals(layout)
        self._values, self._gradient = (np.zeros(layout.n_rows + layout.n_dynamics), np.zeros(layout.n_variables))
        self._constraints = form.rows[point.y.size :]

    def solve(self, run: Run, target: float, patience: int) -> Status | None:
        """None when no violation is above `target`, or when `patience` steps have not halved the largest."""
        program, point, newton, form = self._program, self._point, self._newton, self._form
        write_row_scales(point, self._scales, 1.0)
        form.hessian.data[self._defect_slots] = self._scales[point.constraints.size :] ** 2
        size = self._size(point)
        if not move_inside(program, point, min(1e-3, 0.1 * size)):
            return Status.INVALID_NUMBER
        lower, upper = np.full((2, form.layout.n_rows), [[-np.inf], [np.inf]])
        lower[form.variables], upper[form.variables] = (program.lower[: point.y.size], program.upper[: point.y.size])
        newton.set_limits(lower, upper)
        self._values[form.variables], self._duals.data[:] = point.y, 0.0
        mu, damping, idle = 1e-5 * size**2 + 1e-300, 1e-2, 0
        newton.center(self._values, self._duals, mu, 1e-300)
        halved, slow = size, 0
        while slow < patience:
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
            if (status := run.report(step=alpha, note="restoration")) is not None or run.residuals.violation <= target:
                return status
            if idle >= _MOST_IDLE:
                return self._give_up(run)
            halved, slow = (size, 0) if size < 0.5 * halved else (halved, slow + 1)
        return None

    def _give_up(self, run: Run) -> Status:
        self._export(run.duals)
        return Status.INFEASIBLE if run.residuals.feasibility > 10 * run.tolerance else Status.STALLED

    def _violations(self, point: Point) -> Array:
        """The scaled (constraints' excess, defects)."""
        n, program = point.y.size, self._program
        excess = point.constraints - np.clip(point.constraints, program.lower[n:], program.upper[n:])
        return self._scales * np.append(excess, point.defects)

    def _size(self, point: Point) -> float:
        return largest(self._violations(point))

    def _merit(self, point: Point, mu: float, alpha: float) -> float:
        violations, table = self._violations(point), self._newton.table
        return 0.5 * dot(violations, violations) - mu * log_sum(table[W] + alpha * table[DW])

    def _linearize(self) -> Errors:
        point, form, newton, duals, program = (self._point, self._form, self._newton, self._duals, self._program)
        form.load(form.dynamics, point.dynamics)
        form.load(form.jacobian, point.jacobian)
        count, n = point.defects.size, point.y.size
        excess, costates = np.split(self._scales * self._violations(point), [point.constraints.size])
        self._values[form.variables] = point.y
        self._gradient[form.absorbers[:count]] = -costates
        duals.dynamics[:count], duals.dynamics[count:], duals.rows[self._constraints] = costates, 0.0, excess
        errors = newton.linearize(self._values, self._gradient, duals)
        counted = (excess != 0.0) | (program.lower[n:] == program.upper[n:])
        newton.system.weights[self._constraints] = counted * self._scales[: excess.size] ** 2
        return errors

    def _step(self, mu: float, damping: float, merit: float) -> float:
        program, point, trial, newton = self._program, self._point, self._trial, self._newton
        newton.system.weights[self._form.variables] += damping
        newton.system.primal_regularization = 1e-14
        if newton.factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            return 0.0
        direction = newton.direction(mu, accuracy=1e-10)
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
        duals.rows[:] = self._duals.rows[self._form.rows]
        forces = self._scales * self._violations(self._point)
        duals.constraints[:], duals.dynamics[:] = np.split(forces, [duals.constraints.size])
