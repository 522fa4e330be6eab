"""The barrier method's Newton system, with inertia correction."""

import numpy as np

from docpcore.plugin import Inertia, MatrixSolver, NewtonSystem, Point, Run, StageMatrix
from docpnative.vectors import largest

from ...shared.interior.primal_dual import Errors, PrimalDual

# The primal regularisation δ, in units of the cost.
_FIRST, _LEAST, _MOST = 1e-4, 1e-20, 1e20
_PROXIMAL = 1e-11
_HUGE = 1e4  # multipliers so far above the gradient suggest that there is no interior


class CorrectedNewton(PrimalDual):
    """`unit` is the size of the cost's gradient: it scales every constant of the method."""

    REFINED = 1e-13

    def __init__(self, point: Point, hessian: StageMatrix, matrix: MatrixSolver) -> None:
        super().__init__(NewtonSystem(point.layout, hessian, point.dynamics, point.jacobian), matrix)
        self.reset(1.0)

    def reset(self, unit: float) -> None:
        self.unit, self._last, self._streak = unit, 0.0, 0
        self.accuracy = np.inf  # of the linear solves
        self._last_error = np.inf
        self._least_proximal, self.no_interior = _PROXIMAL, False

    def adapt(self, run: Run, mu: float, after_full_step: bool) -> None:
        """Choose the solves' accuracy and the proximal term from how the last step went.

        Without an interior, as when u >= 1 meets u <= 1, the barrier problem has no multipliers. The
        proximal term keeps them finite, at the price of a violation that it must then win back.
        """
        error = run.residuals.error
        if after_full_step and 0.5 * self._last_error < error:
            if error < 1e-4:
                self.accuracy = self.REFINED
            feasibility = run.residuals.feasibility
            in_the_way = feasibility * self.unit > mu or feasibility == error
            if in_the_way and (error < 1e-4 or self.no_interior):
                self._least_proximal = max(0.1 * self._least_proximal, 1e-22)
            elif self._streak and feasibility <= 0.01 * run.tolerance:
                # Under weights that large, rounding may pass for negative curvature.
                self._least_proximal = min(10 * self._least_proximal, 100 * _PROXIMAL)
        self._last_error = error
        share = self._least_proximal * (1.0 + 1e8 * min(mu / self.unit, 1.0) if self.no_interior else 1.0)
        self.proximal = share / self.unit

    def measure(self, run: Run) -> Errors:
        point = run.point
        errors = self.linearize(point.values, point.gradient, run.duals)
        if errors.dual_terms > _HUGE * self.unit and not self.no_interior:
            self.no_interior = errors.dual_terms > _HUGE * largest(point.gradient)
        # A row of large values is met as well as the KKT check asks long before its plain residual is small.
        if run.residuals.feasibility < min(errors.primal, 1e-4):
            return errors._replace(primal=run.residuals.feasibility)
        return errors

    def factor(self, mu: float) -> bool:
        """Raise δ until the reduced Hessian is positive definite. False if none will do."""
        system, unit = self.system, self.unit
        system.dual_regularization = 0.0
        # After several corrections in a row, δ = 0 is tried only now and then.
        delta = self._last / 3 if self._streak >= 3 and self._streak % 3 else 0.0
        while delta <= _MOST * unit:
            system.primal_regularization = delta
            inertia = self.factorization.factor()
            if inertia is Inertia.CORRECT or (inertia is Inertia.UNKNOWN and self.curves_upward(mu, unit)):
                self._last, self._streak = (delta, self._streak + 1) if delta else (self._last, 0)
                return True
            if inertia is Inertia.SINGULAR and not system.dual_regularization:
                system.dual_regularization = 1e-8 * (mu / unit) ** 0.25 / unit
            elif not self._last:
                delta = max(30 * delta, _FIRST * unit)
            else:
                delta = max(8 * delta, self._last / 3, _LEAST * unit)
        return False
