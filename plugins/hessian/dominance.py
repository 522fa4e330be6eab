"""Measures of a symmetric stage matrix that the updates share."""

from docpcore.plugin import Array, Point, StageMatrix
from docpnative.arrays import Entries
from docpnative.jit import kernel
from docpnative.vectors import largest


def curvature_unit(values: Array, point: Point) -> float:
    """The size of some second derivatives; if they vanish, that which makes a step as long as y."""
    return largest(values) or largest(point.gradient) / max(1.0, largest(point.y)) or 1.0


def write_deficits(matrix: StageMatrix, sizes: Array, out: Array) -> None:
    """outᵢ = Σ_{j≠i} |hᵢⱼ| sizeⱼ/sizeᵢ − hᵢᵢ: what each diagonal entry lacks to dominate its scaled row."""
    stage = matrix.sparsity.stage
    _deficits(matrix.data, matrix.entries, matrix.horizon, stage.size, stage.shape[0], sizes, out)


@kernel
def _deficits(data: Array, entries: Entries, horizon: int, count: int, width: int, sizes: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = 0.0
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
