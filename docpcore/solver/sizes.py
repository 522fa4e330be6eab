"""Find the size of each state, control and constraint, and of the cost.

Every piece of evidence changes with the user's units as the quantity does, so the scaled problem does not.
A variable's size is its largest value. One that has none gets the size at which it would matter to a known state,
to a constraint or to the cost; or that to which known variables can drive it; or its range.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.arrays import Array2, Array3
from ..data.native.marks import rare_kernel, routine, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import largest
from ..data.point import Point
from ..data.stage_matrix import StageMatrix
from ..program.kkt import KKTCheck
from ..program.probe import PROBE_STEP, place_probe
from ..program.program import Program
from ..program.scales import Sizes


class SizeConstants(NamedTuple):
    rounds: int = 4  # of probing; each starts from the sizes that the last one found
    settled: float = 10.0  # no more rounds if no size changes by this factor
    narrowest: float = 1e-4  # a size's least share of the value, so that rounding stays far below the tolerance
    # A range stands for "no limit" if one step across it moves a state by more than this many times its size.
    wide_range: float = 1e4
    trusted: float = 1e-2  # a value counts as a size unless it is below this share of the size that would matter
    rounding: float = 1e-14  # of the largest value of all: anything less is a zero such as sin(π)
    futile: float = 1e-5  # and all values are zeros if they move a state by only this share of the way it has to go
    faint: float = 0.05  # a state's value is no guide if it is below this share of what it can be driven to
    noise: float = 1e-4  # and it is zero if below this share of one step's push on it
    driven: float = 0.1  # no state is smaller than this share of that push
    # Defects of one sign add up along the horizon. Their sum counts by N to the minus this, since controls undo part.
    drift: float = 0.25
    sweeps: int = 4  # in which known sizes correct each other: enough for a chain from force to position
    outgrown: float = 30.0  # sizes are found again when a variable is this many times its size, and its value then;
    shrunk: float = 1e-3  # or when the value that gave a size has fallen to this share
    least_share: float = 1e-4  # of the first size, for a variable that goes to zero


C = SizeConstants()

# The rows of `columns`, which has a column for each state and control. Slopes of the cost are sums over the stages.
VALUE, RANGE, FREE, SLOPE, CURVATURE, GIVEN, SIZE, DRIFT, TRIED, REACH, FAINT, MEAN, DRIVEN, EARLIER, TARGETED, FARTHEST = range(16)
BY_EFFECT, BY_VALUE, BY_DRIVERS, BY_COST, BY_RANGE, BY_DEFAULT, KNOWN = range(7)


class SizeFinder(Shared):
    """`find` leaves the sizes in `found`."""

    found: Sizes
    _program: Program
    _probe: Point
    _steps: Array  # the model's sizes, for a back end that takes differences
    _stated: Array
    _least: Array
    _columns: Array2
    _effects: Array3  # a row for each state, stage constraint and final constraint: the slopes of its function
    _levels: Array2

    def __init__(self, program: Program, probe: Point) -> None:
        self._program, self._probe, self._steps, layout = program, probe, program.model.sizes, program.layout
        problem, height = program.model.problem, layout.nx + layout.nc + layout.nc_final
        self._columns, self._effects = np.zeros((16, layout.nz)), np.zeros((4, height, layout.nz))
        self._levels = np.zeros((4, height))
        self._stated = np.append(np.nan_to_num(np.abs(problem._x0)), np.zeros(layout.nu))
        self._columns[GIVEN], self._least, self.found = (
            np.nan_to_num(problem._scales),
            np.zeros(layout.nz),
            Sizes(layout),
        )

    @rare_kernel
    def suggest_steps(self, y: Array) -> None:
        """Give a back end that takes differences the sizes that need no derivatives."""
        columns, program = self._columns, self._program
        _read_variables(y, program.lower, program.upper, program.layout.nx, columns)
        for j in range(self._steps.size):
            self._steps[j] = columns[GIVEN, j] or columns[VALUE, j] or min(columns[RANGE, j], 1.0)

    @rare_kernel
    def resize(self, point: Point, check: KKTCheck) -> None:
        self.find(point, check.sizes, False)
        check.use(self.found)

    @scalar_kernel
    def find(self, point: Point, before: Sizes, fresh: bool) -> None:
        """At a differentiated point in the user's units. Unless `fresh`, `before` are those of earlier in the solve."""
        program, columns, probe, layout, least = self._program, self._columns, self._probe, point.layout, self._least
        _read_variables(point.y, program.lower, program.upper, layout.nx, columns)
        _read_rows(point.values, program.lower, program.upper, layout, columns, self._levels)
        for j in range(layout.nz):
            least[j] = C.least_share * (self._stated[j] if fresh else before.first[j])
        columns[FARTHEST] = 0.0
        self._infer(point, point, 1.0)
        step = PROBE_STEP
        columns[EARLIER] = columns[TRIED] = columns[SIZE]
        for _ in range(C.rounds):
            _calm_swings(columns)
            place_probe(point.y, program.lower, program.upper, columns[SIZE], step, probe.y)
            if not program.explore(probe):
                step *= PROBE_STEP
            elif self._infer(point, probe, step):
                break
        found, sizes, cost = self.found, columns[SIZE], 0.0
        for j in range(layout.nz):
            cost = max(cost, (columns[SLOPE, j] + columns[CURVATURE, j] * sizes[j]) * sizes[j] / layout.horizon)
            # A size that the user gave stays, and one that is at its floor cannot shrink.
            found.low[j] = C.shrunk * sizes[j] if columns[VALUE, j] == sizes[j] > least[j] else 0.0
            found.high[j] = np.inf if columns[GIVEN, j] else C.outgrown * max(sizes[j], columns[VALUE, j])
        found.scales.data[0], found.scales.rows[:] = cost if 0.0 < cost < np.inf else 1.0, self._levels[2, layout.nx :]
        found.scales.variables[:], self._steps[:], found.first[:] = sizes, sizes, sizes if fresh else before.first

    def _infer(self, point: Point, probe: Point, step: float) -> bool:
        """True if no size has changed much."""
        columns, effects, layout, settled = self._columns, self._effects, point.layout, True
        effects.fill(0.0)
        self._read_slopes(point.y, point.dynamics, probe.dynamics, step, 0, 0)
        self._read_slopes(point.y, point.jacobian, probe.jacobian, step, layout.nx, layout.nx + layout.nc)
        _read_cost(point.y, probe.y, point.gradient, probe.gradient, columns)
        _take_values(effects[3], layout.nx, layout.horizon, columns)
        _infer(effects, self._levels, layout.nx, layout.horizon, abs(point.cost), self._least, columns)
        if _keep_only_unmet_ways(effects[0], layout.nx, layout.horizon, abs(point.cost), columns):
            _infer(effects, self._levels, layout.nx, layout.horizon, abs(point.cost), self._least, columns)
        for j in range(layout.nz):
            settled &= columns[TRIED, j] / C.settled < columns[SIZE, j] < C.settled * columns[TRIED, j]
        return settled

    def _read_slopes(
        self, y: Array, here: StageMatrix, there: StageMatrix, step: float, first: int, final: int
    ) -> None:
        """Each entry's mean over the stages where it is not 0. One that vanishes here counts as it is a size away."""
        near, far, entries, horizon, count = here.data, there.data, here.entries, here.horizon, here.stage_size
        effects, values, nz = self._effects, self._columns[VALUE], here.stage_width
        for e in range(entries.shape[1]):
            j, row = entries[1, e], (first if e < count else final) + entries[0, e]
            start, stop, place = (
                (0, 1 if here.uniform else horizon, e) if e < count else (horizon, horizon + 1, e - count)
            )
            effect = slopes = changes = pushes = stages = 0.0
            for k in range(start, stop):
                slope, change = abs(near[k * count + place]), abs(far[k * count + place] - near[k * count + place])
                effect += slope if slope >= change else change * (1.0 / step)
                slopes, changes, stages = slopes + slope, changes + change, stages + (slope + change > 0.0)
                pushes += slope * (self._columns[MEAN, j] if here.uniform else abs(y[k * nz + j]))
            stages = max(stages, 1.0)
            effects[0, row, j], effects[1, row, j], effects[2, row, j] = (
                effect / stages,
                slopes / stages,
                changes / step / stages,
            )
            effects[3, row, j] = (pushes / values[j] if values[j] else slopes) / stages


