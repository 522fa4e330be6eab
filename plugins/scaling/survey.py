"""What a point and its derivatives say of each state, control and constraint, over the whole horizon."""

import math
from typing import Final

import numpy as np

from docpcore.native import Array2, Flags, Shared, routine, scalar_kernel
from docpcore.plugin import Array, Curvature, Duals, Layout, Point, Program, StageMatrix

_BESIDE = 1e-2  # of each variable's size: where a slope that vanishes at the point is looked for
_CHANGED = 3.0  # a slope that differs there by this factor calls for the sizes to be found again
_ROUNDING = 1e-12  # of a variable's value or terms: a shorter way is rounding, summed over the stages
_DRIFT = 0.25  # defects of one sign add up. Their sum counts by N to the minus this, since the controls undo a part


class Survey(Shared):
    """The *rows* are each state's dynamics, then each stage constraint, then each final constraint."""

    nx: Final[int]
    horizon: Final[int]
    cost: float  # |J|
    # For each state and control:
    low: Array
    high: Array
    width: Array  # of its bounds; infinite if it is fixed
    drift: Array  # how far its defects would carry a state
    slope: Array  # Σ |∂J/∂y|
    curvature: Array  # Σ |∂²J/∂y²|
    way: Array  # to the least value of the cost along it, within its bounds; 0 without curvature
    is_free: Flags  # a control, or a state with a free start
    has_target: Flags  # a state with a fixed end
    # For each row:
    gains: Array2  # its mean absolute slopes, over the stages where they are not 0
    gains_nearby: Array2  # the same; but one that vanishes at the point, as it is a size away
    near: Array  # a constraint's least distance from a limit, and its greatest
    far: Array
    level: Array  # its largest value
    violation: Array
    _program: Program
    _layout: Layout
    _curvature: Curvature
    _no_duals: Duals
    _lengths: Array
    _start: Array  # y
    _beside: Array2

    def __init__(self, program: Program) -> None:
        self._program, self._layout, layout = program, program.layout, program.layout
        self.low, self.high, self.width, self.drift, self.slope, self.curvature, self.way = np.zeros((7, layout.nz))
        self.gains, self.gains_nearby, self._beside = np.zeros((3, layout.nx + layout.nc + layout.nc_final, layout.nz))
        self.nx, self.horizon, self._start = layout.nx, layout.horizon, np.zeros(layout.n_variables)
        self.near, self.far, self.level, self.violation = np.zeros((4, len(self.gains)))
        self.is_free, self.has_target = np.zeros((2, layout.nz), dtype=bool)
        self._curvature, self._no_duals, self._lengths = Curvature(program), Duals(layout), program.model.sizes

    @scalar_kernel
    def read(self, point: Point) -> None:
        self._curvature.update(point, self._no_duals, 1.0, self._lengths)
        for j in range(self.low.size):
            self._read_variable(point, j)
        self._read_rows(point)
        self._read_gains(point, self.gains)
        for i in range(self.low.size):
            noise = _ROUNDING * self.value(i)
            for j in range(self.low.size if i < self.nx else 0):
                noise = max(noise, _ROUNDING * self.gains[i, j] * self.value(j))
            self.drift[i], self.way[i] = self.drift[i] * (self.drift[i] > noise), self.way[i] * (self.way[i] > noise)
        self.cost, self.gains_nearby[:], self._start[:] = abs(point.cost), self.gains, point.y

    def value(self, j: int) -> float:
        return max(abs(self.low[j]), abs(self.high[j]))

    def change(self, j: int) -> float:
        """That a variable has or needs."""
        return max(self.high[j] - self.low[j], self.drift[j], self.way[j])

    @scalar_kernel
    def look_beside(self, point: Point, sizes: Array) -> bool:
        """Move the point a little, and set `gains_nearby` from its slopes. False if that changes none much."""
        lower, upper, gains, changed = self._program.lower, self._program.upper, self.gains_nearby, False
        if point.dynamics.uniform and not point.jacobian.data.size:
            return False
        for j in range(sizes.size):
            step = _BESIDE * sizes[j] * (1.0 - 0.618 * j % 0.5)  # unequal, so that no symmetry is kept
            for i in range(j, point.y.size, sizes.size):
                y = self._start[i]
                point.y[i] = y + step if y + step <= upper[i] else max(y - step, lower[i])
        if not self._program.explore(point):
            return False
        self._read_gains(point, self._beside)
        for i in range(gains.shape[0]):
            for j in range(sizes.size):
                here, beside = self.gains[i, j], self._beside[i, j]
                gain = beside / _BESIDE if beside > 2 * here else here
                if min(gain, gains[i, j]) > here:  # it grows with the size that it gave, so the two would swing
                    gain = math.sqrt(gain * gains[i, j])
                changed |= not gain / _CHANGED <= gains[i, j] <= _CHANGED * gain
                gains[i, j] = gain
        return changed

    def _read_variable(self, point: Point, j: int) -> None:
        y, lower, upper, layout = point.y, self._program.lower, self._program.upper, self._layout
        low, high, width, slope, curvature, pull = np.inf, -np.inf, 0.0, 0.0, 0.0, 0.0
        for i in range(j, y.size, layout.nz):
            low, high, width = min(low, y[i]), max(high, y[i]), max(width, upper[i] - lower[i])
            own, bend = abs(point.gradient[i]), abs(self._curvature.diagonal[i])
            room = y[i] - lower[i] if point.gradient[i] > 0.0 else upper[i] - y[i]
            slope, curvature, pull = slope + own, curvature + bend, pull + (min(own, bend * room) if bend else 0.0)
        self.low[j], self.high[j], self.width[j] = low, high, width or np.inf
        self.slope[j], self.curvature[j], self.way[j] = slope, curvature, pull / curvature if curvature else 0.0
        last = y.size - layout.nx + j
        self.is_free[j], self.has_target[j] = (
            j >= layout.nx or lower[j] < upper[j],
            j < layout.nx and lower[last] == upper[last],
        )
        drift, total, share = 0.0, 0.0, float(layout.horizon) ** -_DRIFT
        for i in range(j, point.defects.size if j < layout.nx else 0, layout.nx):
            total += point.defects[i]
            drift = max(drift, abs(point.defects[i]), share * abs(total))
        self.drift[j] = drift

    def _read_rows(self, point: Point) -> None:
        values, lower, upper, layout = point.rows, self._program.lower, self._program.upper, self._layout
        self.near[:], self.far[:], self.level[:], self.violation[:] = np.inf, 0.0, 0.0, 0.0
        for i in range(layout.n_variables, layout.n_rows):
            row, distance = layout.column(i) - layout.nu, min(abs(values[i] - lower[i]), abs(values[i] - upper[i]))
            if distance < np.inf:
                self.near[row], self.far[row] = min(self.near[row], distance), max(self.far[row], distance)
                self.level[row] = max(self.level[row], abs(values[i]))
                self.violation[row] = max(self.violation[row], lower[i] - values[i], values[i] - upper[i])
        for row in range(self.near.size):
            self.near[row] = min(self.near[row], self.far[row])

    @scalar_kernel
    def _read_gains(self, point: Point, out: Array2) -> None:
        out.fill(0.0)
        _find_means(point.dynamics, 0, 0, out)
        _find_means(point.jacobian, self._layout.nx, self._layout.nx + self._layout.nc, out)


@routine
def _find_means(matrix: StageMatrix, first: int, final: int, out: Array2) -> None:
    """The stage block's go to the rows from `first` on, and the final block's to those from `final` on."""
    data, entries, size = matrix.data, matrix.entries, matrix.stage_size
    for e in range(size):
        total = count = 0.0
        for i in range(e, size if matrix.uniform else size * matrix.horizon, size):
            total, count = total + abs(data[i]), count + (data[i] != 0.0)
        out[first + entries[0, e], entries[1, e]] = total / max(count, 1.0)
    for e in range(size, entries.shape[1]):
        out[final + entries[0, e], entries[1, e]] = abs(data[(matrix.horizon - 1) * size + e])
