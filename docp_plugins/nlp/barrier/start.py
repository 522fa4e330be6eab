"""The starting point, and the scaling that is taken from the gradients there."""

import numpy as np

from docpcore.plugin import Array, Point, Program

from ...native.jit import kernel
from ...native.vectors import largest

_LARGEST_GRADIENT = 100.0


def move_inside(program: Program, point: Point, push: float) -> bool:
    """Move the variables off their bounds, and differentiate. Less far, if the model is not defined there."""
    start = point.y.copy()
    for share in (push, 1e-2 * push, 1e-4 * push):
        if not _push(start, program.lower, program.upper, share, point.y) and share == push:
            return True
        if program.differentiate(point):
            return True
    return False


def write_row_scales(point: Point, scales: Array) -> None:
    """Scale each of (constraints, defects) so that its gradient is at most 100."""
    scales.fill(1.0)
    for matrix, first in ((point.jacobian, 0), (point.dynamics, point.constraints.size)):
        if largest(matrix.data) > _LARGEST_GRADIENT:
            sizes = np.maximum(np.abs(matrix.data), _LARGEST_GRADIENT)
            np.minimum.at(scales, first + matrix.coordinates()[0], np.maximum(_LARGEST_GRADIENT / sizes, 1e-8))


@kernel
def _push(y: Array, lower: Array, upper: Array, share: float, out: Array) -> bool:
    moved = False
    for i in range(y.size):
        low, high = lower[i], upper[i]
        out[i] = y[i]
        if low > -np.inf:
            out[i] = max(out[i], low + share * min(max(1.0, abs(low)), high - low))
        if high < np.inf:
            out[i] = min(out[i], high - share * min(max(1.0, abs(high)), high - low))
        moved |= out[i] != y[i]
    return moved


@kernel
def match_bounds(table_limits: Array, signs: Array, slacks: Array, index: np.ndarray, lower: Array, upper: Array, y: Array) -> bool:
    """Move each variable so that its gap is at least its slack, or a quarter of its range; then match the slacks."""
    moved = False
    for i in range(index.size):
        row = index[i]
        wanted = min(slacks[i], 0.25 * (upper[row] - lower[row]))
        if signs[i] * (y[row] - table_limits[i]) < wanted:
            y[row], moved = table_limits[i] + signs[i] * wanted, True
    for i in range(index.size):
        slacks[i] = max(signs[i] * (y[index[i]] - table_limits[i]), min(slacks[i], 1e-15 * abs(table_limits[i])))
    return moved
