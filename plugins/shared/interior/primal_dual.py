"""Newton's method on the perturbed KKT conditions, with the inequalities eliminated.

    Δw = sign · G d + p + δ Δz,        z Δw + w Δz = target − w·z

leave a `NewtonSystem` with the weights z/(w + δz). The proximal δ >= 0 caps them at 1/δ.
"""

from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array, Duals, MatrixSolver, NewtonSystem

from .. import curvature
from . import kernels


class Errors(NamedTuple):
    """Largest entries, unscaled."""

    dual: float
    primal: float
    complementarity: float
    dual_terms: float  # the size of what is summed in the dual residual


class Direction(NamedTuple):
    """The steps to the boundary, and sums over the inequalities."""

    primal_limit: float
    dual_limit: float
    dw_z: float
    w_dz: float
    dw_dz: float
    dw_over_w: float

    @property
    def limit(self) -> float:
        return min(self.primal_limit, self.dual_limit)

    def gap_change(self, primal: float, dual: float) -> float:
        """The change in Σ w·z that a step gives."""
        return primal * self.dw_z + dual * self.w_dz + primal * dual * self.dw_dz


class PrimalDual:
    """The slacks and multipliers of the inequalities, in `table`, and the directions for them."""

    def __init__(self, system: NewtonSystem, matrix: MatrixSolver) -> None:
        self.system, self.factorization = system, matrix.make_factorization(system)
        layout = system.layout
        self._n, self._nx = layout.n_variables, layout.nx
        self._all_index = np.empty(2 * layout.n_rows + 1, dtype=np.uint32)
        self._all_equalities = np.empty(layout.n_rows, dtype=np.int64)
        self._terms = np.zeros(layout.n_variables)
        self._forces = np.zeros(layout.n_constraints)
        self.table, self.base = np.zeros((kernels.TABLE_ROWS, 0)), np.zeros(0)
        self.index = self._all_index[:0]
        self.count = self.bound_count = 0
        self.gap = self.proximal = 0.0

    def set_limits(self, lower: Array, upper: Array) -> None:
        """Find the inequalities and equalities."""
        self.lower, self.upper = lower, upper
        count, self.bound_count, fixed = kernels.classify(lower, upper, self._n, self._all_index, self._all_equalities)
        if count != self.count:
            self.count, self.index = count, self._all_index[:count]
            self.table = np.zeros((kernels.TABLE_ROWS, count))
        kernels.read_limits(self.table, self.index, lower, upper)
        self.system.set_equalities(self._all_equalities[:fixed])
        if self.base.size != self.system.size:
            self.base, self._rhs, self.solution = np.zeros((3, self.system.size))
            self.step, self._rhs_variables = self.solution[: self._n], self._rhs[: self._n]

    def center(self, rows: Array, duals: Duals, mu: float, least: float) -> None:
        """Start near `rows` and `duals`, with each w·z at least μ; see `kernels.center`."""
        kernels.center(self.table, self.index, rows, duals.rows, mu, least)
        kernels.keep_limited(duals.rows, self.lower, self.upper)
        self.write_multipliers(duals)

    def write_multipliers(self, duals: Duals) -> None:
        kernels.write_multipliers(self.table, self.index, duals.rows)

    def linearize(self, values: Array, gradient: Array, duals: Duals) -> Errors:
        """Set the weights and residuals, from `values` = (rows, defects) and the cost's gradient."""
        system = self.system
        system.dynamics.add_transposed_product(duals.dynamics, self._terms)
        if self._forces.size:
            system.jacobian.add_transposed_product(duals.constraints, self._terms)
        dual, primal, size = kernels.residuals(
            values, gradient, self._terms, duals.data, self.lower, system.equalities, self._nx, self.base
        )
        worst, self.gap, top = kernels.linearize(self.table, self.index, values, self.proximal, system.weights)
        return Errors(dual, max(primal, worst), top, size)

    def direction(self, mu: float, second: float = 0.0, accuracy: float = np.inf) -> Direction:
        """Solve for the target μ − second · Δw·Δz; a negative μ keeps the target. Needs a factorisation."""
        table, index, bounds, forces, n = self.table, self.index, self.bound_count, self._forces, self._n
        kernels.right_side(table, index, bounds, mu, second, self.base, self._rhs, forces, n)
        if constrained := bounds < self.count:
            self.system.jacobian.add_transposed_product(forces, self._rhs_variables)
        self.factorization.solve(self._rhs, self.solution, accuracy)
        if constrained:
            forces.fill(0.0)
            self.system.jacobian.add_product(self.step, forces)
        return Direction(*kernels.recover(table, index, bounds, self.solution, forces, n, self.proximal))

    def curves_upward(self, mu: float, unit: float) -> bool:
        """For a factorisation without inertia: whether the tangential step has enough curvature.

        That is a share of the primal regularisation, or without one, more than rounding in a cost of size `unit`.
        """
        feasibility = self.base[self._n :].copy()
        self.base[self._n :] = 0.0
        self.direction(mu, accuracy=curvature.ACCURACY)
        self.base[self._n :] = feasibility
        return curvature.curves_upward(self.system, self.step, 0.1 * self.system.primal_regularization or 1e-14 * unit)

    def advance(self, duals: Duals, primal: float, dual: float) -> None:
        """Move all but the variables along the last direction."""
        kernels.advance(
            self.table, self.index, self.system.equalities, self.solution, primal, dual, self._n, duals.data
        )
