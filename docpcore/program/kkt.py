"""The one test of success: the first-order conditions, each against the size of what it is about.

docs/results.md says it in words.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.loops import Array2, CoreLoop, Entries
from ..data.point import Duals, Point
from ..data.status import Residuals
from .probe import PROBE_STEP, place_probe
from .program import Program, Scales


class CheckConstants(NamedTuple):
    vanished: float = 1e-4  # of its size: the unit of a quantity that is smaller, since zero has no relative error
    vanished_first: float = 1e-5  # the same, of its size when the solve began
    outgrown: float = 30.0  # times its size: a variable this large calls for new sizes
    # Where the cost's terms vanish, the unit is these shares of the weakest variable's slope and curvature, so
    # that a heavy penalty hides nothing; but no less than this share of the strongest's, for rounding.
    slope_share: float = 1e-3
    curvature_share: float = 1e-6
    strongest_share: float = 1e-9
    fresh: float = 100.0  # a curvature that is this many units is measured again, at the point that it would pass
    rounding: float = 32 * float(np.finfo(float).eps)  # a sum is trusted to this share of the sizes of its terms
    most_excused: float = 1e-5  # of the cost's slope: huge multipliers that cancel must not hide a residual


C = CheckConstants()


class Sizes(NamedTuple):
    """What the scaling stage found, in the user's units."""

    scales: Scales
    first: Array  # the variables' sizes when the solve began, or the first of a chain of warm starts
    low: Array  # a variable that stays below this calls for new sizes
    given: np.ndarray  # whether the user gave the size


# The rows of `columns`, which has a column for each state and control and then for each constraint row.
SIZE, FLOOR, LOW, HIGH, TO_PLAIN, VALUE, EXCESS, SLOPE, CURVATURE = range(9)


class KKTCheck:
    """`cost_scale` is the cost's unit at the last point, and `outgrown` says that the sizes no longer fit it."""

    def __init__(self, program: Program) -> None:
        self._program, layout = program, program.layout
        self._terms = np.zeros(layout.n_variables)
        self._columns = np.zeros((9, layout.nz + layout.nc + layout.nc_final))
        self._slopes = np.zeros(sum(pattern.size for pattern in program.evaluator.constraint_sparsity))
        self.probe = program.new_point()
        self.sizes = Sizes(program.scales, program.scales.variables, np.zeros(layout.nz), np.ones(layout.nz, bool))
        self.cost_scale, self.outgrown = 1.0, False
        self.use(self.sizes._replace())

    def use(self, sizes: Sizes) -> None:
        """Judge by these sizes from now on, whatever the units of the program."""
        self._terms.fill(0.0)
        if sizes is self.sizes:
            return
        self.sizes, own, scales = sizes, self._program.scales, sizes.scales
        self._cost_size = scales.cost / own.cost
        self._has_grown = _set_sizes.run(
            scales.variables, scales.rows, own.variables, own.rows, sizes.first, sizes.low, sizes.given * 1.0,
            self._cost_size, self._columns,
        )  # fmt: skip

    def measure(self, point: Point, duals: Duals, tolerance: float) -> Residuals:
        """The residuals of a differentiated point."""
        program, layout, c, columns = self._program, point.layout, point.jacobian, self._columns
        feasibility, violation, in_play, grown, shrunk = _primal_residuals.run(
            point.values, point.gradient, program.lower, program.upper, c.data, c.entries, c.stages.shape[1],
            layout.horizon, layout.nx, layout.nc, self._slopes, columns,
        )  # fmt: skip
        stationarity, complementarity, bend = self._dual_residuals(point, duals, in_play)
        if max(feasibility, stationarity, complementarity) <= tolerance and bend > C.fresh * in_play:
            place_probe.run(
                point.y, program.lower, program.upper, PROBE_STEP * columns[SIZE, : layout.nz], self.probe.y
            )
            probed = self.probe if program.explore(self.probe) else point
            _curvatures.run(point.gradient, probed.gradient, layout.horizon, layout.nz, columns)
            stationarity, complementarity, _ = self._dual_residuals(point, duals, in_play)
        # On the way a variable may pass near zero, so a shrunken one counts only near a solution.
        self.outgrown = grown or (
            shrunk and (self._has_grown or max(feasibility, stationarity, complementarity) <= tolerance**0.5)
        )
        return Residuals(feasibility, stationarity, complementarity, violation)

    def _dual_residuals(self, point: Point, duals: Duals, in_play: float) -> tuple[float, float, float]:
        program, terms = self._program, self._terms
        point.dynamics.add_transposed_product(duals.dynamics, terms)
        if point.layout.n_constraints:
            point.jacobian.add_transposed_product(duals.constraints, terms)
        stationarity, complementarity, self.cost_scale, bend = _dual_residuals.run(
            point.rows, point.gradient, terms, duals.costates, duals.rows, program.lower, program.upper,
            point.layout.nc, in_play, self._cost_size, self._columns,
        )  # fmt: skip
        return stationarity, complementarity, bend


@CoreLoop
def _set_sizes(
    variables: Array,
    rows: Array,
    units: Array,
    row_units: Array,
    first: Array,
    low: Array,
    given: Array,
    cost: float,
    columns: Array2,
) -> bool:
    """Fill the table, in the program's units. True if a variable has far outgrown its first size."""
    nz, has_grown = variables.size, False
    for j in range(nz + rows.size):
        unit = columns[TO_PLAIN, j] = units[j] if j < nz else row_units[j - nz]
        size = columns[SIZE, j] = (variables[j] if j < nz else rows[j - nz]) / unit
        columns[FLOOR, j] = max(C.vanished * size, C.vanished_first * first[j] / unit if j < nz else 0.0)
        if j < nz:
            columns[LOW, j], columns[HIGH, j] = low[j] / unit, np.inf if given[j] else C.outgrown * size
            columns[CURVATURE, j], has_grown = cost, has_grown or low[j] > first[j]
    return has_grown


