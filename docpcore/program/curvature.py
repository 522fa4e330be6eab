"""Second derivatives for the check and the scaling, whether or not the pipeline calls for any."""

from typing import Final

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from .program import Program

_STEP = 1e-4  # of a variable's length: near enough to be local, and far above the noise of a back end's differences
_LEAST_STEP = 1e-7  # of its value, which rounding blurs


class Curvature(Shared, public=True):
    """`matrix` is ∇²(cost_weight · J + λᵀf + νᵀc), and `diagonal` its diagonal.

    It is the back end's, if the pipeline uses second derivatives. Otherwise those were never set up, and it comes from
    differences of the gradient: one for each state and control, which is moved at all stages at once.
    """

    matrix: StageMatrix
    diagonal: Array
    _program: Program
    _is_exact: Final[bool]
    _probe: Point | None
    _slopes: Array  # ∇L at the point
    _moved: Array  # and at the probe

    def __init__(self, program: Program) -> None:
        self._program, self._is_exact, size = program, program._second_order, program.layout.n_variables
        self.matrix, self.diagonal = program.new_hessian(), np.zeros(size)
        self._probe = None if self._is_exact else program.new_point()
        self._slopes, self._moved = np.zeros((2, 0 if self._is_exact else size))

    @scalar_kernel
    def update(self, point: Point, duals: Duals, cost_weight: float, lengths: Array) -> None:
        """At a differentiated point. `lengths` has a rough size of each state's and control's changes."""
        matrix, probe, count, width = self.matrix, self._probe, self.matrix.stage_size, self.matrix.stage_width
        if probe is None:
            self._program._find_hessian(point, duals, matrix, cost_weight)
        else:
            self._take_differences(point, probe, duals, cost_weight, lengths)
        for e in range(matrix.entries.shape[1]):
            row = matrix.entries[0, e]
            first, last, place = (
                (0, matrix.horizon, e) if e < count else (matrix.horizon, matrix.horizon + 1, e - count)
            )
            for k in range(first, last if row == matrix.entries[1, e] else first):
                self.diagonal[k * width + row] = matrix.data[k * count + place]

    @rare_kernel
    def _take_differences(self, point: Point, probe: Point, duals: Duals, cost_weight: float, lengths: Array) -> None:
        program, matrix, count, width = self._program, self.matrix, self.matrix.stage_size, self.matrix.stage_width
        self._find_slopes(point, duals, cost_weight, self._slopes)
        matrix.data.fill(0.0)
        for j in range(min(width, lengths.size)):
            probe.y[:], origin = point.y, program.scales.offsets[j] / program.scales.variables[j]
            for i in range(j, point.y.size, width):
                y, step = point.y[i], max(_STEP * lengths[j], _LEAST_STEP * abs(point.y[i] + origin))
                probe.y[i] = y + step if y + step <= program.upper[i] else max(y - step, program.lower[i])
            if not program.explore(probe):
                continue
            self._find_slopes(probe, duals, cost_weight, self._moved)
            for e in range(matrix.entries.shape[1]):
                first, last, place = (
                    (0, matrix.horizon, e) if e < count else (matrix.horizon, matrix.horizon + 1, e - count)
                )
                for k in range(first, last if matrix.entries[1, e] == j else first):
                    i, step = k * width + matrix.entries[0, e], probe.y[k * width + j] - point.y[k * width + j]
                    matrix.data[k * count + place] = (self._moved[i] - self._slopes[i]) / step if step else 0.0

    def _find_slopes(self, point: Point, duals: Duals, cost_weight: float, out: Array) -> None:
        for i in range(out.size):
            out[i] = cost_weight * point.gradient[i]
        point.dynamics.add_transposed_product(duals.dynamics, out)
        point.jacobian.add_transposed_product(duals.constraints, out)