@scalar_kernel
def _read_variables(y: Array, lower: Array, upper: Array, nx: int, columns: Array2) -> None:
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
def _read_rows(values: Array, lower: Array, upper: Array, layout: Layout, columns: Array2, levels: Array2) -> None:
    """A state is at least as large as its defects. A constraint has its distance from its limits, and its value."""
    levels[:] = 0.0
    levels[3, :] = np.inf
    nx, share = layout.nx, float(layout.horizon) ** -C.drift
    for j in range(nx):
        drift = total = 0.0
        for i in range(lower.size + j, values.size, nx):
            total += values[i]
            drift = max(drift, abs(values[i]), abs(total) * share)
        columns[DRIFT, j] = drift
    for i in range(layout.n_variables, lower.size):
        row = layout.column(i) - layout.nu
        gap = min(abs(values[i] - lower[i]), abs(values[i] - upper[i]))
        if gap < np.inf:
            levels[0, row], levels[1, row] = max(levels[0, row], gap), max(levels[1, row], abs(values[i]))
            levels[3, row] = min(levels[3, row], gap)


@routine
def _read_cost(y: Array, moved: Array, near: Array, far: Array, columns: Array2) -> None:
    nz = columns.shape[1]
    for j in range(nz):
        slope = curvature = 0.0
        for i in range(j, y.size, nz):
            slope += abs(near[i])
            curvature += abs((far[i] - near[i]) / (moved[i] - y[i])) if moved[i] != y[i] else 0.0
        columns[SLOPE, j], columns[CURVATURE, j] = slope, curvature


