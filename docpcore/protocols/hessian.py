"""Hessians of the Lagrangian."""

from typing import Protocol, runtime_checkable

from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..program.program import Program


class HessianApproximation(Protocol):
    matrix: StageMatrix  # symmetric, with the whole diagonal in its pattern

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        """Set `matrix` for a differentiated point; `restart` forgets earlier ones."""


@runtime_checkable
class HessianUpdate(Protocol):
    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        """With `convex`, the matrix must be positive semidefinite on the null space of the equalities."""
