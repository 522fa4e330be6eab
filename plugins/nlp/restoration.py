"""The restoration phase: minimise ½‖violation‖² within the bounds, by interior Levenberg–Marquardt steps.

A control v = −defects is added to each stage's dynamics, so the Gauss–Newton system keeps the stage
structure. A violated constraint enters it as a weight on its row.
"""

import math
from typing import NamedTuple

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, Point, Program, Run
from docpnative.vectors import dot, largest, step_within

from ..shared.interior.kernels import DW, W, log_sum
from ..shared.interior.primal_dual import Direction, Errors, PrimalDual
from ..shared.progress import Progress
from .inside import move_inside
from .relaxation import Relaxation


class RestorationConstants(NamedTuple):
    restored: float = 0.1  # of the least violation at which a phase has begun: so phases cannot cycle
    # μ, as a share of the squared violation. A large one keeps controls off their limits, and a free duration long.
    first_share: float = 0.1
    least_share: float = 1e-8
    share_factor: float = 0.1  # when the steps gain little
    little: float = 1e-3  # of the squared violation, or of the share if that is smaller
    push: float = 1e-2  # from the bounds, at most; less if the violation is less
    first_damping: float = 1e-2
    least_damping: float = 1e-12
    damping_factor: float = 5.0
    margin: float = 0.01  # of the way to the boundary that a step leaves
    armijo: float = 0.1
    backtrack: float = 0.4
    trials: int = 12
    accuracy: float = 1e-10  # of the linear solves
    first_patience: int = 25  # steps that do not halve the violation, after which the driver has another go
    settled: int = 3  # steps that gain little at the least μ: this is a minimum of the violation


C = RestorationConstants()


