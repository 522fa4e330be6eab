"""The state of a compiled model's kinks: see the core's `Kinks`, and tracing/kinks.py for the formula."""

import functools
import math

import numpy as np

from docpcore.native import Array2, Shared, inline, matrix_view, routine, scalar_kernel
from docpcore.plugin import Array, Indices, Point

from ..shared.tracing.diagnosis import quoted
from ..shared.tracing.kinks import LEG, SHIFTED, TIP, Site
from .compiled_loops import LoopBuilder
from .sweeps import ModelForm, ModelSweep, Operands, sweeps_of

# The rows of the table: the data, the results of a survey, and then the model of the slope that the last step had.
SIZE, CENTRE, KNOT, PROBE, BEND, ANCHOR, ARGUMENT, DISTANCE, WIDTH, NEAREST, WEIGHT, SLOPE, RISE, LAST_KNOT = range(14)
MOVED, PIECE, CROSSINGS, _ROWS = range(
    14, 18
)  # the argument at a probe; the smooth piece, and how often it has changed
_FAR = 1e100  # the distance from a kink that a stage does not have, or whose argument is undefined
_AS_WRITTEN = 1e-30  # the level at which the kinks of a model that is not rounded are found


class Rounding(Shared):
    """The table has a column for each stage and kink. A survey fills the rows of the results."""

    rounded: ModelForm
    active: bool
    true_values: bool
    _survey: ModelSweep
    _weighted_survey: ModelSweep
    _table: Array2
    _level: Array
    _kinds: Indices
    _has_past: bool

    def __init__(
        self, sites: list[Site], operands: Operands, plain: LoopBuilder, bent: LoopBuilder, second_order: bool
    ) -> None:
        self._table = operands.kinks = table = np.zeros((_ROWS, (operands.horizon + 1) * len(sites)))
        self._level, self._kinds = operands.kink_level, np.array([site.kind for site in sites], dtype=np.int64)
        table[SIZE], table[WIDTH], table[DISTANCE], self._level[0] = 1.0, 1.0, _FAR, _AS_WRITTEN
        self.state_size, self._sites, self._second_order = (KNOT + 1) * table.shape[1], sites, second_order
        self.rounded, sweep = ModelForm(operands, plain, bent), sweeps_of(bent, operands)
        self._survey = sweep("kinks", functools.partial(bent.survey, False))
        self._weighted_survey = sweep("kinks and their weights", functools.partial(bent.survey, True))

    def prepare(self) -> None:
        self.rounded.load(self._second_order)
        self._survey.load()
        if self._second_order:
            self.prepare_bends()

    def prepare_bends(self) -> None:
        self._weighted_survey.load()

    @property
    def lines(self) -> list[str]:
        return ["\n".join(quoted(site.place)) for site in self._sites]

    @scalar_kernel
    def use_true_values(self, true: bool) -> None:
        self.true_values = true

    @scalar_kernel
    def measure(self, point: Point, probe: Point, step: float) -> None:
        table, count = self._table, self._kinds.size
        self._survey.run(probe)
        table[MOVED] = table[ARGUMENT]
        self._survey.run(point)
        for kink in range(count):
            change = value = 0.0
            for i in range(kink, table.shape[1], count):
                change = max(change, _finite_size(table[MOVED, i] - table[ARGUMENT, i]))
                value = max(value, _finite_size(table[MOVED, i]))
            for i in range(kink, table.shape[1], count):
                table[SIZE, i] = change / step or value or 1.0

    @scalar_kernel
    def nearest(self, point: Point) -> tuple[float, int, int]:
        self._survey.run(point)
        least, place = math.inf, 0
        for i in range(self._table.shape[1]):
            if abs(self._distance(i)) < least:
                least, place = abs(self._distance(i)), i
        return least, place // self._kinds.size, place % self._kinds.size

    def _distance(self, i: int) -> float:
        distance = self._table[DISTANCE, i] / self._table[SIZE, i]
        return _FAR if math.isnan(distance) or self._kinds[i % self._kinds.size] == LEG else distance

    @scalar_kernel
    def crossings(self, restart: bool) -> int:
        table, most = self._table, 0.0
        for i in range(table.shape[1]):
            piece = table[NEAREST, i] + (self._distance(i) > 0.0)
            table[CROSSINGS, i], table[PIECE, i] = (
                0.0 if restart else table[CROSSINGS, i] + (piece != table[PIECE, i]),
                piece,
            )
            most = max(most, table[CROSSINGS, i])
        return int(most)

    @scalar_kernel
    def gap(self, point: Point) -> float:
        self._survey.run(point)
        return _largest_gap(self._table, self._kinds, self._level[0])

    @scalar_kernel
    def round(self, point: Point, level: float) -> None:
        """s ← t. The slope also counts as predicted, so that a kink which a narrower zone leaves out keeps a bend."""
        table = self._table
        self._survey.run(point)
        if not self.active:
            table[CENTRE], self._level[0] = 0.5, level
        for i in range(table.shape[1]):
            table[SLOPE, i], table[CENTRE, i] = self._recentred(i)
            table[KNOT, i] = table[LAST_KNOT, i] = table[NEAREST, i]
            table[ANCHOR, i], table[RISE, i] = table[ARGUMENT, i] if abs(table[ARGUMENT, i]) < _FAR else 0.0, 0.0
        self._level[0], self._has_past, self.active, self.true_values = level, True, True, False

    def _recentred(self, i: int) -> tuple[float, float]:
        """The present slope, and the centre that it calls for."""
        slope = _clipped(_free_slope(self._table, i, self._level[0]))
        return slope, slope if self._kinds[i % self._kinds.size] == SHIFTED else 0.5

    @scalar_kernel
    def reset(self) -> None:
        self._level[0], self.active, self.true_values = _AS_WRITTEN, False, False

    @scalar_kernel
    def save(self, state: Array) -> None:
        rows = matrix_view(state, 0, KNOT + 1, self._table.shape[1])
        rows[SIZE], rows[KNOT] = self._table[SIZE], self._table[NEAREST]
        for i in range(rows.shape[1]):
            rows[CENTRE, i] = self._recentred(i)[1]

    @scalar_kernel
    def resume(self, state: Array, level: float, shift: int) -> None:
        """Each stage takes the state of a later one, or of the last. The final stage keeps its own."""
        rows, count = matrix_view(state, 0, KNOT + 1, self._table.shape[1]), self._kinds.size
        horizon = rows.shape[1] // count - 1
        for k in range(horizon + 1):
            later = min(k + shift, horizon - 1) if k < horizon else horizon
            for row in range(KNOT + 1):
                self._table[row, k * count : (k + 1) * count] = rows[row, later * count : (later + 1) * count]
        self._level[0], self._has_past, self.active, self.true_values = level, False, True, False

    def set_bends(self, point: Point) -> None:
        """For the Hessian, whose weights the operands have."""
        self._weighted_survey.run(point)
        _set_bends(self._table, self._level[0], self._has_past)
        self._has_past = True


@inline
def _finite_size(value: float) -> float:
    return abs(value) if math.isfinite(value) else 0.0


@inline
def _free_slope(table: Array2, i: int, level: float) -> float:
    """s + d/ε."""
    centre = table[CENTRE, i] if table[NEAREST, i] == table[KNOT, i] else 0.5
    return centre + table[DISTANCE, i] / (level * table[WIDTH, i]) if abs(table[DISTANCE, i]) < _FAR else centre


@inline
def _clipped(slope: float) -> float:
    return min(max(slope, 0.0), 1.0)


@routine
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


@routine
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
