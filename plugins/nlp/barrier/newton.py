"""The barrier method's Newton system, made solvable and convex."""

import math

from docpcore.native import add_multiple, dot, largest
from docpcore.plugin import Duals, Inertia, MatrixSolver, NewtonSystem, Point, Program, Run, StageMatrix

from ...shared.curvature import curvature
from ...shared.interior.kernels import DW
from ...shared.interior.primal_dual import Errors, PrimalDual
from ..safeguards import dual_proximal
from .constants import C


class CorrectedNewton(PrimalDual):
    """`convex` says that the last factorisation showed the reduced Hessian to be positive definite as it is."""

    convex: bool
    accuracy: float  # of the linear solves
    _source: StageMatrix
    _last: float  # the last correction
    _streak: int  # how many there were in a row
    _damping: float  # Levenberg's

    def __init__(self, program: Program, point: Point, hessian: StageMatrix, matrix: MatrixSolver) -> None:
        self._source, own = hessian, StageMatrix(hessian.horizon, hessian.sparsity, symmetric=True)
        super().__init__(
            NewtonSystem(point.layout, own, point.dynamics, point.jacobian), matrix, program.lower, program.upper
        )
        self.reset()

    def reset(self) -> None:
        self._last, self._streak, self._damping = 0.0, 0, 0.0
        self.accuracy, self.convex = math.inf, False

    def measure(self, run: Run, mu: float, held_back: bool) -> Errors:
        """Linearise at the run's iterate, with proximal terms that vanish as it converges."""
        self.proximal = max(C.proximal * min(mu, 1.0), C.least_proximal)
        errors = self.linearize(run.point.values, run.point.gradient, run.duals, run.reported_terms())
        self.system.dual_regularization = dual_proximal(run, errors.primal)
        if held_back and run.residuals.feasibility <= run.tolerance:
            self.base[self.step.size :] = 0.0
        return errors

    def factor(self, mu: float) -> bool:
        """Raise δ until the reduced Hessian is positive definite. False if none will do."""
        system, skip_zero = self.system, self._streak >= C.streak and self._streak % C.streak != 0
        delta = max(self._last / C.delta_factor if skip_zero else 0.0, self._damping)
        while delta <= C.most_delta:
            system.primal_regularization = min(delta, C.largest_shift)
            if delta > C.largest_shift:
                system.hessian.data.fill(0.0)
                add_multiple(system.hessian.data, C.largest_shift / delta, self._source.data)
            else:
                system.hessian.data[:] = self._source.data
            inertia = self.factorization.factor()
            if inertia is Inertia.CORRECT or (inertia is Inertia.UNKNOWN and self.curves_upward(mu, 1.0)):
                self._last, self._streak = (
                    (min(delta, C.largest_shift), self._streak + 1) if delta > self._damping else (self._last, 0)
                )
                self.convex = inertia is Inertia.CORRECT and not delta
                return True
            if self._last:
                delta = max(C.delta_factor * delta, self._last / C.delta_factor, C.least_delta)
            else:
                delta = max(C.first_delta_growth * delta, C.first_delta)
        return False

    def estimate_multipliers(self, duals: Duals) -> None:
        """At a cold start, give the equalities the multipliers that leave the least gradient of the Lagrangian."""
        system, rhs = self.system, self.scratch[: self.system.size]
        system.hessian.data[:], system.primal_regularization = 0.0, C.estimate_delta
        rhs[:], self.table[DW] = self.base, 0.0
        rhs[self.step.size :] = 0.0
        if self.factorization.factor() in (Inertia.CORRECT, Inertia.UNKNOWN):
            self.factorization.solve(rhs, self.solution, math.inf)
            self.advance(duals, 1.0, 0.0)

    def is_flat(self) -> bool:
        """Whether the stages have no curvature, and the limits did not give enough."""
        source = self._source
        return self.system.primal_regularization > 0.0 and not largest(
            source.data[: source.horizon * source.stage_size]
        )

    def begin_damping(self) -> bool:
        """False if Levenberg's term is there already."""
        begins, self._damping = self._damping < C.least_damping, max(self._damping, C.least_damping)
        return begins

    def damp(self, share: float) -> None:
        """Adapt Levenberg's term to the share of the last step that the line search kept."""
        if share < C.deep_cut:
            stiffness = abs(curvature(self.system, self.step, self.scratch)) / dot(self.step, self.step)
            self._damping = min(max(2 * self._damping, C.damping_share * stiffness / share), C.largest_shift)
        elif share == 1.0:
            self._damping = self._damping / C.delta_factor if self._damping > C.least_damping else 0.0
