"""The equality subproblem: the regularised QP with a working set W of rows held at their limits.

    (H + δI) d + Āᵀλ + G_Wᵀν = −g + δ d̄,        Ād = −b,        G_W d − γν = limit − γν̄.

δ makes the QP strictly convex. γ gives each row a slack of its own, so no rows are dependent. The
centre (d̄, ν̄) is an estimate of the solution, at which both terms vanish.

A loose tolerance μ is spent on a pull ½ w (row − middle)² on each row with two limits, a half-width h from
its middle. With w = 2μ/h², the curvature of a barrier there, its force counts as a multiplier whose
product with the gap is at most μ/2. A flat QP then needs fewer exchanges, and SQP meets fewer poor vertices.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from docpcore.native import dot, largest
from docpcore.plugin import Array, Duals, Inertia, MatrixSolver, NewtonSystem, QuadraticProgram

from ..optimality import ROUNDING, row_values

# For each row: 1 if it is held at its upper limit, −1 at its lower, and 0 if it is free or an equality.
Sides = NDArray[np.int8]
# Half-widths outside these stand for an equality, or for no limit: such rows are not pulled.
_NARROWEST, _WIDEST = 1e-4, 1e6


class Spent(Exception):
    """The deadline or the iteration limit has passed."""


class WeakRegularization(Exception):
    """The regularisation is too weak for the matrix solver."""


class Solution(NamedTuple):
    sides: Sides
    rows: Array  # (d, Cd)
    costates: Array  # λ
    multipliers: Array  # ν, for every row
    objective: float

    def wrong_signs(self) -> NDArray[np.bool_]:
        return self.sides * self.multipliers < 0.0


class Subproblems:
    def __init__(self, qp: QuadraticProgram, matrix: MatrixSolver, max_count: int) -> None:
        self.qp, self._max_count = qp, max_count
        self._system = NewtonSystem(qp.layout, qp.hessian, qp.dynamics, qp.jacobian)
        self._factorization, self._eliminate = matrix.make_factorization(self._system), False

    def begin(self, mu: float, deadline: float) -> None:
        """Take note of new values in the QP."""
        qp = self.qp
        self.count, self._deadline = 0, deadline
        self.equal = qp.lower == qp.upper
        half = 0.5 * (qp.upper - qp.lower)
        pulled = (half > _NARROWEST) & (half < _WIDEST) & (mu > 0.0)
        self._pulls = np.where(pulled, 2.0 * mu / half**2, 0.0)
        self._middle = np.where(pulled, qp.lower + half, 0.0)
        force, n = self.pull(np.zeros(half.size)), qp.layout.n_variables
        self._gradient = qp.gradient + force[:n]
        qp.jacobian.add_transposed_product(force[n:], self._gradient)
        self._factored: tuple[int, float, float] | None = None

    def pull(self, rows: Array) -> Array:
        """The multipliers that stand for the pull to the middle."""
        return self._pulls * (rows - self._middle)

    def regularize(self, delta: float, gamma: float, step: Array, duals: Duals, *, eliminate: bool = False) -> None:
        """With `eliminate`, a held row becomes a weight 1/γ. That is far cheaper to factor, but needs a larger γ."""
        qp = self.qp
        if eliminate or self._eliminate:
            self._factored = None
        self._eliminate, self._system.weights[:] = eliminate, self._pulls
        self._system.primal_regularization, self._system.dual_regularization = delta, gamma
        shift = gamma * (duals.rows - self.pull(row_values(qp, step)))
        shift[: qp.layout.nx] = 0.0  # the matrix solver holds x⁰ exactly
        self._lower, self._upper = qp.lower - shift, qp.upper - shift
        self._head = np.concatenate([delta * step - self._gradient, -qp.defects])

    def solve(self, sides: Sides) -> Solution:
        if self.count >= self._max_count or perf_counter() >= self._deadline:
            raise Spent
        self.count += 1
        if self._eliminate:
            return self._solve_eliminated(sides)
        held = np.flatnonzero(self.equal | (sides != 0))
        rhs = np.concatenate([self._head, np.where(sides[held] > 0, self._upper[held], self._lower[held])])
        solution = self._solve_system(held, rhs)
        step, costates, held_multipliers = self._system.split(solution)
        multipliers = np.zeros(sides.size)
        multipliers[held] = held_multipliers
        return Solution(sides, row_values(self.qp, step), costates, multipliers, -0.5 * dot(rhs, solution))

    def _solve_eliminated(self, sides: Sides) -> Solution:
        system, n = self._system, self.qp.layout.n_variables
        exact = self.equal.copy()
        exact[: system.layout.nx] |= sides[: system.layout.nx] != 0
        weights, held = ((sides != 0) & ~exact) / system.dual_regularization, np.flatnonzero(exact)
        targets = np.where(sides > 0, self._upper, np.where(exact | (sides < 0), self._lower, 0.0))
        rhs, forces = np.concatenate([self._head, targets[held]]), weights * targets
        rhs[:n] += forces[:n]
        self.qp.jacobian.add_transposed_product(forces[n:], rhs)
        system.weights[:], self._factored = self._pulls + weights, None
        solution = self._solve_system(held, rhs)
        step, costates, held_multipliers = system.split(solution)
        rows = row_values(self.qp, step)
        multipliers = weights * (rows - targets)
        multipliers[held] = held_multipliers
        objective = -0.5 * (dot(self._head, solution[: self._head.size]) + dot(targets, multipliers))
        return Solution(sides, rows, costates, multipliers, objective)

    def reduced_gradient(self) -> Array:
        """The cost's slope at d = 0 along x⁰ and each control, the later states following; 0 for those."""
        layout = self.qp.layout
        independent = np.ones(layout.n_variables)
        layout.states(independent)[1:] = 0.0
        held = np.flatnonzero(independent)
        rhs = np.concatenate([-self._gradient, np.zeros(layout.n_dynamics + held.size)])
        independent[held] = -self._system.split(self._solve_system(held, rhs))[2]
        return independent

    def violations(self, solution: Solution) -> Array:
        """How far each free row is beyond a limit, less rounding: positive above, negative below."""
        rows = solution.rows
        noise = ROUNDING * np.abs(rows)
        excess = rows - np.clip(rows, self._lower - noise, self._upper + noise)
        excess[self.equal | (solution.sides != 0)] = 0.0
        return excess

    def _solve_system(self, held: NDArray[np.intp], rhs: Array) -> Array:
        system = self._system
        system.set_equalities(held)
        state = system.revision, system.primal_regularization, system.dual_regularization
        if state != self._factored:
            self._factored = None
            if self._factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
                raise WeakRegularization
            self._factored = state
        solution = np.zeros(rhs.size)
        self._factorization.solve(rhs, solution, 1e-14)
        if not largest(solution) < np.inf:
            raise WeakRegularization
        return solution