@routine
def _take_values(pushes: Array2, nx: int, horizon: int, columns: Array2) -> None:
    """Put each value in SIZE; but in FAINT if the state only happens to be near zero, as a measured one often is."""
    size, reach, width = columns[SIZE], columns[REACH], columns[RANGE]
    greatest = 0.0
    for j in range(size.size):
        greatest = max(greatest, columns[VALUE, j])
    for j in range(size.size):
        columns[TRIED, j], size[j] = size[j], min(max(columns[VALUE, j], columns[DRIFT, j]), width[j])
        size[j] = columns[GIVEN, j] or (size[j] if size[j] > C.rounding * greatest else 0.0)
        reach[j] = width[j] / 2 if j >= nx and width[j] < np.inf and not columns[GIVEN, j] else size[j]
        columns[FAINT, j] = 0.0
    driven, first, last, steps = columns[DRIVEN], 0, size.size, np.sqrt(horizon)
    driven.fill(0.0)
    for _ in range(nx):  # the faintest first, since it may drive others
        faintest, share, most = -1, C.faint, 0.0
        for i in range(nx):
            for j in range(first, last):  # those whose reach is new
                driven[i] = max(driven[i], min(steps * pushes[i, j] * reach[j], width[i]) if i != j else 0.0)
            if reach[i] == size[i] and not columns[GIVEN, i] and size[i] < share * driven[i]:
                faintest, share, most = i, size[i] / driven[i], driven[i]
        if faintest < 0:
            break
        push = 0.0  # by values alone: a range may stand for no limit at all
        for j in range(size.size):
            push = max(push, pushes[faintest, j] * size[j] if j != faintest else 0.0)
        columns[FAINT, faintest] = size[faintest] if size[faintest] > C.noise * push else 0.0
        size[faintest], reach[faintest], first, last = 0.0, most, faintest, faintest + 1


