"""What the quasi-Newton updates share: the diagonal blocks, the secant pair and the first matrix.

A stage's block is split further wherever the Hessian's sparsity shows that variables do not interact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array, Duals, Indices, Pattern, Point, Program, Sparsity, StageMatrix

from .dominance import curvature_unit

_DIFFERENCE_STEP = 1e-4
_LEAST_FIRST_ENTRY = 1e-4  # of the largest
# Damped updates of an indefinite block blow it up, so eigenvalues stop at this many times the steepest |y|/|s|.
_CEILING = 3.0

# Updates all the blocks in place: lists of B (count, size, size), and of s and y (count, size).
Rule = Callable[[list[Array], list[Array], list[Array]], None]


class _Group(NamedTuple):
    """All the blocks of one size."""

    variables: Indices  # (count, size)
    slots: Indices  # (count, entries of a lower triangle): places in the matrix's data
    blocks: Array
    steepest: Array  # (count,)


class SecantBlocks:
    """`floor` bounds each block's eigenvalues from below, as a share of the first matrix's size.

    With `keep_indefinite`, the rule's own blocks stay as they are, in `unmodified`; `matrix` is definite.
    """

    def __init__(self, program: Program, rule: Rule, floor: float, *, keep_indefinite: bool = False) -> None:
        self._program, self._rule, self._floor, self._keep_indefinite = program, rule, floor, keep_indefinite
        layout = program.layout
        linked = [_closure(pattern) for pattern in program.evaluator.hessian_sparsity]
        self.matrix = StageMatrix(layout.horizon, Sparsity.from_masks(*map(np.tril, linked)), symmetric=True)
        self.unmodified = StageMatrix(layout.horizon, self.matrix.sparsity, symmetric=True)
        self._groups = self._find_groups(linked)
        self._last = program.new_point()
        self._new, self._old = np.zeros((2, layout.n_variables))

    def _find_groups(self, linked: list[np.ndarray]) -> list[_Group]:
        layout, (stage, final) = self._program.layout, self.matrix.sparsity
        by_size: dict[int, list[tuple[Indices, Indices]]] = {}
        stages = np.arange(layout.horizon + 1)[:, None]
        for mask, pattern, k in zip(linked, (stage, final), (stages[:-1], stages[-1:]), strict=True):
            for members in map(np.flatnonzero, np.unique(mask, axis=0)):
                slots = pattern.slots(*(members[index] for index in np.tril_indices(members.size)))
                by_size.setdefault(members.size, []).append((k * layout.nz + members, k * stage.size + slots))
        joined = (map(np.vstack, zip(*parts, strict=True)) for parts in by_size.values())
        return [_Group(v, slots, np.zeros((*v.shape, v.shape[1])), np.zeros(len(v))) for v, slots in joined]

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        point.lagrangian_gradient(duals, self._new)
        if restart or not self._apply_rule(point, duals):
            self._start(point, duals)
        self._last.copy_from(point)
        for group in self._groups:
            lower = np.tril_indices(group.blocks.shape[1])
            definite = _definite(group.blocks, self._floor * self._unit, _CEILING * group.steepest)
            self.matrix.data[group.slots] = definite[:, *lower]
            if self._keep_indefinite:
                self.unmodified.data[group.slots] = group.blocks[:, *lower]
            else:
                group.blocks[:] = definite

    def _apply_rule(self, point: Point, duals: Duals) -> bool:
        """False if a block has overflowed."""
        self._last.lagrangian_gradient(duals, self._old)
        step, change = point.y - self._last.y, self._new - self._old
        # A step at the level of rounding holds no curvature, and a fixed variable needs none.
        step[np.abs(step) <= 1e-14 * np.abs(point.y)] = 0.0
        change[self._fixed] = 0.0
        steps, changes = ([vector[group.variables] for group in self._groups] for vector in (step, change))
        with np.errstate(all="ignore"):
            for group, s, y in zip(self._groups, steps, changes, strict=True):
                np.fmax(group.steepest, np.sqrt(inner(y, y) / inner(s, s)), out=group.steepest, where=s.any(axis=1))
            self._rule([group.blocks for group in self._groups], steps, changes)
        return all(np.isfinite(group.blocks).all() for group in self._groups)

    def _start(self, point: Point, duals: Duals) -> None:
        """The Hessian's diagonal by differences; one evaluation serves an entry of every stage."""
        program, probe, n, nz = self._program, self._last, point.y.size, point.layout.nz
        above, below = program.upper[:n] - point.y, point.y - program.lower[:n]
        steps = _DIFFERENCE_STEP * np.maximum(1.0, np.abs(point.y))
        steps = np.where(above >= below, np.minimum(steps, above / 2), -np.minimum(steps, below / 2))
        self._fixed, diagonal = steps == 0.0, np.zeros(n)
        for j in range(nz):
            probe.y[:] = point.y
            probe.y[j::nz] += steps[j::nz]
            if program.differentiate(probe):
                probe.lagrangian_gradient(duals, self._old)
                change = (self._old - self._new)[j::nz]
                np.divide(change, steps[j::nz], out=diagonal[j::nz], where=~self._fixed[j::nz])
        self._unit = curvature_unit(diagonal, point)
        diagonal = np.maximum(np.abs(diagonal), _LEAST_FIRST_ENTRY * self._unit)
        for group in self._groups:
            group.blocks[:] = diagonal[group.variables][:, :, None] * np.eye(group.blocks.shape[1])
            group.steepest[:] = diagonal[group.variables].max(axis=1)


def _closure(pattern: Pattern) -> np.ndarray:
    """Which variables are linked by a chain of entries."""
    linked = pattern.mask | pattern.mask.T
    while not np.array_equal(wider := linked @ linked, linked):
        linked = wider
    return linked


def _definite(blocks: Array, floor: float, ceilings: Array) -> Array:
    """The blocks with each eigenvalue replaced by its size, within the floor and the block's ceiling."""
    ceilings = np.maximum(ceilings, floor)[:, None]
    if blocks.shape[1] == 1:
        return np.clip(np.abs(blocks), floor, ceilings[:, None])
    values, vectors = np.linalg.eigh(blocks)
    values = np.maximum(np.abs(values), np.maximum(floor, 1e-12 * np.abs(values).max(axis=1, keepdims=True)))
    values = np.minimum(values, ceilings)
    return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)


def times(blocks: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->ki", blocks, vectors)


def inner(left: Array, right: Array) -> Array:
    return np.einsum("ki,ki->k", left, right)


def add_outer(blocks: Array, vectors: Array, factors: Array | float) -> None:
    """B += factor · v vᵀ."""
    blocks += vectors[:, :, None] * (vectors * np.reshape(factors, (-1, 1)))[:, None, :]


def damping_share(sbs: Array, sy: Array, threshold: float) -> Array:
    """Powell's θ: the share of y in r = θy + (1 − θ)Bs for which sᵀr >= threshold · sᵀBs."""
    return np.where(sy >= threshold * sbs, 1.0, (1.0 - threshold) * sbs / (sbs - sy))
