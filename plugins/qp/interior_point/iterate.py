"""The iterate of an interior-point QP method, and what is measured at it."""

import numpy as np

from docpcore.native import add_multiple, dot, in_python, largest, routine, scalar_kernel
from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, QuadraticProgram

from ...shared.curvature import seems_definite
from ...shared.interior.primal_dual import Errors, PrimalDual

# The weights z/w stop at the inverse of this, in units of the cost: the Riccati step subtracts them.
_PROXIMAL = 1e-13
# A certificate must rule out every point within this many times the iterate's size.
_FARKAS_RADIUS = 1e3
# Of a curvature test without inertia, besides the step's own: along that alone, a saddle point passes for a minimum.
_DIRECTIONS = 8


class QPIterate(PrimalDual):
    qp: QuadraticProgram
    duals: Duals
    values: Array  # (d, Cd, Ād + b)
    d: Array
    tolerance: float
    scale: float
    accuracy: float  # of the linear solves: the iteration itself refines them, until it cannot
    _gradient: Array
    _centres: Array  # for each equality but those of x⁰, whose limit follows its multiplier

    def __init__(self, qp: QuadraticProgram, matrix: MatrixSolver) -> None:
        layout = qp.layout
        super().__init__(
            NewtonSystem(layout, qp.hessian, qp.dynamics, qp.jacobian), matrix, *np.zeros((2, layout.n_rows))
        )
        self.qp, self.duals, self.values = qp, Duals(layout), np.zeros(layout.n_rows + layout.n_dynamics)
        self.d, self._gradient = self.values[: layout.n_variables], np.zeros(layout.n_variables)
        self._centres = np.zeros(layout.n_rows)

    def begin(self, tolerance: float) -> None:
        qp = self.qp
        self.tolerance, self.scale, self.accuracy = tolerance, qp.cost_scale, np.inf
        self.proximal = _PROXIMAL / self.scale
        self.system.primal_regularization, self.system.dual_regularization = 0.0, qp.proximal
        self.lower[:], self.upper[:] = qp.lower, qp.upper
        self.read_limits()
        equalities = self.system.equalities
        for e in range(equalities.size):
            self._centres[e] = qp.lower[equalities[e]] - qp.proximal * self.duals.rows[equalities[e]]

    @scalar_kernel
    def evaluate(self) -> None:
        """Set `values` and the cost's gradient from d."""
        qp, d, nx, nz = self.qp, self.d, self.qp.layout.nx, self.qp.layout.nz
        constraints, defects, b = self.values[d.size : qp.lower.size], self.values[qp.lower.size :], qp.defects
        self._gradient[:], constraints[:] = qp.gradient, 0.0
        for k in range(qp.layout.horizon):
            for j in range(nx):
                defects[k * nx + j] = b[k * nx + j] - d[(k + 1) * nz + j]
        qp.hessian.add_product(d, self._gradient)
        qp.dynamics.add_product(d, defects)
        qp.jacobian.add_product(d, constraints)

    @scalar_kernel
    def measure(self) -> Errors:
        self.evaluate()
        equalities = self.system.equalities
        for e in range(equalities.size):
            if equalities[e] >= self.qp.layout.nx:
                self.lower[equalities[e]] = self._centres[e] + self.qp.proximal * self.duals.rows[equalities[e]]
        return self.linearize(self.values, self._gradient, self.duals, self.d[:0])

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

    @in_python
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
        return largest(self.d) > far and dot(self.qp.gradient, self.d) < 0.0


@routine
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