@routine
def _pull(columns: Array2, j: int, cost: float) -> float:
    """The way to the cost's least value along a variable, but no further than would use the cost up."""
    slope, curvature = columns[SLOPE, j], columns[CURVATURE, j]
    return min(slope / curvature, cost / slope, columns[RANGE, j]) if slope * curvature > 0.0 else 0.0


@routine
def _keep_only_unmet_ways(effects: Array2, nx: int, horizon: int, cost: float, columns: Array2) -> bool:
    """A plant that is all but at rest has values that say nothing of where a target or the cost will take it.

    That shows in a state with a target, or the one that the cost has most at stake in: at these sizes, nothing
    moves it along its way. If so, such ways become the only known sizes.
    """
    size, unmet, leader, most = columns[SIZE], columns[REACH], -1, 0.0
    for i in range(nx):
        stake = columns[SLOPE, i] * max(_pull(columns, i, cost), columns[DRIFT, i])
        leader, most = (i, stake) if stake > most else (leader, most)
    unmet.fill(0.0)
    for i in range(nx):
        if columns[TARGETED, i] or i == leader:
            driven, way = 0.0, max(_pull(columns, i, cost) * (i == leader), columns[DRIFT, i])
            for j in range(size.size):
                driven = max(driven, effects[i, j] * size[j] if j != i else 0.0)
            unmet[i] = way if 0.0 < horizon * driven < C.futile * way else 0.0
    if not largest(unmet):
        return False
    for j in range(size.size):
        size[j], columns[FAINT, j] = columns[GIVEN, j] or unmet[j], 0.0
    return True


@routine
def _calm_swings(columns: Array2) -> None:
    """Where a round has undone the one before, probe in between. A size that acts by its square swings so."""
    size, tried, earlier = columns[SIZE], columns[TRIED], columns[EARLIER]
    for j in range(size.size):
        if min(size[j], earlier[j]) > C.settled * tried[j] or max(size[j], earlier[j]) * C.settled < tried[j]:
            size[j] = tried[j] = np.sqrt(size[j] * tried[j])
        earlier[j] = tried[j]


@routine
def _most_gainful(columns: Array2) -> int:
    """Of the unknown variables, the one that can lower the cost most by itself; −1 if the cost tells of none."""
    best, most = -1, 0.0
    for j in range(columns.shape[1]):
        slope, curvature = columns[SLOPE, j], columns[CURVATURE, j]
        if columns[SIZE, j] == 0.0 and curvature > 0.0 and slope * slope > most * curvature:
            best, most = j, slope * slope / curvature
    return best


@routine
def _to_matter(effects: Array2, level: Array, j: int, first: int, last: int, skipped: int) -> float:
    """The least size at which variable j moves one of these rows by its level."""
    least = np.inf
    for i in range(first, last):
        if 0.0 < level[i] < least * effects[i, j] and i != skipped:
            least = level[i] / effects[i, j]
    return least


