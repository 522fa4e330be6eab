"""Newton's decrement: what a step could still gain from the residual r = ∇L, along the linearised equalities.

    decrement = ½ rᵀ (H + D + Gᵀ W G)⁻¹ r,        D = diag(τ/ℓ²),        W = diag(ν²/2τ)

τ is the gap that the tolerance allows. So a decrement within τ means two things more. Where there is no curvature,
a move of ℓ gains no more than τ. And the step changes no limit's multiplier ν by as much as ν, so none turns its sign.
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import add_multiple, all_finite, dot, largest
from ..data.newton_system import NewtonSystem
from ..data.point import Duals, Point
from ..program.curvature import Curvature
from ..program.extents import LARGEST, ROUNDING, Extents
from ..program.program import Program
from ..protocols import Factorization, Inertia, MatrixSolver
from .terms import Terms


class DecrementConstants(NamedTuple):
    least_damping: float = 1e-140  # of a variable that nothing depends on: any positive pivot will do
    pivot_noise: float = 1e-14  # of a variable's curvature: the least D that rounding in the factorisation leaves
    growth: float = 1e4  # of D, while the matrix is not positive definite
    most_growth: float = 1e32
    accuracy: float = 1e-10  # of the linear solves
    releases: int = 3  # rounds of dropping the multipliers that the step would halve
    relied_on: float = 100.0  # tolerances of a variable's terms: a curvature that absorbs more than this is confirmed,
    overshoot: float = 4.0  # over this many Newton steps. The slope of x⁴ turns after three


C = DecrementConstants()
# The rounding of a variable's least value is excused. That of its largest, which one stage may set, only up to so
# many tolerances of the cost.
MOST_NOISE = 1e3


class Decrement(Shared):
    """The caller sets `duals`, `system.weights` and `lengths`. `step` is the last Newton step."""

    duals: Duals
    system: NewtonSystem
    lengths: Array  # ℓ, for each state and control
    sizes: Array  # of the terms of ∇L, for each
    step: Array
    residual: Array
    diagonal: Array  # of H
    movement: Array  # of each state and control
    _curvature: Curvature
    _program: Program
    _point: Point
    _probe: Point
    _extents: Extents
    _terms: Terms
    _factorization: Factorization
    _damping: Array
    _curvatures: Array
    _weights: Array  # of the bounds, without D
    _rhs: Array
    _solution: Array

    def __init__(
        self, program: Program, point: Point, probe: Point, extents: Extents, terms: Terms, matrix: MatrixSolver
    ) -> None:
        self._program, self._point, self._probe, self._extents, self._terms = program, point, probe, extents, terms
        layout = program.layout
        self.duals, self._curvature = Duals(layout), Curvature(program)
        self.system = NewtonSystem(layout, self._curvature.matrix, point.dynamics, point.jacobian)
        self._factorization = matrix.make_factorization(self.system)
        self.lengths, self.sizes, self._damping, self.movement = np.zeros((4, layout.nz))
        self._curvatures = np.zeros(program.scales.quantities.size)
        self.residual, self.diagonal = np.zeros(layout.n_variables), self._curvature.diagonal
        self._weights = np.zeros(layout.n_variables)
        self._rhs, self._solution = np.zeros((2, layout.n_variables + layout.n_dynamics + layout.n_rows))
        self.step = self._solution[: layout.n_variables]

    @scalar_kernel
    def without_curvature(self, allowed: float) -> float:
        """An upper bound from the diagonal of D + GᵀWG. It needs no Hessian, and is enough if ∇L's terms cancel."""
        residual, weights, lower, upper = self.residual, self.system.weights, self._program.lower, self._program.upper
        self._point.lagrangian_gradient(self.duals, residual)
        total, nz = 0.0, self.lengths.size
        for j in range(nz):
            damping = self._damping[j] = max(allowed / self.lengths[j] ** 2, C.least_damping)
            for i in range(j, residual.size, nz):
                total += residual[i] ** 2 / (damping + weights[i]) if lower[i] < upper[i] else 0.0
        return 0.5 * total

    @scalar_kernel
    def with_curvature(self, allowed: float, enough: float, tolerance: float) -> float:
        """After `without_curvature`. Infinite if the second derivatives tell nothing."""
        curvatures, damping, least, most = self.read_curvatures(), self._damping, 0.0, 0.0
        for j in range(damping.size):
            weight = curvatures[j] * ROUNDING**2 * self._program.layout.horizon
            least, most = least + weight * self._extents.level[j] ** 2, most + weight * self._extents.magnitude[j] ** 2
            curvatures[j] *= C.pivot_noise
            damping[j] += curvatures[j]
        noise = min(most, least + MOST_NOISE * allowed)
        self._terms.add_pulled_back(curvatures, 2, damping)
        self.system.set_equal_limits(self._program.lower, self._program.upper)
        decrement = self._solve()
        for _ in range(C.releases):
            if not (enough + noise < decrement < math.inf and self._release()):
                break
            self._point.lagrangian_gradient(self.duals, self.residual)
            decrement = self._solve()
        decrement = max(decrement - noise, 0.0)
        return decrement if decrement > enough or self._curvature_lasts(allowed, tolerance) else math.inf

    def read_curvatures(self) -> Array:
        """For each state and control, its largest in the Lagrangian; and 0 for each constraint."""
        self.read_hessian(1.0)
        self._extents.reduce(LARGEST, self.diagonal, self._curvatures[: self.sizes.size])
        return self._curvatures

    @scalar_kernel
    def read_hessian(self, cost_weight: float) -> None:
        self._curvature.update(self._point, self.duals, cost_weight, self.movement)

    @scalar_kernel
    def _solve(self) -> float:
        """Where D must grow by θ for a positive definite matrix, its part of the decrement counts θ times."""
        step, rhs, weights, damping = self.step, self._rhs[: self.system.size], self.system.weights, self._damping
        self._weights[:], rhs[step.size :], growth, nz = weights[: step.size], 0.0, 1.0, damping.size
        for i in range(step.size):
            rhs[i] = -self.residual[i] if self._program.lower[i] < self._program.upper[i] else 0.0
        while growth <= C.most_growth:
            for j in range(nz):
                for i in range(j, step.size, nz):
                    weights[i] += growth * damping[j]
            solved = self._factor_and_solve()
            weights[: step.size], total = self._weights, dot(rhs[: step.size], step)
            if solved and total >= -ROUNDING * largest(rhs) * largest(step):
                for j in range(nz if growth > 1.0 else 0):
                    for i in range(j, step.size, nz):
                        total += (growth - 1.0) * growth * damping[j] * step[i] ** 2
                return 0.5 * abs(total)
            growth *= C.growth
        step.fill(0.0)
        return math.inf

    @scalar_kernel
    def _factor_and_solve(self) -> bool:
        size = self.system.size
        if self._factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            return False
        self._factorization.solve(self._rhs[:size], self._solution[:size], C.accuracy)
        return all_finite(self.step)

    @rare_kernel
    def project(self, sign: float, vector: Array, free: Array) -> bool:
        """Make `step` the projection of ±`vector` that keeps the dynamics, and the rows where `free` is 0."""
        system, n = self.system, self.step.size
        system.hessian.data[:], system.weights[:], self._rhs[:] = 0.0, 0.0, 0.0
        system.set_equal_limits(free, system.weights)
        system.weights[:n] = 1.0
        add_multiple(self._rhs[:n], sign, vector)
        return self._factor_and_solve()

    @rare_kernel
    def _release(self) -> bool:
        """Drop each multiplier that the step would halve, as that of a limit which holds nothing. False if none."""
        changes, weights, forces, n = self._rhs, self.system.weights, self.duals.rows, self.step.size
        changes[:n], changes[n : weights.size] = self.step, 0.0
        self._point.jacobian.add_product(self.step, changes[n:])
        released = False
        for i in range(weights.size):
            if weights[i] * changes[i] * forces[i] < -0.5 * forces[i] ** 2:
                weights[i], forces[i], released = 0.0, 0.0, True
        return released

    @scalar_kernel
    def _curvature_lasts(self, allowed: float, tolerance: float) -> bool:
        """Whether the slopes really turn where H says so. Those of √u beside 0, or of a narrow bend, do not."""
        program, point, probe, step, nz = self._program, self._point, self._probe, self.step, self.sizes.size
        slopes = self._rhs[: step.size]
        for j in range(nz):
            probe.y[:], moved, least = point.y, False, C.relied_on * tolerance * self.sizes[j]
            for i in range(j, step.size, nz):
                if self.diagonal[i] * abs(step[i]) > least:
                    # Far enough for the change in the slope to show above its noise.
                    way = max(C.overshoot * abs(step[i]), math.sqrt(allowed / (step.size * self.diagonal[i])))
                    way = point.y[i] + math.copysign(
                        max(way, C.overshoot * ROUNDING * self._extents.magnitude[j]), step[i]
                    )
                    if program.lower[i] < way < program.upper[i]:
                        probe.y[i], moved = way, True
            if moved and program.explore(probe):
                probe.lagrangian_gradient(self.duals, slopes)
                for i in range(j, step.size, nz):
                    if probe.y[i] != point.y[i] and (slopes[i] - self.residual[i]) / step[i] < self.diagonal[i]:
                        return False
        return True
