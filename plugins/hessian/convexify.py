"""Make a Hessian positive definite on the null space of the equalities, and change it no more than that needs.

First comes curvature across the active limits, Gᵀ diag(|ν|/(gap + size/ρ)) G. It leaves the QP's solution
alone once the active set is settled, so Newton's convergence is kept. If no ρ is enough, the diagonal
gets a share θ of what Gerschgorin's theorem asks for.
"""

import numpy as np

from docpcore.native import Indices2, Shared, add_multiple, in_python, routine, scalar_kernel
from docpcore.plugin import (
    Array,
    Duals,
    Factorization,
    HessianApproximation,
    Indices,
    Inertia,
    MatrixSolver,
    NewtonSystem,
    Pattern,
    Point,
    Program,
    Sparsity,
    StageMatrix,
)

from ..shared.curvature import seems_definite
from .dominance import write_deficits

_ACROSS, _MOST_ACROSS = 1e2, 1e8  # the largest ρ after a long step, and at all
_FIRST_SHARE, _LEAST_SHARE = 1e-1, 1e-20
_UNIFORM = 1e-2  # added to each deficit, as a share of the largest, for definiteness


class ReducedTest(Shared):
    """`matrix` is a copy of a Hessian, in a pattern with room for the curvature across the constraints."""

    matrix: StageMatrix
    weights: Array
    sizes: Array  # how far each row may move
    _program: Program
    _system: NewtonSystem
    _factorization: Factorization
    _slots: Indices  # in a block of `matrix`, for each of the Hessian's entries
    _pairs: tuple[Indices2, Indices2]
    _last: Array

    def __init__(self, sparsity: Sparsity, program: Program, tester: MatrixSolver) -> None:
        self._program = program
        layout, constraints = program.layout, program.evaluator.constraint_sparsity
        masks = (h.mask | np.tril(c.mask.T @ c.mask) for h, c in zip(sparsity, constraints, strict=True))
        self.matrix = StageMatrix(layout.horizon, Sparsity.from_masks(*masks), symmetric=True)
        own = self.matrix.sparsity
        slots = [outer.slots(inner.rows, inner.columns) for outer, inner in zip(own, sparsity, strict=True)]
        self._slots = np.concatenate(slots).astype(np.int64)
        self._pairs = _pairs(constraints.stage, own.stage), _pairs(constraints.final, own.final)
        self._last, self.sizes = np.zeros(layout.n_variables), np.zeros(layout.n_rows)
        dynamics = StageMatrix(layout.horizon, program.evaluator.dynamics_sparsity)
        self._system = NewtonSystem(layout, self.matrix, dynamics, StageMatrix(layout.horizon, constraints))
        self._factorization, self.weights = tester.make_factorization(self._system), self._system.weights

    @scalar_kernel
    def load(self, source: StageMatrix) -> None:
        own, count = self.matrix, source.stage_size
        own.data.fill(0.0)
        for k in range(own.horizon + 1):
            slots, values = self._slots[:count] if k < own.horizon else self._slots[count:], source.data[k * count :]
            for e in range(slots.size):
                own.data[k * own.stage_size + slots[e]] = values[e]

    def passes(self) -> bool:
        inertia = self._factorization.factor()
        return self._seems_definite() if inertia is Inertia.UNKNOWN else inertia is Inertia.CORRECT

    @in_python
    def _seems_definite(self) -> bool:
        return seems_definite(self._system, self._factorization, self.sizes[: self._last.size])

    @scalar_kernel
    def find_weights(self, point: Point, duals: Duals, *, restart: bool) -> bool:
        """Set `weights` for the least ρ that passes, or else for the largest allowed, and `sizes`."""
        system, lower, upper, moved = self._system, self._program.lower, self._program.upper, float(restart)
        if restart:
            system.set_equal_limits(lower, upper)
        system.dynamics.data[:], system.jacobian.data[:] = point.dynamics.data, point.jacobian.data
        self._find_sizes(point)
        for i in range(self._last.size):
            moved, self._last[i] = max(moved, abs(point.y[i] - self._last[i]) / self.sizes[i]), point.y[i]
        # A large ρ holds variables on their limits, so it is allowed only as the steps shrink.
        rho, most = 0.0, min(_MOST_ACROSS, _ACROSS / min(moved + 1e-30, 1.0))
        while True:
            _active_weights(point.rows, duals.rows, lower, upper, self.sizes, rho, self.weights)
            passed = self.passes()
            if passed or rho == most:
                return passed
            rho = min(most, max(1.0, 10 * rho))

    def _find_sizes(self, point: Point) -> None:
        """A row's range, or else its size over the horizon."""
        sizes, rows, n, nz = self.sizes, point.rows, point.y.size, point.layout.nz
        for j in range(nz):
            size = 1.0
            for i in range(j, n, nz):
                size = max(size, abs(rows[i]))
            for i in range(j, n, nz):
                sizes[i] = size
        for i in range(sizes.size):
            size, width = sizes[i] if i < n else max(abs(rows[i]), 1.0), self._program.upper[i] - self._program.lower[i]
            sizes[i] = min(size, width) if width > 0.0 else size

    @scalar_kernel
    def add_weights(self) -> None:
        layout, c, h = self._system.layout, self._system.jacobian, self.matrix
        h.add_diagonal(self.weights, 0.0)
        for k in range(0 if layout.nc else layout.horizon, layout.horizon + 1):
            slopes, block = c.data[k * c.stage_size :], h.data[k * h.stage_size :]
            weights = self.weights[layout.n_variables + k * layout.nc :]
            for pair in self._pairs[0] if k < layout.horizon else self._pairs[1]:
                block[pair[3]] += weights[pair[2]] * slopes[pair[0]] * slopes[pair[1]]


