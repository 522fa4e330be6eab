"""Diagonal dominance: how far a symmetric stage matrix is from it, and the exact Hessian brought to it."""

from typing import Final

import numpy as np

from docpcore.native import Shared, largest, routine, scalar_kernel
from docpcore.plugin import Array, Duals, Point, Program, StageMatrix


class Dominant(Shared):
    matrix: StageMatrix
    _program: Program
    _epsilon: Final[float]
    _ones: Array
    _deficits: Array

    def __init__(self, program: Program, epsilon: float) -> None:
        self._program, self._epsilon, self.matrix = program, epsilon, program.new_hessian()
        self._ones, self._deficits = np.ones((2, program.layout.n_variables))

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._program.hessian(point, duals, self.matrix)
        write_deficits(self.matrix, self._ones, self._deficits)
        epsilon, deficits = self._epsilon * curvature_unit(self.matrix.data, point), self._deficits
        for i in range(deficits.size):
            deficits[i] = max(deficits[i] + epsilon, 0.0)
        self.matrix.add_diagonal(deficits, 0.0)


@routine
def curvature_unit(values: Array, point: Point) -> float:
    """The size of some second derivatives; if they vanish, that which makes a step as long as y."""
    return largest(values) or largest(point.gradient) / max(1.0, largest(point.y)) or 1.0


@scalar_kernel
def write_deficits(matrix: StageMatrix, sizes: Array, out: Array) -> None:
    """outᵢ = Σ_{j≠i} |hᵢⱼ| sizeⱼ/sizeᵢ − hᵢᵢ: what each diagonal entry lacks to dominate its scaled row."""
    data, entries, horizon = matrix.data, matrix.entries, matrix.horizon
    count, width, out[:] = matrix.stage_size, matrix.stage_width, 0.0
    for k in range(horizon + 1):
        first = 0 if k < horizon else count
        values, sums, rows, columns = (data[k * count :], out[k * width :], entries[0, first:], entries[1, first:])
        for e in range(count if k < horizon else values.size):
            if rows[e] == columns[e]:
                sums[rows[e]] -= values[e]
            else:
                ratio = sizes[k * width + columns[e]] / sizes[k * width + rows[e]]
                sums[rows[e]] += abs(values[e]) * ratio
                sums[columns[e]] += abs(values[e]) / ratio
