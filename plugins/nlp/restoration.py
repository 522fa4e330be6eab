"""The restoration phase: minimise ½‖violation‖² within the bounds, by interior Levenberg–Marquardt steps.

A control v = −defects is added to each stage's dynamics, so the Gauss–Newton system keeps the stage
structure. A violated constraint enters it as a weight on its row. Gauss–Newton crawls where the violations are large
and curved. So once a step has been cut, their exact curvature is added wherever the system stays convex with it.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from docpcore import Status
from docpcore.native import Array2, Shared, add_multiple, all_finite, dot, largest, rare_kernel, rarely_run, step_within
from docpcore.plugin import (
    Array,
    Duals,
    Inertia,
    MatrixSolver,
    NewtonSystem,
    Point,
    Program,
    Progress,
    Run,
    Sparsity,
    StageMatrix,
)

from ..shared.interior.kernels import DW, W, log_sum
from ..shared.interior.primal_dual import Direction, PrimalDual
from .inside import move_inside
from .relaxation import Relaxation


class RestorationConstants(NamedTuple):
    restored: float = 0.1  # of the least violation at which a phase has begun: so phases cannot cycle
    # μ, as a share of the squared violation. A large one keeps controls off their limits, and a free duration long.
    first_share: float = 0.1
    least_share: float = 1e-8
    share_factor: float = 0.1  # when the steps gain little
    little: float = 1e-3  # of the squared violation, or of the share if that is smaller
    quickening: float = 2.0  # a gain of this many times the last is not little: only the damping holds it back,
    rounding: float = 1e-14  # unless it is this share of the squared violation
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
_TINY = float(np.finfo(float).tiny)


class Restoration(Shared):
    """A vector of violations is (the constraints' excess, the defects)."""

    _program: Program
    _point: Point
    _trial: Point
    _exact: Final[bool]  # second derivatives are to be had
    _curvature: StageMatrix  # Σ violation · ∇²violation
    _form: Relaxation
    _newton: PrimalDual
    _duals: Duals
    _progress: Progress
    _values: Array
    _gradient: Array
    _violations: Array2  # at the point; and as a trial or a correction has them
    _step: Array  # of the program's variables
    _damping: float
    _target: float
    _patience: int

    def __init__(self, program: Program, point: Point, matrix: MatrixSolver, exact: bool) -> None:
        self._program, self._point, self._trial = program, point, program.new_point()
        diagonal = Sparsity.from_masks(np.eye(point.layout.nz), np.eye(point.layout.nx))
        self._exact = exact
        self._curvature = (
            program.new_hessian() if exact else StageMatrix(point.layout.horizon, diagonal, symmetric=True)
        )
        self._form = form = Relaxation(point, self._curvature)
        layout, self._progress = form.layout, Progress()
        system = NewtonSystem(layout, form.hessian.matrix, form.dynamics.matrix, form.jacobian.matrix)
        with rarely_run():
            self._newton, self._duals = PrimalDual(system, matrix, *np.zeros((2, layout.n_rows))), Duals(layout)
        self._values, self._gradient = np.zeros(layout.n_rows + layout.n_dynamics), np.zeros(layout.n_variables)
        self._violations, self._step = np.zeros((2, point.values.size - point.y.size)), np.zeros(point.y.size)

    @rare_kernel
    def solve(self, run: Run, *, first: bool) -> Status | None:
        """None if the driver should go on: the violation has fallen enough, or it falls too slowly.

        The cost may lead out of a valley that the violation cannot. The next phase is then more patient.
        """
        if first:
            self._target, self._patience = math.inf, C.first_patience
        point, violations = self._point, self._violations[0]
        self._measure(point, violations)
        size = largest(violations)
        target = C.restored * min(self._target, size)
        if not self._start(size):
            return Status.INVALID_NUMBER
        share, mu, self._damping, settled, curved = C.first_share, math.inf, C.first_damping, 0, False
        gain = math.inf
        while self._progress.record(size) < self._patience:
            mu, squares = min(mu, share * size**2), self._measure(point, violations)
            alpha, cut = self._advance(mu, run.duals, curved)
            curved |= cut and self._exact
            self._damping = (
                self._damping * C.damping_factor if cut else max(self._damping / C.damping_factor, C.least_damping)
            )
            before, gain = gain, abs(squares - self._measure(point, violations))
            if gain <= min(min(C.little, 10 * share) * squares, max(C.quickening * before, C.rounding * squares)):
                share, settled = max(C.share_factor * share, C.least_share), settled + (share == C.least_share)
            size = largest(violations)
            self._export(run.duals)
            status = run.report(step=alpha, note="restoration")
            if status is not None:
                return status
            if size <= target or run.residuals.feasibility <= C.restored * run.tolerance:
                self._target = target
                return None
            if settled == C.settled:
                return Status.INFEASIBLE if run.residuals.feasibility > 10 * run.tolerance else Status.STALLED
        self._patience *= 2
        return None

    def _start(self, size: float) -> bool:
        program, point, form, newton = self._program, self._point, self._form, self._newton
        if not move_inside(program, point, min(C.push, size), self._step):
            return False
        newton.lower[:], newton.upper[:], self._duals.data[:] = -np.inf, np.inf, 0.0
        form.scatter(program.lower[: point.y.size], newton.lower)
        form.scatter(program.upper[: point.y.size], newton.upper)
        form.scatter(point.y, self._values)
        newton.read_limits()
        newton.center(self._values, self._duals, C.first_share * size**2, _TINY)
        self._progress.reset()
        return True

    def _measure(self, point: Point, violations: Array) -> float:
        """Fill the violations. Returns the sum of their squares."""
        values, lower, upper = (
            point.constraints,
            self._program.lower[point.y.size :],
            self._program.upper[point.y.size :],
        )
        for i in range(values.size):
            violations[i] = values[i] - min(max(values[i], lower[i]), upper[i])
        violations[values.size :] = point.defects
        return dot(violations, violations)

    def _merit(self, point: Point, mu: float, alpha: float) -> float:
        table, slacks = self._newton.table, self._newton.scratch[: self._newton.count]
        slacks[:] = table[W]
        add_multiple(slacks, alpha, table[DW])
        return self._measure(point, self._violations[1]) / 2 - mu * log_sum(slacks)

    def _linearize(self, violations: Array) -> None:
        """The right side is for these violations, and the matrix for those at the point."""
        point, form, newton, duals, program = self._point, self._form, self._newton, self._duals, self._program
        n, count, weights = point.y.size, point.constraints.size, newton.system.weights
        for widened in (form.dynamics, form.jacobian):
            widened.load()
        form.scatter(point.y, self._values)
        duals.dynamics[: point.defects.size], duals.dynamics[point.defects.size :] = violations[count:], 0.0
        for i in range(point.defects.size):
            self._gradient[form.absorber(i)] = -violations[count + i]
        for i in range(count):
            duals.rows[form.row(n + i)] = violations[i]
        newton.linearize(self._values, self._gradient, duals, self._step[:0])
        for i in range(n + count):
            if i < n:
                weights[form.row(i)] += self._damping
            else:
                weights[form.row(i)] = self._violations[0, i - n] != 0.0 or program.lower[i] == program.upper[i]

    def _factor(self) -> Inertia:
        self._form.hessian.load()
        self._newton.system.primal_regularization = C.least_damping
        return self._newton.factorization.factor()

    def _advance(self, mu: float, exported: Duals, curved: bool) -> tuple[float, bool]:
        """Take a step. Returns its length, and whether the line search cut it."""
        newton, merit = self._newton, self._merit(self._point, mu, 0.0)
        self._linearize(self._violations[0])
        if curved:
            self._program.hessian(self._point, exported, self._curvature, 0.0)
        if not (curved and self._factor() is Inertia.CORRECT):
            self._curvature.data.fill(0.0)
            if self._factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
                return 0.0, True
        direction = newton.direction(mu, accuracy=C.accuracy)
        alpha = min(1.0, (1.0 - C.margin) * direction.primal_limit)
        # The gradient of the merit, without the bounds' multipliers, times the step.
        slope = -dot(newton.step, newton.base) - dot(newton.step, self._duals.bounds) - mu * direction.dw_over_w
        for count in range(C.trials):
            allowed = merit + C.armijo * alpha * min(slope, 0.0)
            if self._try(mu, alpha, direction, allowed):
                return alpha, count > 0
            if all_finite(self._trial.values):
                self._linearize(self._bent(alpha))
                bent = newton.direction(mu, accuracy=C.accuracy)
                if self._try(mu, min(alpha, (1.0 - C.margin) * bent.primal_limit), bent, allowed):
                    return alpha, count > 0
                self._linearize(self._violations[0])
                newton.direction(mu, accuracy=C.accuracy)
            alpha *= C.backtrack
        return 0.0, True

    def _bent(self, alpha: float) -> Array:
        """The violations, with what the linearisation missed at the trial: a second-order correction."""
        point, form, newton, bent = self._point, self._form, self._newton, self._violations[1]
        n, count = point.y.size, point.constraints.size
        bent.fill(0.0)
        point.jacobian.add_product(self._step, bent)
        for i in range(bent.size):
            change = bent[i] if i < count else -newton.step[form.absorber(i - count)]
            missed = (self._trial.values[n + i] - point.values[n + i]) / alpha - change
            bent[i] = self._violations[0, i] + (
                newton.system.weights[form.row(n + i)] * missed if i < count else missed
            )
        return bent

    def _try(self, mu: float, alpha: float, direction: Direction, allowed: float) -> bool:
        program, point, trial, newton = self._program, self._point, self._trial, self._newton
        self._form.gather(newton.step, self._step)
        step_within(point.y, alpha, self._step, program.lower, program.upper, trial.y)
        if not (program.differentiate(trial) and self._merit(trial, mu, alpha) <= allowed):
            return False
        point.copy_from(trial)
        newton.advance(self._duals, alpha, min(1.0, (1.0 - C.margin) * direction.dual_limit))
        return True

    def _export(self, duals: Duals) -> None:
        """The multipliers of the least violation: they show which limits conflict."""
        violations, count = self._violations[0], duals.constraints.size
        self._form.gather(self._duals.rows, duals.bounds)
        duals.constraints[:], duals.dynamics[:] = violations[:count], violations[count:]
