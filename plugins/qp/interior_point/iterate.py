"""The iterate of an interior-point QP method, and what is measured at it."""

import numpy as np

from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, QuadraticProgram
from docpnative.jit import kernel, vector_kernel
from docpnative.vectors import add_multiple, largest

from ...shared.curvature import seems_definite
from ...shared.interior.primal_dual import Errors, PrimalDual

# The weights z/w stop at the inverse of this, in units of the cost: the Riccati step subtracts them.
_PROXIMAL = 1e-13
# A certificate must rule out every point within this many times the iterate's size.
_FARKAS_RADIUS = 1e3
# Of a curvature test without inertia, besides the step's own: along that alone, a saddle point passes for a minimum.
_DIRECTIONS = 8


class QPIterate(PrimalDual):
    def __init__(self, qp: QuadraticProgram, matrix: MatrixSolver) -> None:
        layout = qp.layout
        super().__init__(NewtonSystem(layout, qp.hessian, qp.dynamics, qp.jacobian), matrix)
        self.qp = qp
        self.values = np.zeros(layout.n_rows + layout.n_dynamics)  # (d, Cd, Ād + b)
        self.d, self._rest = self.values[: layout.n_variables], self.values[layout.n_variables :]
        self._constraints, self._defects = self._rest[: layout.n_constraints], self.values[layout.n_rows :]
        self._gradient = np.zeros(layout.n_variables)

    def begin(self, duals: Duals, tolerance: float) -> None:
        self.duals, self.tolerance, self.scale = duals, tolerance, self.qp.cost_scale
        self.proximal = _PROXIMAL / self.scale
        self.accuracy = np.inf  # of the linear solves: the iteration itself refines them, until it cannot
        self.system.primal_regularization, self.system.dual_regularization = 0.0, self.qp.proximal
        self.set_limits(self.qp.lower, self.qp.upper)
        self._soft = self.system.equalities[self.system.equalities >= self.qp.layout.nx]
        if self._soft.size:  # their limits follow the multipliers
            self.lower, self._centres = (
                self.lower.copy(),
                self.lower[self._soft] - self.qp.proximal * duals.rows[self._soft],
            )

    def evaluate(self) -> None:
        """Set `values` and the cost's gradient from d."""
        qp = self.qp
        _constant_terms(self.d, qp.gradient, qp.defects, qp.layout.nx, self._gradient, self._rest)
        qp.hessian.add_product(self.d, self._gradient)
        qp.dynamics.add_product(self.d, self._defects)
        if self._constraints.size:
            qp.jacobian.add_product(self.d, self._constraints)

    def measure(self) -> Errors:
        self.evaluate()
        if self._soft.size:
            self.lower[self._soft] = self._centres + self.qp.proximal * self.duals.rows[self._soft]
        self.errors = self.linearize(self.values, self._gradient, self.duals)
        return self.errors

    def factor(self) -> bool:
        """Factor, with proximal terms where the reduced Hessian, with the weights, is not positive definite."""
        system = self.system
        delta = system.primal_regularization
        system.primal_regularization = delta / 3 if delta > 1e-14 * self.scale else 0.0
        for _ in range(40):
            inertia = self.factorization.factor()
            if inertia is Inertia.CORRECT:
                return True
            if inertia is Inertia.UNKNOWN and (self.qp.convex or self._seems_convex()):
                return True
            system.primal_regularization = max(
                4 * system.primal_regularization, (1e-11 if self.qp.convex else 1e-6) * self.scale
            )
            if inertia is Inertia.SINGULAR:
                system.dual_regularization = max(10 * system.dual_regularization, 1e-12 / self.scale)
        return False

    def _seems_convex(self) -> bool:
        return self.curves_upward(0.0, self.scale) and seems_definite(
            self.system, self.factorization, np.ones(self.d.size), _DIRECTIONS
        )

    def move(self, alpha: float) -> None:
        add_multiple(self.d, alpha, self.step)
        self.advance(self.duals, alpha, alpha)

    def proves_infeasibility(self) -> bool:
        """Farkas: any feasible d has (Āᵀλ + Gᵀν)ᵀd <= Σ ν·limit − λᵀb, which is far too negative."""
        qp = self.qp
        slope, margin = _certificate(self.base, self._gradient, self.duals.data, qp.defects, qp.lower, qp.upper)
        return margin > _FARKAS_RADIUS * slope * max(1.0, largest(self.d))

    def is_ray(self, far: float) -> bool:
        """Whether d has run so far along a direction of descent that the QP has no minimum."""
        return largest(self.d) > far and float(self.qp.gradient @ self.d) < 0.0


@kernel
def _constant_terms(d: Array, g: Array, b: Array, nx: int, gradient: Array, rest: Array) -> None:
    horizon, count = b.size // nx, rest.size - b.size
    nz = (d.size - nx) // horizon
    for i in range(g.size):
        gradient[i] = g[i]
    for i in range(count):
        rest[i] = 0.0
    for j in range(nx):
        defects, constants, states = rest[count + j :], b[j:], d[nz + j :]
        for k in range(horizon):
            defects[k * nx] = constants[k * nx] - states[k * nz]


@vector_kernel
def _certificate(
    base: Array, gradient: Array, duals: Array, b: Array, lower: Array, upper: Array
) -> tuple[float, float]:
    slope = margin = size = 0.0
    for i in range(gradient.size):
        slope += abs(base[i] + gradient[i])
    for i in range(b.size):
        margin += duals[i] * b[i]
        size += abs(duals[i] * b[i])
    for row in range(lower.size):
        multiplier = duals[b.size + row]
        if multiplier != 0.0:
            term = multiplier * (upper[row] if multiplier > 0.0 else lower[row])
            margin -= term
            size += abs(term)
    return slope, margin - 1e-10 * size
