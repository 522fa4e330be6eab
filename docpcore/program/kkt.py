"""The one test of success: the first-order conditions, each against the size of what it is about.

docs/results.md says it in words.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.native.arrays import Array2
from ..data.native.marks import scalar_kernel, vector_routine
from ..data.native.shared import Shared
from ..data.native.vectors import all_finite
from ..data.point import Duals, Point
from ..data.status import Residuals
from .probe import PROBE_STEP, place_probe
from .program import Program
from .scales import Sizes


class CheckConstants(NamedTuple):
    vanished: float = 1e-4  # of its size: the unit of a quantity that is smaller, since zero has no relative error
    vanished_first: float = 1e-5  # the same, of its size when the solve began
    # Where the cost's terms vanish, the unit is these shares of the weakest variable's slope and curvature, so
    # that a heavy penalty hides nothing; but no less than this share of the strongest's, for rounding.
    slope_share: float = 1e-3
    curvature_share: float = 1e-6
    strongest_share: float = 1e-9
    fresh: float = 100.0  # a curvature that is this many units is measured again, at the point that it would pass
    rounding: float = 32 * float(np.finfo(float).eps)  # a sum is trusted to this share of the sizes of its terms
    most_excused: float = 1e-5  # of the cost's slope: huge multipliers that cancel must not hide a residual


C = CheckConstants()
_LONGEST_RUN = 128


# The rows of `columns`, which has a column for each state and control and then for each constraint row.
SIZE, FLOOR, LOW, HIGH, TO_PLAIN, VALUE, EXCESS, SLOPE, CURVATURE = range(9)


class KKTCheck(Shared):
    """`cost_scale` is the cost's unit at the last point, and `outgrown` says that the `sizes` no longer fit it."""

    sizes: Sizes
    probe: Point
    cost_scale: float
    outgrown: bool
    grown: bool  # and that it is for being too small
    _program: Program
    terms: Array  # Aᵀλ + Cᵀν
    _products: Array
    _sums: Array  # ∇L
    _wide: Array2  # maxima over runs of whole stages, which are long enough for SIMD
    _columns: Array2
    _slopes: Array
    _cost_size: float
    _has_grown: bool  # some variable has far outgrown its first size

    def __init__(self, program: Program) -> None:
        self._program, layout = program, program.layout
        self.terms, self._products = np.zeros(layout.n_variables), np.zeros(layout.n_rows)
        self._sums = self._products[: layout.n_variables]
        self._wide = np.zeros((4, layout.nz * min(round(layout.horizon**0.5), -(-_LONGEST_RUN // layout.nz))))
        self._columns = np.zeros((9, layout.nz + layout.nc + layout.nc_final))
        self._slopes = np.zeros(sum(pattern.size for pattern in program.evaluator.constraint_sparsity))
        self.probe, self.sizes, self.cost_scale = program.new_point(), Sizes(layout), 1.0
        self.use(self.sizes)

    @scalar_kernel
    def use(self, sizes: Sizes) -> None:
        """Judge by these sizes from now on, whatever the units of the program. The curvatures are forgotten."""
        self.sizes.data[:] = sizes.data
        own, scales, columns, nz = self._program.scales, sizes.scales, self._columns, sizes.first.size
        self._cost_size, self._has_grown = scales.cost / own.cost, False
        for j in range(columns.shape[1]):
            unit = columns[TO_PLAIN, j] = own.quantities[j]
            size = columns[SIZE, j] = scales.quantities[j] / unit
            columns[FLOOR, j] = max(C.vanished * size, C.vanished_first * sizes.first[j] / unit if j < nz else 0.0)
            if j < nz:
                columns[LOW, j], columns[HIGH, j] = sizes.low[j] / unit, sizes.high[j] / unit
                columns[CURVATURE, j] = self._cost_size
                self._has_grown |= sizes.low[j] > sizes.first[j]

    @scalar_kernel
    def measure(self, point: Point, duals: Duals, tolerance: float) -> Residuals:
        """The residuals of a differentiated point."""
        program, probe = self._program, self.probe
        feasibility, violation, in_play, grown, shrunk = self._primal_residuals(point)
        stationarity, complementarity, bend = self._dual_residuals(point, duals, in_play)
        if max(feasibility, stationarity, complementarity) <= tolerance and bend > C.fresh * in_play:
            sizes = self._columns[SIZE, : point.layout.nz]
            place_probe(point.y, program.lower, program.upper, sizes, PROBE_STEP, probe.y)
            self._measure_curvatures(point, probe if program.explore(probe) else point)
            stationarity, complementarity, _ = self._dual_residuals(point, duals, in_play)
        # On the way a variable may pass near zero, so a shrunken one counts only near a solution.
        near = max(feasibility, stationarity, complementarity) <= np.sqrt(tolerance)
        self.grown, self.outgrown = grown, grown or (shrunk and (self._has_grown or near))
        return Residuals(feasibility, stationarity, complementarity, violation)

    def _primal_residuals(self, point: Point) -> tuple[float, float, float, bool, bool]:
        """The relative and the plain violation, the cost in play at a stage, and whether the sizes are outgrown."""
        columns, layout, wide = self._columns, point.layout, self._wide
        value, excess, nx, nz, grown, shrunk = columns[VALUE], columns[EXCESS], layout.nx, layout.nz, False, False
        wide.fill(0.0)
        in_play, run = (
            _scan_variables(point.y, point.gradient, self._program.lower, self._program.upper, wide),
            wide.shape[1],
        )
        _scan_sizes(point.defects, wide[3, : run // nz * nx])
        for j in range(nz):
            top = worst = steepest = 0.0
            for k in range(run // nz):
                top, steepest = max(top, wide[0, k * nz + j]), max(steepest, wide[2, k * nz + j])
                worst = max(worst, wide[1, k * nz + j], wide[3, k * nx + j] if j < nx else 0.0)
            value[j], excess[j] = top, worst
            columns[SLOPE, j] = steepest * max(columns[SIZE, j], C.vanished * top)
            grown, shrunk = grown | (top > columns[HIGH, j]), shrunk | (top < columns[LOW, j])
        self._measure_constraints(point)
        relative = plain = 0.0
        for j in range(value.size):
            unit = max(min(value[j], columns[SIZE, j]), C.vanished * value[j], columns[FLOOR, j])
            relative, plain = max(relative, excess[j] / unit), max(plain, excess[j] * columns[TO_PLAIN, j])
        return relative, plain, in_play / layout.horizon, grown, shrunk

    def _measure_constraints(self, point: Point) -> None:
        """Each row's violation; and its value, which is that of its largest term."""
        values, lower, upper, slopes = point.values, self._program.lower, self._program.upper, self._slopes
        c, entries, count, layout = point.jacobian.data, point.jacobian.entries, point.jacobian.stage_size, point.layout
        value, excess, horizon, nz, nc = (
            self._columns[VALUE],
            self._columns[EXCESS],
            layout.horizon,
            layout.nz,
            layout.nc,
        )
        value[nz:], excess[nz:], slopes[:] = 0.0, 0.0, 0.0
        for k in range(0 if nc else horizon, horizon + 1):
            first, row, offset = (
                layout.n_variables + k * nc,
                nz if k < horizon else nz + nc,
                0 if k < horizon else count,
            )
            for r in range(nc if k < horizon else lower.size - first):
                i = first + r
                excess[row + r] = max(excess[row + r], lower[i] - values[i], values[i] - upper[i])
                value[row + r] = max(value[row + r], C.vanished * abs(values[i]))
            for e in range(count if k < horizon else slopes.size - count):
                slopes[offset + e] = max(slopes[offset + e], abs(c[k * count + e]))
        for e in range(slopes.size):
            row = (nz if e < count else nz + nc) + entries[0, e]
            value[row] = max(value[row], slopes[e] * value[entries[1, e]])

    def _dual_residuals(self, point: Point, duals: Duals, in_play: float) -> tuple[float, float, float]:
        """Stationarity, complementarity, and the cost's largest curvature. It sets `cost_scale`."""
        columns, horizon, weakest, strongest, slope, bend = self._columns, point.layout.horizon, np.inf, 0.0, 0.0, 0.0
        for j in range(point.layout.nz):
            floor = C.slope_share * columns[SLOPE, j] / horizon + C.curvature_share * columns[CURVATURE, j]
            weakest, strongest = min(weakest, floor) if floor > 0.0 else weakest, max(strongest, floor)
            slope, bend = max(slope, columns[SLOPE, j]), max(bend, columns[CURVATURE, j])
        self.cost_scale = max(in_play, weakest, C.strongest_share * strongest) if strongest > 0.0 else self._cost_size
        stationarity, complementarity = (
            self._stationarity(point, duals, slope),
            self._complementarity(point, duals, slope),
        )
        return (stationarity, complementarity, bend) if stationarity < np.inf else (np.inf, np.inf, bend)

    def _stationarity(self, point: Point, duals: Duals, slope: float) -> float:
        """Infinite if a multiplier is not finite."""
        terms, columns, unit, layout = self.terms, self._columns, self.cost_scale, point.layout
        terms.fill(0.0)
        point.dynamics.add_transposed_product(duals.dynamics, terms)
        point.jacobian.add_transposed_product(duals.constraints, terms)
        gradient, multipliers, costates, sums, wide = (
            point.gradient,
            duals.rows,
            duals.costates,
            self._sums,
            self._wide[0],
        )
        horizon, nx, nz, worst = layout.horizon, layout.nx, layout.nz, 0.0
        _add_up(gradient, terms, multipliers, sums)
        for j in range(nx):
            for k in range(horizon):
                sums[(k + 1) * nz + j] -= costates[k, j]
        if not (all_finite(sums) and all_finite(duals.constraints)):
            return np.inf
        wide.fill(0.0)
        _scan_sizes(sums, wide)
        for j in range(nz):
            size, least, top = (
                max(columns[SIZE, j], C.vanished * columns[VALUE, j]),
                max(unit, columns[CURVATURE, j]),
                0.0,
            )
            for i in range(j, wide.size, nz):
                top = max(top, wide[i])
            for i in range(j, sums.size if size * top > worst * least else 0, nz):
                residual = size * abs(sums[i])
                if residual > worst * least:
                    costate = costates[i // nz - 1, j] if i >= nz and j < nx else 0.0
                    own = size * (abs(gradient[i]) + abs(terms[i]) + abs(multipliers[i]) + abs(costate))
                    residual -= min(C.rounding * own, C.most_excused * max(slope, unit))
                    worst = max(worst, residual / max(least, min(own, slope)))
        return worst

    def _complementarity(self, point: Point, duals: Duals, slope: float) -> float:
        rows, multipliers, lower, upper = point.rows, duals.rows, self._program.lower, self._program.upper
        products, unit, worst = self._products, self.cost_scale, 0.0
        _multiply_gaps(rows, multipliers, lower, upper, products)
        for i in range(rows.size):
            if products[i] > worst * unit:
                force, gap = abs(multipliers[i]), upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
                size = self._columns[SIZE, point.layout.column(i)]
                gap = min(gap, size + abs(rows[i])) - C.rounding * abs(rows[i])
                worst = max(worst, force * gap / max(unit, min(force * size, slope)))
        return worst

    def _measure_curvatures(self, point: Point, probed: Point) -> None:
        """For each state and control, how much the cost of a stage bends over a step of its size."""
        columns, layout = self._columns, point.layout
        for j in range(layout.nz):
            total = 0.0
            for i in range(j, layout.n_variables, layout.nz):
                total += abs(probed.gradient[i] - point.gradient[i])
            columns[CURVATURE, j] = total * columns[SIZE, j] / (PROBE_STEP * layout.horizon) if total < np.inf else 0.0


@vector_routine
def _scan_variables(y: Array, gradient: Array, lower: Array, upper: Array, wide: Array2) -> float:
    """Raise the first rows to the sizes, the violations and the free variables' slopes. Returns Σ |slope · y|."""
    in_play, run, top, worst, steepest = 0.0, wide.shape[1], wide[0], wide[1], wide[2]
    for start in range(0, y.size, run):
        for i in range(min(run, y.size - start)):
            value, low, high, slope = y[start + i], lower[start + i], upper[start + i], abs(gradient[start + i])
            slope = slope if low < high else 0.0
            top[i], worst[i] = max(top[i], abs(value)), max(worst[i], low - value, value - high)
            steepest[i], in_play = max(steepest[i], slope), in_play + slope * abs(value)
    return in_play


@vector_routine
def _scan_sizes(vector: Array, top: Array) -> None:
    for start in range(0, vector.size, top.size):
        for i in range(min(top.size, vector.size - start)):
            top[i] = max(top[i], abs(vector[start + i]))


@vector_routine
def _add_up(first: Array, second: Array, third: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = first[i] + second[i] + third[i]


@vector_routine
def _multiply_gaps(rows: Array, multipliers: Array, lower: Array, upper: Array, out: Array) -> None:
    """0 for an equality. It is NaN for a row without a limit or a multiplier, and so exceeds nothing."""
    for i in range(rows.size):
        value, force, low, high = rows[i], multipliers[i], lower[i], upper[i]
        out[i] = abs(force) * (high - value if force > 0.0 else value - low) if low < high else 0.0
