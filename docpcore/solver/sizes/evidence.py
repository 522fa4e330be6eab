"""What a point, and a probe beside it, tell of the sizes."""

import numpy as np

from ...data.arrays import Array
from ...data.layout import Layout
from ...data.native.arrays import Array2, Array3
from ...data.native.marks import routine, scalar_kernel
from ...data.stage_matrix import StageMatrix
from .tables import (
    BENDS,
    CURVATURE,
    DRIFT,
    EFFECTS,
    FAR_GAP,
    FREE,
    MEAN,
    MEASURED,
    NEAR_GAP,
    PUSHES,
    RANGE,
    ROW_VALUE,
    SLOPE,
    SLOPES,
    TARGETED,
    VALUE,
    VIOLATION,
    C,
)


@scalar_kernel
def read_variables(y: Array, lower: Array, upper: Array, nx: int, columns: Array2) -> None:
    nz = columns.shape[1]
    for j in range(nz):
        value = width = total = 0.0
        for i in range(j, y.size, nz):
            value, width = max(value, abs(y[i])), max(width, upper[i] - lower[i])
            total += abs(y[i]) if i < y.size - nx else 0.0
        columns[MEAN, j] = total * nz / (y.size - nx)
        columns[VALUE, j], columns[RANGE, j] = value, max(width, C.narrowest * value) if width > 0.0 else np.inf
        columns[TARGETED, j] = j < nx and lower[y.size - nx + j] == upper[y.size - nx + j]
        columns[FREE, j] = width > 0.0 and (j >= nx or lower[j] < upper[j])


@routine
def read_rows(values: Array, lower: Array, upper: Array, layout: Layout, columns: Array2, levels: Array2) -> None:
    """A state is at least as large as its defects. A constraint has its distance from its limits, and its value."""
    levels[:] = 0.0
    levels[NEAR_GAP, :] = np.inf
    nx, share = layout.nx, float(layout.horizon) ** -C.drift
    for j in range(nx):
        drift = total = 0.0
        for i in range(lower.size + j, values.size, nx):
            total += values[i]
            drift = max(drift, abs(values[i]), abs(total) * share)
        columns[DRIFT, j] = drift
    for j in range(layout.nz):
        columns[MEASURED, j] = min(max(columns[VALUE, j], columns[DRIFT, j]), columns[RANGE, j])
    for i in range(layout.n_variables, lower.size):
        row = layout.column(i) - layout.nu
        gap = min(abs(values[i] - lower[i]), abs(values[i] - upper[i]))
        if gap < np.inf:
            levels[FAR_GAP, row], levels[ROW_VALUE, row] = (
                max(levels[FAR_GAP, row], gap),
                max(levels[ROW_VALUE, row], abs(values[i])),
            )
            levels[NEAR_GAP, row] = min(levels[NEAR_GAP, row], gap)
            levels[VIOLATION, row] = max(levels[VIOLATION, row], lower[i] - values[i], values[i] - upper[i])


@routine
def read_cost(y: Array, moved: Array, near: Array, far: Array, columns: Array2) -> None:
    nz = columns.shape[1]
    for j in range(nz):
        slope = curvature = 0.0
        for i in range(j, y.size, nz):
            slope += abs(near[i])
            curvature += abs((far[i] - near[i]) / (moved[i] - y[i])) if moved[i] != y[i] else 0.0
        columns[SLOPE, j], columns[CURVATURE, j] = slope, curvature


@routine
def read_slopes(
    y: Array,
    here: StageMatrix,
    there: StageMatrix,
    step: float,
    first: int,
    final: int,
    effects: Array3,
    columns: Array2,
) -> None:
    """Each entry's mean over the stages where it is not 0. One that vanishes here counts as it is a size away."""
    near, far, entries, horizon, count = here.data, there.data, here.entries, here.horizon, here.stage_size
    values, nz = columns[VALUE], here.stage_width
    for e in range(entries.shape[1]):
        j, row = entries[1, e], (first if e < count else final) + entries[0, e]
        start, stop, place = (0, 1 if here.uniform else horizon, e) if e < count else (horizon, horizon + 1, e - count)
        effect = slopes = changes = pushes = stages = 0.0
        for k in range(start, stop):
            slope, change = abs(near[k * count + place]), abs(far[k * count + place] - near[k * count + place])
            effect += slope if slope >= change else change * (1.0 / step)
            slopes, changes, stages = slopes + slope, changes + change, stages + (slope + change > 0.0)
            pushes += slope * (columns[MEAN, j] if here.uniform else abs(y[k * nz + j]))
        stages = max(stages, 1.0)
        effects[EFFECTS, row, j], effects[SLOPES, row, j], effects[BENDS, row, j] = (
            effect / stages,
            slopes / stages,
            changes / step / stages,
        )
        effects[PUSHES, row, j] = (pushes / values[j] if values[j] else slopes) / stages
