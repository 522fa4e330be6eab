"""What the quasi-Newton updates share: the diagonal blocks, the secant pair and the first matrix.

A stage's block is split further wherever the Hessian's sparsity shows that variables do not interact.
"""

import math
from typing import Final, Protocol

import numpy as np

from docpcore.native import Array2, Indices2, Shared, all_finite, dot, kernel, largest, matrix_view, scalar_kernel
from docpcore.plugin import Array, Duals, Indices, Pattern, Point, Program, Sparsity, StageMatrix

from .dominance import curvature_unit
from .eigen import decompose

_DIFFERENCE_STEP = 1e-4
_LEAST_FIRST_ENTRY = 1e-4  # of the largest
# Damped updates of an indefinite block blow it up, so eigenvalues stop at this many times the steepest |y|/|s|.
_CEILING = 3.0
_ROUNDING = 1e-14  # of a variable: a smaller step holds no curvature
_CONDITION = 1e12  # of a block, at most

# Columns of `Partition.blocks`.
_SIZE, _FIRST_MEMBER, _FIRST_SLOT = range(3)


class Rule(Protocol):
    def begin(self, sbs: float, sy: float) -> None:
        """sᵀBs and sᵀy of the whole matrix."""

    def update(self, b: Array2, s: Array, y: Array, bs: Array) -> None:
        """Of one block, in place. `y` may be overwritten."""


class Partition(Shared):
    """The blocks of a stage, and after the first `count` those of the final stage."""

    blocks: Indices2
    count: Final[int]
    members: Indices  # each block's variables, within its stage
    slots: Indices  # the places of its entries, row by row, among its stage's

    def __init__(self, sparsity: Sparsity) -> None:
        blocks, members, slots, counts = [], list[int](), list[int](), []
        for pattern in sparsity:
            for own in map(np.flatnonzero, np.unique(pattern.mask | pattern.mask.T, axis=0)):
                blocks.append((own.size, len(members), len(slots)))
                members += own.tolist()
                slots += pattern.slots(np.maximum.outer(own, own), np.minimum.outer(own, own)).ravel().tolist()
            counts.append(len(blocks))
        self.blocks, self.members, self.slots = (np.array(each, dtype=np.int64) for each in (blocks, members, slots))
        self.count = counts[0]


