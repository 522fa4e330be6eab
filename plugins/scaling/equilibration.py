"""Divide each row and column of the KKT matrix by the root of its largest entry, until all of those are near 1.

The matrix is [H Jᵀ; J 0], with the cost's Hessian H and the Jacobian J of the dynamics and constraints. Each entry
stands for its largest value over the stages. The cost is then divided by its largest scaled derivative.
"""

import math
from typing import Final

import numpy as np

from docpcore.native import Array2, Shared, rare_kernel, routine
from docpcore.plugin import Array, Curvature, Duals, Point, Program, Scales, StageMatrix


class Equilibration(Shared):
    _iterations: Final[int]
    _limit: Final[float]
    _curvature: Curvature
    _lengths: Array
    _no_duals: Duals
    _matrix: Array2  # over the variables, the dynamics and the constraints; only the lower triangle is filled
    _factors: Array
    _norms: Array

    def __init__(self, program: Program, iterations: int, limit: float) -> None:
        self._iterations, self._limit, layout = iterations, limit, program.layout
        self._curvature, self._no_duals, self._lengths = Curvature(program), Duals(layout), program.model.sizes
        size = layout.nz + layout.nx + layout.nc + layout.nc_final
        self._matrix, (self._factors, self._norms) = np.zeros((size, layout.nz)), np.zeros((2, size))

    @rare_kernel
    def find_scales(self, point: Point, given: Array, lengths: Array, out: Scales) -> None:
        matrix, factors, norms, nx, nz = self._matrix, self._factors, self._norms, point.layout.nx, point.layout.nz
        self._read(point)
        factors.fill(1.0)
        for _ in range(self._iterations):
            norms.fill(0.0)
            for i in range(factors.size):
                for j in range(nz):
                    entry = factors[i] * matrix[i, j] * (given[j] or factors[j])
                    norms[i], norms[j] = max(norms[i], entry), max(norms[j], entry)
            for i in range(factors.size):
                factors[i] = min(max(factors[i] / math.sqrt(norms[i] or 1.0), 1.0 / self._limit), self._limit)
        out.offsets.fill(0.0)
        for j in range(nz):
            out.variables[j] = given[j] or factors[j]
        for i in range(out.rows.size):
            out.rows[i] = 1.0 / factors[nz + nx + i]
        cost = 0.0
        for i in range(point.gradient.size):
            cost = max(cost, abs(point.gradient[i]) * out.variables[i % nz])
        for i in range(nz):
            for j in range(nz):
                cost = max(cost, out.variables[i] * matrix[i, j] * out.variables[j])
        out.set_cost(min(max(cost or 1.0, 1.0 / self._limit), self._limit))

    def _read(self, point: Point) -> None:
        matrix, layout = self._matrix, point.layout
        matrix.fill(0.0)
        self._curvature.update(point, self._no_duals, 1.0, self._lengths)
        _take_largest(self._curvature.matrix, 0, 0, matrix)
        _take_largest(point.dynamics, layout.nz, 0, matrix)
        _take_largest(point.jacobian, layout.nz + layout.nx, layout.nz + layout.nx + layout.nc, matrix)
        for j in range(layout.nx):  # the next state
            matrix[layout.nz + j, j] = max(matrix[layout.nz + j, j], 1.0)


@routine
def _take_largest(source: StageMatrix, first: int, final: int, out: Array2) -> None:
    """The stage block's entries go to the rows from `first` on, and the final block's to those from `final` on."""
    size, stages = source.stage_size, 1 if source.uniform else source.horizon
    for e in range(source.entries.shape[1]):
        row, column = (first if e < size else final) + source.entries[0, e], source.entries[1, e]
        for k in range(0 if e < size else source.horizon - 1, stages if e < size else source.horizon):
            out[row, column] = max(out[row, column], abs(source.data[k * size + e]))
