"""The barrier method's Newton system, with inertia correction."""

import numpy as np

from docpcore.plugin import Inertia, MatrixSolver, NewtonSystem, Point, StageMatrix

from ...interior.primal_dual import PrimalDual
from ...native.vectors import dot

# The primal regularisation δ, in units of the cost.
_FIRST, _LEAST, _MOST = 1e-4, 1e-20, 1e20


class CorrectedNewton(PrimalDual):
    def __init__(self, point: Point, hessian: StageMatrix, matrix: MatrixSolver) -> None:
        super().__init__(NewtonSystem(point.layout, hessian, point.dynamics, point.jacobian), matrix)
        self.reset(1.0)

    def reset(self, unit: float) -> None:
        self.unit, self._last, self._streak = unit, 0.0, 0
        self.accuracy = np.inf  # of the linear solves

    def factor(self, mu: float, damping: float = 0.0) -> bool:
        """Raise δ from `damping` until the reduced Hessian is positive definite. False if none will do."""
        system, unit = self.system, self.unit
        system.dual_regularization = 0.0
        # After several corrections in a row, δ = 0 is tried only now and then.
        delta = max(damping, self._last / 3 if self._streak >= 3 and self._streak % 3 else 0.0)
        while delta <= _MOST * unit:
            system.primal_regularization = delta
            inertia = self.factorization.factor()
            if inertia is Inertia.CORRECT or (inertia is Inertia.UNKNOWN and self._curves_upward(mu)):
                corrected = delta > damping
                self._last, self._streak = (delta, self._streak + 1) if corrected else (self._last, 0)
                return True
            if inertia is Inertia.SINGULAR and not system.dual_regularization:
                system.dual_regularization = 1e-8 * (mu / unit) ** 0.25 / unit
            elif not self._last:
                delta = max(30 * delta, _FIRST * unit)
            else:
                delta = max(8 * delta, self._last / 3, _LEAST * unit)
        return False

    def _curves_upward(self, mu: float) -> bool:
        """Chiang and Zavala's test, for solvers without inertia: positive curvature along the tangential step."""
        system, n = self.system, self.step.size
        feasibility = self.base[n:].copy()
        self.base[n:] = 0.0
        self.direction(mu, accuracy=1e-10)
        self.base[n:] = feasibility
        d, product, rows = self.step, np.zeros(n), np.zeros(system.layout.n_rows)
        rows[:n] = d
        system.hessian.add_product(d, product)
        system.jacobian.add_product(d, rows[n:])
        size = dot(d, d)
        curvature = dot(d, product) + dot(system.weights * rows, rows) + system.primal_regularization * size
        return curvature >= 1e-14 * self.unit * size or (size < 1e-24 and curvature >= 0.0) or (
            system.primal_regularization > 0.0 and curvature > 0.1 * system.primal_regularization * size
        )
