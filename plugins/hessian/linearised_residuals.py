"""The Gauss-Newton matrix as the diff back end gives it, brought to the program's units."""

import math
from typing import Protocol

import numpy as np

from docpcore.native import Shared, scalar_kernel
from docpcore.plugin import Array, Duals, Point, Program, StageMatrix


class CurvatureSource(Protocol):
    """From `cost_curvature()` of an evaluator whose back end declares `finds_squares`. It has a `sparsity` too."""

    def write(self, point: Point, no_duals: Duals, out: StageMatrix) -> None:
        """At `point.y`, in the user's units. `no_duals` are all 0."""


class LinearisedResiduals(Shared):
    matrix: StageMatrix
    _program: Program
    _curvature: CurvatureSource
    _plain: Point
    _no_duals: Duals
    _factors: Array  # for each entry of the stage block, and then of the final one

    def __init__(self, program: Program) -> None:
        curvature = program.evaluator.cost_curvature()  # type: ignore[attr-defined]
        self.matrix = StageMatrix(program.layout.horizon, curvature.sparsity, symmetric=True)
        self._program, self._curvature, self._plain = program, curvature, program.new_point()
        self._no_duals, self._factors = Duals(program.layout), np.ones(self.matrix.entries.shape[1])

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        """As in `Program.hessian`, entries that are not finite become 0."""
        matrix, scales, factors, count = self.matrix, self._program.scales, self._factors, self.matrix.stage_size
        self._plain.y[:] = point.y
        self._program.to_plain(self._plain.y)
        self._curvature.write(self._plain, self._no_duals, matrix)
        for e in range(factors.size):
            factors[e] = scales.variables[matrix.entries[0, e]] * scales.variables[matrix.entries[1, e]] / scales.cost
        for k in range(matrix.horizon + 1):
            values, own = matrix.data[k * count :], factors[:count] if k < matrix.horizon else factors[count:]
            for e in range(own.size):
                values[e] = values[e] * own[e] if math.isfinite(values[e]) else 0.0
