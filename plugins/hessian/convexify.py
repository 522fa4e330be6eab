"""Make a Hessian positive definite on the null space of the equalities, and change it no more than that needs.

First comes curvature across the active limits, Gᵀ diag(|ν|/(gap + size/ρ)) G. It leaves the QP's solution
alone once the active set is settled, so Newton's convergence is kept. If no ρ is enough, the diagonal
gets a share θ of what Gerschgorin's theorem asks for.
"""

import numpy as np

from docpcore.plugin import (
    Array,
    Duals,
    HessianApproximation,
    Inertia,
    MatrixSolver,
    NewtonSystem,
    Pattern,
    Point,
    Program,
    Sparsity,
    StageMatrix,
)
from docpnative.arrays import Array2, Indices2
from docpnative.jit import kernel
from docpnative.vectors import largest

from ..shared.curvature import seems_definite
from .dominance import write_deficits

_ACROSS, _MOST_ACROSS = 1e2, 1e8  # the largest ρ after a long step, and at all
_FIRST_SHARE, _LEAST_SHARE = 1e-1, 1e-20
_UNIFORM = 1e-2  # added to each deficit, as a share of the largest, for definiteness


class ReducedTest:
    """`matrix` is a copy of a Hessian, in a pattern with room for the curvature across the constraints."""

    def __init__(self, sparsity: Sparsity, program: Program, tester: MatrixSolver) -> None:
        self._program = program
        layout, constraints = program.layout, program.evaluator.constraint_sparsity
        masks = (h.mask | np.tril(c.mask.T @ c.mask) for h, c in zip(sparsity, constraints, strict=True))
        self.matrix = StageMatrix(layout.horizon, Sparsity.from_masks(*masks), symmetric=True)
        own = self.matrix.sparsity
        self._slots = [outer.slots(inner.rows, inner.columns) for outer, inner in zip(own, sparsity, strict=True)]
        self._pairs = [_pairs(c, h) for c, h in zip(constraints, own, strict=True)]
        self._diagonal, self._last = self.matrix.diagonal_slots(), np.zeros(layout.n_variables)
        dynamics = StageMatrix(layout.horizon, program.evaluator.dynamics_sparsity)
        self._system = NewtonSystem(layout, self.matrix, dynamics, StageMatrix(layout.horizon, constraints))
        self._factorization = tester.make_factorization(self._system)
        self.weights = self._system.weights

    def load(self, source: StageMatrix) -> None:
        self.matrix.data.fill(0.0)
        self.matrix.stages[:, self._slots[0]] = source.stages
        self.matrix.final[self._slots[1]] = source.final

    def passes(self) -> bool:
        inertia = self._factorization.factor()
        if inertia is Inertia.UNKNOWN:
            return seems_definite(self._system, self._factorization, self.sizes[: self._last.size])
        return inertia is Inertia.CORRECT

    def find_weights(self, point: Point, duals: Duals, *, restart: bool) -> bool:
        """Set `weights` for the least ρ that passes, or else for the largest allowed, and `sizes`."""
        system, lower, upper = self._system, self._program.lower, self._program.upper
        if restart:
            system.set_equalities(np.flatnonzero(lower == upper))
        system.dynamics.data[:], system.jacobian.data[:] = point.dynamics.data, point.jacobian.data
        self.sizes = self._sizes(point)
        moved = 1.0 if restart else largest((point.y - self._last) / self.sizes[: point.y.size])
        self._last[:] = point.y
        # A large ρ holds variables on their limits, so it is allowed only as the steps shrink.
        rho, most = 0.0, min(_MOST_ACROSS, _ACROSS / min(moved + 1e-30, 1.0))
        while True:
            _active_weights(point.rows, duals.rows, lower, upper, self.sizes, rho, self.weights)
            if (passed := self.passes()) or rho == most:
                return passed
            rho = min(most, max(1.0, 10 * rho))

    def _sizes(self, point: Point) -> Array:
        """How far each row may move: its range, or else its size over the horizon."""
        layout, sizes = point.layout, np.maximum(np.abs(point.rows), 1.0)
        for table in (layout.states(sizes), layout.controls(sizes)):
            table[:] = table.max(axis=0)
        ranges = self._program.upper - self._program.lower
        return np.minimum(sizes, ranges, out=sizes, where=ranges > 0.0)

    def add_weights(self) -> None:
        layout, weights, c, h = self._system.layout, self.weights, self._system.jacobian, self.matrix
        h.data[self._diagonal] += weights[: layout.n_variables]
        if layout.n_constraints:
            _add_outer_products(c.stages, layout.stage_constraints(weights), self._pairs[0], h.stages)
            _add_outer_products(c.final[None], layout.final_constraints(weights)[None], self._pairs[1], h.final[None])


class Convexified:
    def __init__(self, source: HessianApproximation, program: Program, tester: MatrixSolver) -> None:
        self._source, self._test = source, ReducedTest(source.matrix.sparsity, program, tester)
        self.matrix = self._test.matrix

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        if restart:
            self._share = _FIRST_SHARE
        self._source.update(point, duals, restart=restart)
        self._test.load(self._source.matrix)
        if not self._test.find_weights(point, duals, restart=restart):
            self._shift(point)
        self._test.add_weights()

    def _shift(self, point: Point) -> None:
        """Find θ, starting below the last one. A little more than passes is used, to keep clear of singularity."""
        test, deficits = self._test, np.empty(point.y.size)
        sizes, weights = test.sizes[: deficits.size], test.weights[: deficits.size]
        write_deficits(self._source.matrix, sizes, deficits)
        unit = largest(deficits * sizes**2) or largest(point.gradient * sizes) or 1.0
        deficits = np.maximum(deficits, 0.0) + _UNIFORM * unit / sizes**2
        share = max(self._share / 8, _LEAST_SHARE)
        weights += share * deficits
        while share < 1.0 and not test.passes():
            weights += share * deficits
            share *= 2
        weights += 0.2 * share * deficits
        self._share = share


def _pairs(constraints: Pattern, hessian: Pattern) -> np.ndarray:
    """Rows of: two entries in one row of C, that row, and their product's place in H."""
    left, right = np.nonzero(np.tril(constraints.rows[:, None] == constraints.rows))
    places = hessian.slots(constraints.columns[left], constraints.columns[right])
    return np.column_stack([left, right, constraints.rows[left], places])


@kernel
def _add_outer_products(c: Array2, weights: Array2, pairs: Indices2, h: Array2) -> None:
    for k in range(c.shape[0]):
        for e in range(pairs.shape[0]):
            h[k, pairs[e, 3]] += weights[k, pairs[e, 2]] * c[k, pairs[e, 0]] * c[k, pairs[e, 1]]


@kernel
def _active_weights(
    rows: Array, multipliers: Array, lower: Array, upper: Array, sizes: Array, rho: float, out: Array
) -> None:
    for i in range(rows.size):
        gap = upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
        out[i] = (
            rho * abs(multipliers[i]) / (sizes[i] + rho * min(max(gap, 0.0), 1e100)) if lower[i] < upper[i] else 0.0
        )
