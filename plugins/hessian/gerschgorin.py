"""The exact Hessian with Gerschgorin's modification."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from docpcore.plugin import Duals, HessianApproximation, Option, Point, Program

from .dominance import curvature_unit, write_deficits


@dataclass(frozen=True)
class Gerschgorin:
    """The exact Hessian, made diagonally dominant: hᵢᵢ ← max(ε + Σ|hᵢⱼ|, hᵢᵢ). Safe, but slow to converge."""

    epsilon: Annotated[float, Option("ε, as a share of the largest entry.", gt=0)] = 1e-6

    second_order: ClassVar[bool] = True

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        return _Dominant(program, self.epsilon)


class _Dominant:
    def __init__(self, program: Program, epsilon: float) -> None:
        self._program, self._epsilon, self.matrix = program, epsilon, program.new_hessian()
        self._diagonal, self._deficits = self.matrix.diagonal_slots(), np.zeros(program.layout.n_variables)

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._program.hessian(point, duals, self.matrix)
        write_deficits(self.matrix, np.ones_like(point.y), self._deficits)
        epsilon = self._epsilon * curvature_unit(self.matrix.data, point)
        self.matrix.data[self._diagonal] += np.maximum(self._deficits + epsilon, 0.0)
