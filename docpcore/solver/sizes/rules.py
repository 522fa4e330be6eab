"""From the evidence to the sizes."""

import numpy as np

from ...data.arrays import Array
from ...data.native.arrays import Array2, Array3
from ...data.native.marks import routine
from ...program.probe import PROBE_STEP
from .tables import (
    BENDS,
    COUNTED,
    CURVATURE,
    DRIFT,
    DRIVEN,
    EARLIER,
    EFFECTS,
    FAINT,
    FAR_GAP,
    FARTHEST,
    FREE,
    GIVEN,
    LEVEL,
    MEASURED,
    NEAR_GAP,
    PUSHES,
    RANGE,
    REACH,
    ROW_VALUE,
    SIZE,
    SLOPE,
    SLOPES,
    TARGETED,
    TRIED,
    UNMET,
    VALUE,
    VIOLATION,
    C,
)

BY_EFFECT, BY_VALUE, BY_DRIVERS, BY_COST, BY_RANGE, BY_DEFAULT, KNOWN = range(7)


@routine
def take_values(pushes: Array2, nx: int, horizon: int, columns: Array2) -> None:
    """Put each value in SIZE; but in FAINT if the state only happens to be near zero, as a measured one often is."""
    size, reach, width = columns[SIZE], columns[REACH], columns[RANGE]
    greatest = 0.0
    for j in range(size.size):
        greatest = max(greatest, columns[VALUE, j])
    for j in range(size.size):
        size[j] = columns[GIVEN, j] or (columns[COUNTED, j] if columns[COUNTED, j] > C.rounding * greatest else 0.0)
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
def find_unmet_ways(
    effects: Array2, levels: Array2, nx: int, horizon: int, cost: float, least: Array, columns: Array2
) -> bool:
    """Values that are all but zero say nothing of where a limit, a target or the cost will take the plant.

    That shows in a violated constraint, a state with a target, or the state that the cost has most at stake in:
    at these sizes, nothing moves it along its way. True if there is one. The states' ways go to UNMET.
    """
    size, leader, most, found = columns[SIZE], -1, 0.0, False
    for i in range(nx):
        stake = columns[SLOPE, i] * max(_pull(columns, i, cost), columns[DRIFT, i])
        leader, most = (i, stake) if stake > most else (leader, most)
    for i in range(effects.shape[0]):
        way, moved = levels[VIOLATION, i], 0.0
        if i < nx and (i == leader or columns[TARGETED, i]):
            way = max(_pull(columns, i, cost) * (i == leader), columns[DRIFT, i])
        for j in range(size.size if way else 0):
            own = size[j] if size[j] > least[j] else columns[MEASURED, j]
            moved = max(moved, effects[i, j] * own * (1 if i >= nx else horizon * (j != i)))
        unmet = 0.0 < moved < C.futile * way
        if i < nx:
            columns[UNMET, i] = way * unmet
        found |= unmet
    return found


@routine
def calm_swings(columns: Array2) -> None:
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
def infer(
    slopes: Array3, levels: Array2, nx: int, horizon: int, whole_cost: float, least: Array, columns: Array2
) -> None:
    """Set the variables' sizes, and in levels[LEVEL] the rows'."""
    effects, size, level, tried = slopes[EFFECTS], columns[SIZE], levels[LEVEL], columns[TRIED]
    height, nz = effects.shape
    value, width, slope, curvature = columns[VALUE], columns[RANGE], columns[SLOPE], columns[CURVATURE]
    # Each pass takes the first kind of evidence that tells of an unknown variable. The last is for the known ones.
    kind = 0
    while kind < KNOWN + C.sweeps:
        cost = 0.0
        for j in range(nz):
            cost = max(cost, (slope[j] + curvature[j] * size[j]) * size[j])
        for i in range(height):
            level[i] = size[i] if i < nx else levels[FAR_GAP, i] if levels[FAR_GAP, i] < np.inf else 0.0
            for j in range(nz if i >= nx else 0):
                level[i] = max(level[i], slopes[PUSHES, i, j] * size[j])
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
                pushed = max(pushed, slopes[PUSHES, j, other] * size[other] if other != j else 0.0)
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
                    slope_here, bend = (
                        max(slope_here, slopes[SLOPES, i, j] / size[i]),
                        max(bend, slopes[BENDS, i, j] / size[i]),
                    )
                if PROBE_STEP * bend < slope_here < bend:
                    new = min(new, tried[j] * slope_here / bend)
                new = max(new, C.driven * (pushed if value[j] else driven), least[j], value[j])
            if j >= nx and new < np.inf and width[j] < np.inf and width[j] <= C.wide_range * min(linked, to_cost):
                new = width[j] / 2
            if 0.0 < new < np.inf:
                size[j], found = min(new, width[j]), found or size[j] != min(new, width[j])
        if kind >= KNOWN and not found:
            break
        kind = 0 if found and kind < KNOWN else kind + 1
    for i in range(nx, height):
        level[i], afar = (
            max(C.narrowest * levels[ROW_VALUE, i], levels[NEAR_GAP, i] if levels[NEAR_GAP, i] < np.inf else 0.0),
            0.0,
        )
        for j in range(nz):
            level[i], afar = max(level[i], slopes[PUSHES, i, j] * size[j]), max(afar, effects[i, j] * size[j])
        level[i] = max(level[i], C.narrowest * afar) if level[i] else afar or 1.0
