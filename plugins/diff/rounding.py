"""The state of a compiled model's kinks: see the core's `Kinks`, and tracing/kinks.py for the formula."""

from collections.abc import Callable

import numpy as np

from docpcore.plugin import Array, Indices, Point
from docpnative.arrays import Array2
from docpnative.jit import inline, kernel

from ..shared.tracing.diagnosis import quoted
from ..shared.tracing.kinks import KINK_DATA, LEG, SHIFTED, TIP, Site

KINK_RESULTS = ("kink_arguments", "kink_distances", "kink_widths", "kink_nearest", "kink_weights")
# The rows of the table: the data, the results of a survey, and then the model of the slope that the last step had.
SIZE, CENTRE, KNOT, PROBE, BEND, ANCHOR, ARGUMENT, DISTANCE, WIDTH, NEAREST, WEIGHT, SLOPE, RISE, LAST_KNOT = range(14)
_FAR = 1e100  # the distance from a kink that a stage does not have, or whose argument is undefined
_AS_WRITTEN = 1e-30  # the level at which the kinks of a model that is not rounded are found


class Rounding:
    """The table has an entry for each stage and kink. `survey(point)` fills the rows of the results."""

    def __init__(self, sites: list[Site], horizon: int, survey: Callable[[Point], None]) -> None:
        self._sites, self._survey = sites, survey
        self._table = table = np.zeros((14, horizon + 1, len(sites)))
        self._flat, self._level = table.reshape(14, -1), np.full(1, _AS_WRITTEN)
        self.arrays = dict(zip((*KINK_DATA, *KINK_RESULTS), table, strict=False)) | {"kink_level": self._level}
        table[SIZE], table[WIDTH], table[DISTANCE] = 1.0, 1.0, _FAR
        self._kinds = np.array([site.kind for site in sites], dtype=np.int64)
        self.active = self.true_values = self._has_past = False

    def place(self, kink: int) -> str:
        return "\n".join(quoted(self._sites[kink].place))

    def measure(self, point: Point, probe: Point, step: float) -> None:
        self._survey(probe)
        moved = self._table[ARGUMENT].copy()
        self._survey(point)
        change, value = (np.nan_to_num(abs(a), posinf=0.0).max(axis=0) for a in (moved - self._table[ARGUMENT], moved))
        self._table[SIZE] = np.where(change > 0.0, change / step, np.where(value > 0.0, value, 1.0))

    def locate(self, point: Point) -> tuple[Array, Array]:
        self._survey(point)
        distances = np.nan_to_num(self._table[DISTANCE] / self._table[SIZE], nan=_FAR)
        distances[:, self._kinds == LEG] = _FAR
        return np.abs(distances), self._table[NEAREST] + (distances > 0.0)

    def gap(self, point: Point) -> float:
        self._survey(point)
        return _largest_gap(self._flat, self._kinds, self._level[0])

    def round(self, point: Point, level: float) -> None:
        self._survey(point)
        if not self.active:
            self._table[CENTRE], self._level[0] = 0.5, level
        _recentre(self._flat, self._kinds, self._level[0])
        self._level[0], self._has_past, self.active, self.true_values = level, True, True, False

    def reset(self) -> None:
        self._level[0], self.active, self.true_values = _AS_WRITTEN, False, False

    @property
    def state(self) -> Array:
        table = self._table.copy()
        _recentre(table.reshape(self._flat.shape), self._kinds, self._level[0])
        return table[: KNOT + 1].copy()

    def resume(self, state: Array, level: float) -> None:
        self._table[: KNOT + 1] = state
        self._level[0], self._has_past, self.active, self.true_values = level, False, True, False

    def set_bends(self) -> None:
        """For the Hessian, after a survey with weights."""
        _set_bends(self._flat, self._level[0], self._has_past)
        self._has_past = True


@inline
def _free_slope(table: Array2, i: int, level: float) -> float:
    """s + d/ε."""
    centre = table[CENTRE, i] if table[NEAREST, i] == table[KNOT, i] else 0.5
    return centre + table[DISTANCE, i] / (level * table[WIDTH, i]) if abs(table[DISTANCE, i]) < _FAR else centre


@inline
def _clipped(slope: float) -> float:
    return min(max(slope, 0.0), 1.0)


@kernel
def _recentre(table: Array2, kinds: Indices, level: float) -> None:
    """s ← t. The slope also counts as predicted, so that a kink which a narrower zone leaves out keeps a bend."""
    for i in range(table.shape[1]):
        slope = table[SLOPE, i] = _clipped(_free_slope(table, i, level))
        table[CENTRE, i] = slope if kinds[i % kinds.size] == SHIFTED else 0.5
        table[KNOT, i] = table[LAST_KNOT, i] = table[NEAREST, i]
        table[ANCHOR, i], table[RISE, i] = table[ARGUMENT, i] if abs(table[ARGUMENT, i]) < _FAR else 0.0, 0.0


@kernel
def _largest_gap(table: Array2, kinds: Indices, level: float) -> float:
    largest = 0.0
    for i in range(table.shape[1]):
        distance, slope = table[DISTANCE, i], _clipped(_free_slope(table, i, level))
        if kinds[i % kinds.size] == TIP and 0.0 < slope < 1.0:
            largest = max(largest, 0.25 * level)
        elif kinds[i % kinds.size] == SHIFTED and abs(distance) < _FAR:
            moved = slope - table[CENTRE, i] if table[NEAREST, i] == table[KNOT, i] else 1.0
            gap = max(abs((slope - (distance > 0.0)) * distance), 0.5 * level * table[WIDTH, i] * moved**2)
            largest = max(largest, gap / table[SIZE, i])
    return largest


@kernel
def _set_bends(table: Array2, level: float, has_past: bool) -> None:
    """The curvature that is added at each kink. It vanishes near a solution.

    No minimum lies on a concave kink, so its curvature is taken away. Beside a convex one the curvature is 0, and
    Newton's step would cross it again and again. So the secant from the slope that the last step predicted is added,
    as in Hintermüller and Stadler's primal-dual Newton method.
    """
    for i in range(table.shape[1]):
        free, width = _free_slope(table, i, level), level * table[WIDTH, i]
        argument = table[ARGUMENT, i] if abs(table[ARGUMENT, i]) < _FAR else 0.0
        slope, moved, bend = _clipped(free), argument - table[ANCHOR, i], 0.0
        rise = 1.0 / width if 0.0 < free < 1.0 and abs(table[DISTANCE, i]) < _FAR else 0.0
        if table[WEIGHT, i] < 0.0:
            bend = -rise
        elif has_past and rise == 0.0 and abs(free - 0.5) >= 0.5:
            same = table[LAST_KNOT, i] == table[NEAREST, i]
            predicted = table[SLOPE, i] + table[RISE, i] * moved if same else free - moved / width
            bend = abs(slope - _clipped(predicted)) / (width * abs(free - 0.5))
        table[BEND, i], table[ANCHOR, i], table[LAST_KNOT, i] = bend, argument, table[NEAREST, i]
        table[SLOPE, i], table[RISE, i] = slope, rise + max(bend, 0.0)
