"""Newton's method on the perturbed KKT conditions, with the inequalities eliminated.

    Δw = sign · G d + p + δ Δz,        z Δw + w Δz = target − w·z

leave a `NewtonSystem` with the weights z/(w + δz). The proximal δ >= 0 caps them at 1/δ.
"""

from typing import NamedTuple

import numpy as np

from docpcore.native import Array2, Places, Shared, in_python, matrix_view, scalar_kernel, vector_kernel
from docpcore.plugin import Array, Duals, Factorization, Indices, MatrixSolver, NewtonSystem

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


class PrimalDual(Shared):
    """The slacks and multipliers of the inequalities, in `table`, and the directions for them.

    `lower` and `upper` are the owner's, who calls `read_limits` after changing which of them are finite or equal.
    """

    system: NewtonSystem
    factorization: Factorization
    lower: Array
    upper: Array
    count: int  # of inequalities
    bound_count: int
    gap: float
    proximal: float
    _table: Array
    _index: Places
    _equalities: Indices
    _vectors: Array2  # over the system's unknowns: the residuals, the right side and the solution
    _terms: Array
    _forces: Array

    def __init__(self, system: NewtonSystem, matrix: MatrixSolver, lower: Array, upper: Array) -> None:
        self.system, self.factorization, layout = system, matrix.make_factorization(system), system.layout
        self.lower, self.upper = lower, upper
        self._table = np.zeros(kernels.TABLE_ROWS * 2 * layout.n_rows)
        self._index = np.zeros(2 * layout.n_rows + 1, dtype=np.uint32)
        self._equalities = np.zeros(layout.n_rows, dtype=np.int64)
        self._vectors = np.zeros((3, layout.n_variables + layout.n_dynamics + layout.n_rows))
        self._terms, self._forces = np.zeros(layout.n_variables), np.zeros(layout.n_constraints)

    @property
    def table(self) -> Array2:
        return matrix_view(self._table, 0, kernels.TABLE_ROWS, self.count)

    @property
    def index(self) -> Places:
        return self._index[: self.count]

    @property
    def base(self) -> Array:
        return self._vectors[0, : self.system.size]

    @property
    def solution(self) -> Array:
        return self._vectors[2, : self.system.size]

    @property
    def step(self) -> Array:
        return self._vectors[2, : self._terms.size]

    @property
    def scratch(self) -> Array:
        """Free between directions."""
        return self._vectors[1]

    @scalar_kernel
    def read_limits(self) -> None:
        """Find the inequalities and equalities."""
        lower, upper = self.lower, self.upper
        self.count, self.bound_count, fixed = kernels.classify(
            lower, upper, self._terms.size, self._index, self._equalities
        )
        kernels.read_limits(self.table, self.index, lower, upper)
        self.system.set_equalities(self._equalities[:fixed])

    @scalar_kernel
    def center(self, rows: Array, duals: Duals, mu: float, least: float) -> None:
        """Start near `rows` and `duals`, with each w·z at least μ; see `kernels.center`."""
        kernels.center(self.table, self.index, rows, duals.rows, mu, least)
        kernels.keep_limited(duals.rows, self.lower, self.upper)
        self.write_multipliers(duals)

    def write_multipliers(self, duals: Duals) -> None:
        kernels.write_multipliers(self.table, self.index, duals.rows)

    @vector_kernel
    def linearize(self, values: Array, gradient: Array, duals: Duals, known: Array) -> Errors:
        """Set the weights and residuals, from `values` = (rows, defects) and the cost's gradient.

        `known` is Aᵀλ + Cᵀν, or empty.
        """
        system, terms = self.system, known if known.size else self._terms
        if not known.size:
            terms.fill(0.0)
            system.dynamics.add_transposed_product(duals.dynamics, terms)
            system.jacobian.add_transposed_product(duals.constraints, terms)
        dual, primal, size = kernels.residuals(
            values, gradient, terms, duals.data, self.lower, system.equalities, system.layout.nx, self.base
        )
        worst, self.gap, top = kernels.linearize(self.table, self.index, values, self.proximal, system.weights)
        return Errors(dual, max(primal, worst), top, size)

    @vector_kernel
    def direction(self, mu: float, second: float = 0.0, accuracy: float = np.inf) -> Direction:
        """Solve for the target μ − second · Δw·Δz; a negative μ keeps the target. Needs a factorisation."""
        table, index, bounds, forces, n = self.table, self.index, self.bound_count, self._forces, self._terms.size
        rhs, jacobian = self.scratch[: self.system.size], self.system.jacobian
        kernels.right_side(table, index, bounds, mu, second, self.base, rhs, forces, n)
        if bounds < self.count:
            jacobian.add_transposed_product(forces, rhs)
        self.factorization.solve(rhs, self.solution, accuracy)
        if bounds < self.count:
            forces.fill(0.0)
            jacobian.add_product(self.step, forces)
        primal, dual, dw_z, w_dz, dw_dz, relative = kernels.recover(
            table, index, bounds, self.step, forces, n, self.proximal
        )
        return Direction(primal, dual, dw_z, w_dz, dw_dz, relative)

    @in_python
    def curves_upward(self, mu: float, unit: float) -> bool:
        """For a factorisation without inertia: whether the tangential step has enough curvature.

        That is a share of the primal regularisation, or without one, more than rounding in a cost of size `unit`.
        """
        feasibility = self.base[self.step.size :]
        kept, feasibility[:] = feasibility.copy(), 0.0
        self.direction(mu, accuracy=curvature.ACCURACY)
        feasibility[:] = kept
        return curvature.curves_upward(self.system, self.step, 0.1 * self.system.primal_regularization or 1e-14 * unit)

    @vector_kernel
    def advance(self, duals: Duals, primal: float, dual: float) -> None:
        """Move all but the variables along the last direction."""
        equalities, n = self.system.equalities, self._terms.size
        kernels.advance(self.table, self.index, equalities, self.solution, primal, dual, n, duals.data)