class Restoration:
    def __init__(self, program: Program, point: Point, matrix: MatrixSolver) -> None:
        self._program, self._point, self._trial = program, point, program.new_point()
        self._form = form = Relaxation(point)
        layout = form.layout
        form.hessian.data[np.delete(form.hessian.diagonal_slots(), form.variables)] = 1.0
        self._newton = PrimalDual(NewtonSystem(layout, form.hessian, form.dynamics, form.jacobian), matrix)
        self._duals, self._progress = Duals(layout), Progress()
        self._values, self._gradient = np.zeros(layout.n_rows + layout.n_dynamics), np.zeros(layout.n_variables)
        self._constraints = form.rows[point.y.size :]

    def solve(self, run: Run, *, first: bool) -> Status | None:
        """None if the driver should go on: the violation has fallen enough, or it falls too slowly.

        The cost may lead out of a valley that the violation cannot. The next phase is then more patient.
        """
        if first:
            self._target, self._patience = math.inf, C.first_patience
        point, size = self._point, largest(self._violations(self._point))
        target = C.restored * min(self._target, size)
        if not self._start(size):
            return Status.INVALID_NUMBER
        share, mu, damping, settled = C.first_share, math.inf, C.first_damping, 0
        while self._progress.record(size) < self._patience:
            mu = min(mu, share * size**2)
            self._linearize(violations := self._violations(point))
            squares = dot(violations, violations)
            before = self._merit(point, mu, 0.0)
            alpha, cut = self._step(mu, damping, before)
            damping = damping * C.damping_factor if cut else max(damping / C.damping_factor, C.least_damping)
            violations = self._violations(point)
            size = largest(violations)
            if abs(squares - dot(violations, violations)) <= min(C.little, 10 * share) * squares:
                share, settled = max(C.share_factor * share, C.least_share), settled + (share == C.least_share)
            self._export(run.duals)
            if (status := run.report(step=alpha, note="restoration")) is not None:
                return status
            if size <= target or run.residuals.feasibility <= C.restored * run.tolerance:
                self._target = target
                return None
            if settled == C.settled:
                return Status.INFEASIBLE if run.residuals.feasibility > 10 * run.tolerance else Status.STALLED
        self._patience *= 2
        return None

    def _start(self, size: float) -> bool:
        program, point, form = self._program, self._point, self._form
        if not move_inside(program, point, min(C.push, size)):
            return False
        lower, upper = np.full((2, form.layout.n_rows), [[-np.inf], [np.inf]])
        lower[form.variables], upper[form.variables] = program.lower[: point.y.size], program.upper[: point.y.size]
        self._newton.set_limits(lower, upper)
        self._values[form.variables], self._duals.data[:] = point.y, 0.0
        self._newton.center(self._values, self._duals, C.first_share * size**2, np.finfo(float).tiny)
        self._progress.reset()
        return True

    def _violations(self, point: Point) -> Array:
        """(constraints' excess, defects)."""
        n, program = point.y.size, self._program
        excess = point.constraints - np.clip(point.constraints, program.lower[n:], program.upper[n:])
        return np.append(excess, point.defects)

    def _merit(self, point: Point, mu: float, alpha: float) -> float:
        violations, table = self._violations(point), self._newton.table
        return dot(violations, violations) / 2 - mu * log_sum(table[W] + alpha * table[DW])

    def _linearize(self, violations: Array) -> Errors:
        point, form, newton, duals, program = self._point, self._form, self._newton, self._duals, self._program
        form.load(form.dynamics, point.dynamics)
        form.load(form.jacobian, point.jacobian)
        count, n = point.defects.size, point.y.size
        excess, costates = np.split(violations, [point.constraints.size])
        self._values[form.variables] = point.y
        self._gradient[form.absorbers[:count]] = -costates
        duals.dynamics[:count], duals.dynamics[count:], duals.rows[self._constraints] = costates, 0.0, excess
        errors = newton.linearize(self._values, self._gradient, duals)
        newton.system.weights[self._constraints] = (excess != 0.0) | (program.lower[n:] == program.upper[n:])
        return errors

    def _step(self, mu: float, damping: float, merit: float) -> tuple[float, bool]:
        """The step length, and whether the line search cut it."""
        point, trial, newton = self._point, self._trial, self._newton
        newton.system.weights[self._form.variables] += damping
        newton.system.primal_regularization = C.least_damping
        if newton.factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            return 0.0, True
        direction = newton.direction(mu, accuracy=C.accuracy)
        alpha = min(1.0, (1.0 - C.margin) * direction.primal_limit)
        # The gradient of the merit, without the bounds' multipliers, times the step.
        slope = -dot(newton.base[: newton.step.size] + self._duals.bounds, newton.step) - mu * direction.dw_over_w
        straight = self._violations(point), newton.system.weights.copy()
        for count in range(C.trials):
            allowed = merit + C.armijo * alpha * min(slope, 0.0)
            if self._try(mu, alpha, direction, allowed):
                return alpha, count > 0
            if np.isfinite(trial.values).all():
                # Bend the step by what the linearisation missed, as a second-order correction does.
                changes = np.append(
                    np.zeros(point.constraints.size), -newton.step[self._form.absorbers[: point.defects.size]]
                )
                point.jacobian.add_product(newton.step[self._form.variables], changes)
                missed = (trial.values - point.values)[point.y.size :] / alpha - changes
                missed[: point.constraints.size] *= straight[1][self._constraints]
                self._linearize(straight[0] + missed)
                newton.system.weights[:] = straight[1]
                bent = newton.direction(mu, accuracy=C.accuracy)
                if self._try(mu, min(alpha, (1.0 - C.margin) * bent.primal_limit), bent, allowed):
                    return alpha, count > 0
                self._linearize(straight[0])
                newton.system.weights[:] = straight[1]
                newton.direction(mu, accuracy=C.accuracy)
            alpha *= C.backtrack
        return 0.0, True

    def _try(self, mu: float, alpha: float, direction: Direction, allowed: float) -> bool:
        program, point, trial, newton = self._program, self._point, self._trial, self._newton
        step_within(point.y, alpha, newton.step[self._form.variables], program.lower, program.upper, trial.y)
        if not (program.differentiate(trial) and self._merit(trial, mu, alpha) <= allowed):
            return False
        point.copy_from(trial)
        newton.advance(self._duals, alpha, min(1.0, (1.0 - C.margin) * direction.dual_limit))
        return True

    def _export(self, duals: Duals) -> None:
        """The multipliers of the least violation: they show which limits conflict."""
        duals.rows[:] = self._duals.rows[self._form.rows]
        duals.constraints[:], duals.dynamics[:] = np.split(self._violations(self._point), [duals.constraints.size])