@routine
def _infer(slopes: Array3, levels: Array2, nx: int, horizon: int, whole_cost: float, least: Array, columns: Array2) -> None:
    """Set the variables' sizes, and in levels[2] the rows'."""
    effects, size, level, tried = slopes[0], columns[SIZE], levels[2], columns[TRIED]
    height, nz = effects.shape
    value, width, slope, curvature = columns[VALUE], columns[RANGE], columns[SLOPE], columns[CURVATURE]
    # Each pass takes the first kind of evidence that tells of an unknown variable. The last is for the known ones.
    kind = 0
    while kind < KNOWN + C.sweeps:
        cost = 0.0
        for j in range(nz):
            cost = max(cost, (slope[j] + curvature[j] * size[j]) * size[j])
        for i in range(height):
            level[i] = size[i] if i < nx else levels[0, i] if levels[0, i] < np.inf else 0.0
            for j in range(nz if i >= nx else 0):
                level[i] = max(level[i], slopes[3, i, j] * size[j])
        found, least_faint, share, leader = False, -1, 0.0, _most_gainful(columns)
        for j in range(nx):
            if size[j] == 0.0 and columns[FAINT, j] > share * columns[REACH, j]:
                least_faint, share = j, columns[FAINT, j] / columns[REACH, j]
        for j in range(nz):
            if columns[GIVEN, j] > 0.0 or (size[j] > 0.0) != (kind >= KNOWN):
                continue
            in_a_step, to_rows = _to_matter(effects, level, j, 0, nx, j), _to_matter(effects, level, j, nx, height, -1)
            to_cost = cost / max(slope[j], np.sqrt(cost * curvature[j])) if cost > 0.0 else np.inf
            to_cost = max(to_cost, _pull(columns, j, whole_cost) if j >= nx else 0.0)
            steps = 1.0 if to_cost < np.inf else horizon if j < nx else np.sqrt(horizon)
            matters, driven, pushed, linked = (
                min(in_a_step / steps, to_rows, to_cost),
                0.0,
                0.0,
                min(in_a_step, to_rows),
            )
            for other in range(nz if j < nx else 0):
                driven = max(driven, effects[j, other] * size[other] if other != j else 0.0)
                pushed = max(pushed, slopes[3, j, other] * size[other] if other != j else 0.0)
            new = np.inf
            if kind == BY_EFFECT and linked < np.inf:
                new = max(matters, pushed, columns[FAINT, j])
            elif kind == BY_VALUE and j == least_faint:
                new = columns[FAINT, j]
            elif kind == BY_DRIVERS and driven > 0.0:
                new = min(np.sqrt(horizon) * driven, to_cost)
            elif kind == BY_COST and matters == np.inf and j == leader:
                # A kink, or a large step of another variable, makes the curvature seem more, and never less.
                new = columns[FARTHEST, j] = max(columns[FARTHEST, j], slope[j] / curvature[j])
            elif kind == BY_COST:
                new = matters
            elif kind == BY_RANGE:
                new = width[j]
            elif kind == BY_DEFAULT and not found:
                new = 1.0
            elif kind >= KNOWN:
                new = size[j]
                if columns[FREE, j] and matters < np.inf and new < C.trusted * matters:
                    new = matters
                if not columns[FREE, j] and driven > 0.0:
                    new = min(new, max(horizon * driven, columns[DRIFT, j]))
                slope_here = bend = 0.0
                for i in range(nx if j >= nx else 0):
                    slope_here, bend = max(slope_here, slopes[1, i, j] / size[i]), max(bend, slopes[2, i, j] / size[i])
                if PROBE_STEP * bend < slope_here < bend:
                    new = min(new, tried[j] * slope_here / bend)
                new = max(new, C.driven * pushed, least[j], value[j])
            if j >= nx and new < np.inf and width[j] < np.inf and width[j] <= C.wide_range * min(linked, to_cost):
                new = width[j] / 2
            if 0.0 < new < np.inf:
                size[j], found = min(new, width[j]), found or size[j] != min(new, width[j])
        if kind >= KNOWN and not found:
            break
        kind = 0 if found and kind < KNOWN else kind + 1
    for i in range(nx, height):
        level[i], afar = max(C.narrowest * levels[1, i], levels[3, i] if levels[3, i] < np.inf else 0.0), 0.0
        for j in range(nz):
            level[i], afar = max(level[i], slopes[3, i, j] * size[j]), max(afar, effects[i, j] * size[j])
        level[i] = max(level[i], C.narrowest * afar) if level[i] else afar or 1.0