class SecantBlocks(Shared):
    """`floor` bounds each block's eigenvalues from below, as a share of the first matrix's size.

    With `keep_indefinite`, the rule's own blocks stay as they are, in `unmodified`; `matrix` is definite.
    """

    matrix: StageMatrix
    unmodified: StageMatrix
    _program: Program
    _rule: Rule
    _floor: Final[float]
    _partition: Partition
    _last: Point
    _vectors: Array2  # over the variables: the new ∇L, s, y and Bs
    _steepest: Array  # for each block
    _dense: Array2  # room for two blocks
    _small: Array2  # and for three of their vectors
    _unit: float

    def __init__(self, program: Program, rule: Rule, floor: float, *, keep_indefinite: bool = False) -> None:
        self._program, self._rule, self._floor, layout = program, rule, floor, program.layout
        sparsity = Sparsity.from_masks(*(np.tril(_closure(pattern)) for pattern in program.evaluator.hessian_sparsity))
        self.matrix, self._partition = StageMatrix(layout.horizon, sparsity, symmetric=True), Partition(sparsity)
        self.unmodified = StageMatrix(layout.horizon, sparsity, symmetric=True) if keep_indefinite else self.matrix
        self._last, self._vectors = program.new_point(), np.zeros((4, layout.n_variables))
        self._steepest = np.zeros((layout.horizon - 1) * self._partition.count + len(self._partition.blocks))
        self._dense, self._small = np.zeros((2, layout.nz**2)), np.zeros((3, layout.nz))

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        point.lagrangian_gradient(duals, self._vectors[0])
        if restart or not self._apply_rule(point, duals):
            self._start(point, duals)
        self._last.copy_from(point)
        for block in range(self._steepest.size):
            self._make_definite(block)

    def _locate(self, block: int) -> tuple[int, Indices, Indices]:
        """Its stage, its members and its slots."""
        own = self._partition
        k = min(block // own.count, self.matrix.horizon)
        row = own.blocks[block - k * own.count + (own.count if k == self.matrix.horizon else 0)]
        return k, own.members[row[_FIRST_MEMBER] :][: row[_SIZE]], own.slots[row[_FIRST_SLOT] :][: row[_SIZE] ** 2]

    def _read(self, k: int, size: int, slots: Indices) -> Array2:
        stage, dense = self.unmodified.data[k * self.matrix.stage_size :], self._dense[0]
        for e in range(slots.size):
            dense[e] = stage[slots[e]]
        return matrix_view(dense, 0, size, size)

    def _write(self, matrix: StageMatrix, k: int, slots: Indices) -> None:
        stage, dense = matrix.data[k * matrix.stage_size :], self._dense[0]
        for e in range(slots.size):
            stage[slots[e]] = dense[e]

    def _apply_rule(self, point: Point, duals: Duals) -> bool:
        """False if a block has overflowed."""
        new, step, change, product = self._vectors[0], self._vectors[1], self._vectors[2], self._vectors[3]
        self._last.lagrangian_gradient(duals, change)
        for i in range(step.size):
            moved, free = point.y[i] - self._last.y[i], self._program.lower[i] < self._program.upper[i]
            step[i], change[i] = (
                moved if abs(moved) > _ROUNDING * abs(point.y[i]) else 0.0,
                new[i] - change[i] if free else 0.0,
            )
        product.fill(0.0)
        self.unmodified.add_product(step, product)
        self._rule.begin(dot(step, product), dot(step, change))
        for block in range(self._steepest.size):
            k, members, slots = self._locate(block)
            s, y, bs = self._small[0, : members.size], self._small[1, : members.size], self._small[2, : members.size]
            for j in range(members.size):
                i = k * self.matrix.stage_width + members[j]
                s[j], y[j], bs[j] = step[i], change[i], product[i]
            if largest(s):
                self._steepest[block] = max(self._steepest[block], math.sqrt(dot(y, y) / dot(s, s)))
            self._rule.update(self._read(k, members.size, slots), s, y, bs)
            self._write(self.unmodified, k, slots)
        return all_finite(self.unmodified.data)

    def _start(self, point: Point, duals: Duals) -> None:
        """The Hessian's diagonal by differences; one evaluation serves an entry of every stage."""
        program, probe, nz = self._program, self._last, point.layout.nz
        new, steps, probed, diagonal = self._vectors[0], self._vectors[1], self._vectors[2], self._vectors[3]
        for j in range(nz):
            probe.y[:] = point.y
            for i in range(j, steps.size, nz):
                above, below = program.upper[i] - point.y[i], point.y[i] - program.lower[i]
                step = _DIFFERENCE_STEP * max(1.0, abs(point.y[i]))
                steps[i] = min(step, above / 2) if above >= below else -min(step, below / 2)
                probe.y[i] += steps[i]
            finite = program.differentiate(probe)
            probe.lagrangian_gradient(duals, probed)
            for i in range(j, steps.size, nz):
                diagonal[i] = (probed[i] - new[i]) / steps[i] if finite and steps[i] else 0.0
        self._unit = curvature_unit(diagonal, point)
        for block in range(self._steepest.size):
            k, members, _ = self._locate(block)
            self._steepest[block] = 0.0
            for member in members:
                i = k * nz + member
                diagonal[i] = max(abs(diagonal[i]), _LEAST_FIRST_ENTRY * self._unit)
                self._steepest[block] = max(self._steepest[block], diagonal[i])
        self.unmodified.data.fill(0.0)
        self.unmodified.add_diagonal(diagonal, 0.0)

    def _make_definite(self, block: int) -> None:
        """Replace each eigenvalue by its size, within the floor and the block's ceiling."""
        k, members, slots = self._locate(block)
        size, floor = members.size, self._floor * self._unit
        b, vectors, values = (
            self._read(k, size, slots),
            matrix_view(self._dense[1], 0, size, size),
            self._small[0, :size],
        )
        decompose(b, vectors, self._small)
        least, most = max(floor, largest(values) / _CONDITION), max(_CEILING * self._steepest[block], floor)
        b.fill(0.0)
        for j in range(size):
            add_outer(b, vectors[j], min(max(abs(values[j]), least), most))
        self._write(self.matrix, k, slots)


def _closure(pattern: Pattern) -> np.ndarray:
    """Which variables are linked by a chain of entries."""
    linked = pattern.mask | pattern.mask.T
    while not np.array_equal(wider := linked @ linked, linked):
        linked = wider
    return linked


@kernel
def add_outer(b: Array2, vector: Array, factor: float) -> None:
    """B += factor · v vᵀ."""
    for i in range(vector.size):
        row, scaled = b[i], factor * vector[i]
        for j in range(vector.size):
            row[j] += scaled * vector[j]