class Convexified(Shared):
    _source: HessianApproximation
    _plain: StageMatrix  # the source's
    _test: ReducedTest
    _deficits: Array
    _share: float

    def __init__(self, source: HessianApproximation, program: Program, tester: MatrixSolver) -> None:
        self._source, self._plain, self._test = (
            source,
            source.matrix,
            ReducedTest(source.matrix.sparsity, program, tester),
        )
        self.matrix, self._deficits = self._test.matrix, np.zeros(program.layout.n_variables)

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        if restart:
            self._share = _FIRST_SHARE
        self._source.update(point, duals, restart=restart)
        self._test.load(self._plain)
        if not self._test.find_weights(point, duals, restart=restart):
            self._shift(point)
        self._test.add_weights()

    def _shift(self, point: Point) -> None:
        """Find θ, starting below the last one. A little more than passes is used, to keep clear of singularity."""
        test, deficits, curvature, slope = self._test, self._deficits, 0.0, 0.0
        sizes, weights = test.sizes[: deficits.size], test.weights[: deficits.size]
        write_deficits(self._plain, sizes, deficits)
        for i in range(sizes.size):
            curvature, slope = (
                max(curvature, abs(deficits[i]) * sizes[i] ** 2),
                max(slope, abs(point.gradient[i]) * sizes[i]),
            )
        for i in range(sizes.size):
            deficits[i] = max(deficits[i], 0.0) + _UNIFORM * (curvature or slope or 1.0) / sizes[i] ** 2
        share = max(self._share / 8, _LEAST_SHARE)
        add_multiple(weights, share, deficits)
        while share < 1.0 and not test.passes():
            add_multiple(weights, share, deficits)
            share *= 2
        add_multiple(weights, 0.2 * share, deficits)
        self._share = share


def _pairs(constraints: Pattern, hessian: Pattern) -> np.ndarray:
    """Rows of: two entries in one row of C, that row, and their product's place in H."""
    left, right = np.nonzero(np.tril(constraints.rows[:, None] == constraints.rows))
    places = hessian.slots(constraints.columns[left], constraints.columns[right])
    return np.column_stack([left, right, constraints.rows[left], places]).astype(np.int64, order="C")


@routine
def _active_weights(
    rows: Array, multipliers: Array, lower: Array, upper: Array, sizes: Array, rho: float, out: Array
) -> None:
    for i in range(rows.size):
        gap = upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
        out[i] = (
            rho * abs(multipliers[i]) / (sizes[i] + rho * min(max(gap, 0.0), 1e100)) if lower[i] < upper[i] else 0.0
        )