@CoreLoop
def _primal_residuals(
    values: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    c: Array,
    entries: Entries,
    count: int,
    horizon: int,
    nx: int,
    nc: int,
    slopes: Array,
    columns: Array2,
) -> tuple[float, float, float, bool, bool]:
    """The relative and the plain violation, the cost in play at a stage, and whether the sizes are outgrown."""
    n, value, excess, slope = gradient.size, columns[VALUE], columns[EXCESS], columns[SLOPE]
    nz, in_play, grown, shrunk = (n - nx) // horizon, 0.0, False, False
    value[:], excess[:], slope[:], slopes[:] = 0.0, 0.0, 0.0, 0.0
    for j in range(nz):
        largest = worst = steepest = 0.0
        for i in range(j, n, nz):
            largest, worst = max(largest, abs(values[i])), max(worst, lower[i] - values[i], values[i] - upper[i])
            if lower[i] < upper[i]:
                steepest, in_play = max(steepest, abs(gradient[i])), in_play + abs(gradient[i] * values[i])
        for i in range(lower.size + j, values.size if j < nx else 0, nx):
            worst = max(worst, abs(values[i]))
        value[j], excess[j], slope[j] = largest, worst, steepest * max(columns[SIZE, j], C.vanished * largest)
        grown, shrunk = grown | (largest > columns[HIGH, j]), shrunk | (largest < columns[LOW, j])
    for k in range(0 if nc else horizon, horizon + 1):
        first, row, offset = n + k * nc, nz if k < horizon else nz + nc, 0 if k < horizon else count
        for r in range(nc if k < horizon else lower.size - first):
            i = first + r
            excess[row + r] = max(excess[row + r], lower[i] - values[i], values[i] - upper[i])
            value[row + r] = max(value[row + r], C.vanished * abs(values[i]))
        for e in range(count if k < horizon else slopes.size - count):
            slopes[offset + e] = max(slopes[offset + e], abs(c[k * count + e]))
    for e in range(slopes.size):
        row = (nz if e < count else nz + nc) + int(entries[0, e])
        value[row] = max(value[row], slopes[e] * value[entries[1, e]])
    relative = plain = 0.0
    for j in range(value.size):
        unit = max(min(value[j], columns[SIZE, j]), C.vanished * value[j], columns[FLOOR, j])
        relative, plain = max(relative, excess[j] / unit), max(plain, excess[j] * columns[TO_PLAIN, j])
    return relative, plain, in_play / horizon, grown, shrunk


@CoreLoop
def _dual_residuals(
    rows: Array,
    gradient: Array,
    terms: Array,
    costates: Array2,
    multipliers: Array,
    lower: Array,
    upper: Array,
    nc: int,
    in_play: float,
    cost_size: float,
    columns: Array2,
) -> tuple[float, float, float, float]:
    """Stationarity, complementarity, the cost's unit and its largest curvature. `terms` is Aᵀλ + Cᵀν, and ends 0."""
    (horizon, nx), n = costates.shape, gradient.size
    nz, weakest, strongest, slope, bend = (n - nx) // horizon, np.inf, 0.0, 0.0, 0.0
    for j in range(nz):
        floor = C.slope_share * columns[SLOPE, j] / horizon + C.curvature_share * columns[CURVATURE, j]
        weakest, strongest = min(weakest, floor) if floor > 0.0 else weakest, max(strongest, floor)
        slope, bend = max(slope, columns[SLOPE, j]), max(bend, columns[CURVATURE, j])
    unit = max(in_play, weakest, C.strongest_share * strongest) if strongest > 0.0 else cost_size
    stationarity = complementarity = total = 0.0
    for j in range(nz):
        size, least = max(columns[SIZE, j], C.vanished * columns[VALUE, j]), max(unit, columns[CURVATURE, j])
        for k in range(horizon + (j < nx)):
            i = k * nz + j
            costate = costates[k - 1, j] if k > 0 and j < nx else 0.0
            residual = size * abs(gradient[i] + terms[i] + multipliers[i] - costate)
            total += residual
            if residual > stationarity * least:
                own = size * (abs(gradient[i]) + abs(terms[i]) + abs(multipliers[i]) + abs(costate))
                residual -= min(C.rounding * own, C.most_excused * max(slope, unit))
                stationarity = max(stationarity, residual / max(least, min(own, slope)))
    for i in range(rows.size):
        force, gap = abs(multipliers[i]), upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
        total += force
        if force * gap > complementarity * unit and lower[i] < upper[i]:
            j = i % nz if i < n else nz + ((i - n) % nc if i - n < horizon * nc else i - n - (horizon - 1) * nc)
            size = columns[SIZE, j]
            gap = min(gap, size + abs(rows[i])) - C.rounding * abs(rows[i])
            complementarity = max(complementarity, force * gap / max(unit, min(force * size, slope)))
    terms[:] = 0.0
    return (stationarity, complementarity, unit, bend) if total < np.inf else (np.inf, np.inf, unit, bend)


@CoreLoop
def _curvatures(gradient: Array, probed: Array, horizon: int, nz: int, columns: Array2) -> None:
    """For each state and control, how much the cost of a stage bends over a step of its size."""
    for j in range(nz):
        total = 0.0
        for i in range(j, gradient.size, nz):
            total += abs(probed[i] - gradient[i])
        columns[CURVATURE, j] = total * columns[SIZE, j] / (PROBE_STEP * horizon) if total < np.inf else 0.0
