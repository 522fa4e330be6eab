"""The sizes of the terms in each equation of the KKT conditions. A residual is small only beside its own terms."""

import numpy as np

from ..data.arrays import Array, Indices
from ..data.native.marks import scalar_kernel, vector_kernel
from ..data.native.shared import Shared
from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..program.errors import ScaledErrors
from ..program.extents import LARGEST
from ..program.program import Program
from ..program.scales import Scales


class Terms(Shared):
    """Sums over the Jacobians' entries, each at its mean absolute value over the stages where it is not 0.

    A *quantity* is a state, a control or a constraint row. A state stands for its dynamics too.
    """

    _errors: ScaledErrors
    _rows: Indices  # for each entry: its quantity, its variable, and its mean
    _columns: Indices
    _means: Array
    _forces: Array
    _counts: Array

    def __init__(self, program: Program, point: Point, errors: ScaledErrors) -> None:
        layout, constraints, self._errors = program.layout, point.jacobian, errors
        final = np.arange(constraints.entries.shape[1]) >= constraints.stage_size
        entries = np.hstack([point.dynamics.entries, constraints.entries]).astype(np.int64, order="C")
        entries[0, point.dynamics.stage_size :] += layout.nz + layout.nc * final
        self._rows, self._columns = entries
        self._means, self._counts = np.zeros((2, self._rows.size))
        self._forces = np.zeros(program.scales.quantities.size)

    @scalar_kernel
    def read(self, point: Point) -> None:
        count = point.dynamics.stage_size
        _find_means(point.dynamics, self._means[:count], self._counts)
        _find_means(point.jacobian, self._means[count:], self._counts)

    @scalar_kernel
    def of_rows(self, sizes: Array, out: Array) -> None:
        """For each quantity, the size of its terms if the variables have these sizes."""
        out[: sizes.size], out[sizes.size :] = sizes, 0.0
        for e in range(self._means.size):
            out[self._rows[e]] += self._means[e] * sizes[self._columns[e]]

    def at_stage(self, point: Point, scales: Scales, k: int, out: Array) -> None:
        """For the dynamics and constraints of one stage, Σ |slope · y| with y from the user's origin."""
        dynamics, constraints, nz = point.dynamics, point.jacobian, scales.variables.size
        count, last = dynamics.stage_size, dynamics.stage_size + constraints.stage_size
        out.fill(0.0)
        for e in range(0 if k < dynamics.horizon else last, last if k < dynamics.horizon else self._rows.size):
            matrix, entry, j = dynamics if e < count else constraints, e if e < count else e - count, self._columns[e]
            slope = matrix.data[min(k, matrix.horizon - 1) * matrix.stage_size + entry]
            out[self._rows[e]] += abs(slope * (point.y[k * nz + j] + scales.offsets[j] / scales.variables[j]))

    @scalar_kernel
    def add_pulled_back(self, weights: Array, power: int, out: Array) -> None:
        """To each variable, Σ |slope|^power · weight over the quantities that it enters."""
        for e in range(self._means.size):
            out[self._columns[e]] += self._means[e] * (self._means[e] if power == 2 else 1.0) * weights[self._rows[e]]

    @scalar_kernel
    def of_gradient(self, gradient: Array, duals: Duals, out: Array) -> None:
        """For each variable, the size of the terms of ∇L, but for the multipliers of its own bounds."""
        forces, extents, nx = self._forces, self._errors.extents, duals.costates.shape[1]
        self._errors.largest_rows(duals.rows, forces)
        extents.reduce(LARGEST, duals.dynamics, forces[:nx])
        extents.reduce(LARGEST, gradient, out)
        for j in range(nx):
            forces[j] = out[j] = out[j] + forces[j]
        self.add_pulled_back(forces, 1, out)


@vector_kernel
def _find_means(matrix: StageMatrix, out: Array, counts: Array) -> None:
    size = matrix.stage_size
    out[:size], counts[:size] = 0.0, 0.0
    for k in range(1 if matrix.uniform else matrix.horizon):
        stage = matrix.data[k * size : (k + 1) * size]
        for e in range(size):
            out[e], counts[e] = out[e] + abs(stage[e]), counts[e] + (stage[e] != 0.0)
    for e in range(out.size):
        out[e] = out[e] / max(counts[e], 1.0) if e < size else abs(matrix.data[(matrix.horizon - 1) * size + e])
