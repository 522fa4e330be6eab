"""The KKT residuals in scaled units. They steer a driver, and say when to ask the check; they decide nothing."""

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import scalar_kernel, vector_routine
from ..data.native.shared import Shared
from ..data.native.vectors import all_finite
from ..data.point import Duals, Point
from ..data.status import Residuals
from .extents import LARGEST, ROUNDING, Extents
from .program import Program
from .scales import Sizes

_LEAST_COST = 1e-6  # in scaled units: the least `cost_scale`, until the check asks for less
_NEAR = 1e-4  # from this error on, the cost's unit is the check's. Before, a flat guess would make that far too small
_FAR = 1e-1  # and it stays so up to this error, so that the driver's target does not swing between the two
_ROWS_A_STAGE = 4  # a stage's share of the cost is shared again among more rows than this, since the gap sums them all


class ScaledErrors(Shared):
    """`cost_scale` is a stage's share of the cost at the last point. `outgrown` says that the `sizes` do not fit it."""

    sizes: Sizes
    extents: Extents
    cost_scale: float
    outgrown: bool
    terms: Array  # Aᵀλ + Cᵀν
    noise: Array  # in ∇L, for each state and control; 0 unless the check has been asked for it
    _program: Program
    _least_cost: float
    _is_near: bool
    _work: Array
    _worst: Array  # for each state, control and constraint
    _own: Array

    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, layout = program, program.layout
        self.sizes, self.extents, self.cost_scale, self._least_cost = (
            Sizes(layout),
            Extents(program, tolerance),
            1.0,
            _LEAST_COST,
        )
        self.noise = np.zeros(layout.nz)
        self.terms, self._work = np.zeros(layout.n_variables), np.zeros(layout.n_rows)
        self._worst, self._own = np.zeros((2, self.sizes.scales.quantities.size))

    @scalar_kernel
    def use(self, sizes: Sizes) -> None:
        """Measure by these scales from now on, whatever the units of the program."""
        count = sizes.data.size - sizes.seen.size
        self.sizes.data[:count], self.noise[:] = sizes.data[:count], 0.0
        self._least_cost, self._is_near = _LEAST_COST * sizes.scales.cost / self._program.scales.cost, False

    def stake(self, tolerance: float) -> float:
        """The size of the cost. Zero has no relative error, so it is at least a share of the largest that was seen."""
        return self.extents.stake + tolerance * self.sizes.seen[-1] / self._program.scales.cost

    def tighten(self, tolerance: float) -> None:
        """The check has refused the last point, so let `cost_scale` be as small as the check takes it to be."""
        self._least_cost = min(self._least_cost, self._share(self.stake(tolerance)) or np.inf)
        self.cost_scale = max(self._share(self.extents.stake), self._least_cost)

    def _share(self, cost: float) -> float:
        return cost / max(self._program.layout.horizon, self._program.layout.n_rows / _ROWS_A_STAGE)

    def _size(self, j: int) -> float:
        return self.sizes.scales.quantities[j] / self._program.scales.quantities[j]

    @scalar_kernel
    def measure(self, point: Point, duals: Duals) -> Residuals:
        """The residuals of a differentiated point."""
        extents, own, self.outgrown = self.extents, self._program.scales, False
        extents.measure(point, duals, self.sizes.seen)
        for j in range(point.layout.nz):
            centre = (self.sizes.scales.offsets[j] - own.offsets[j]) / own.variables[j]
            distance = max(extents.high[j] - centre, centre - extents.low[j]) * own.variables[j]
            self.outgrown |= distance > self.sizes.reach[j]
        self.cost_scale = max(extents.terms / point.layout.horizon, self._least_cost)
        feasibility, violation = 0.0, 0.0
        self.find_violations(point, self._worst)
        for j in range(self._worst.size):
            noise = ROUNDING * extents.magnitude[j] if j < point.layout.nz else 0.0
            feasibility = max(feasibility, (self._worst[j] - noise) / self._size(j))
            violation = max(violation, self._worst[j] * own.quantities[j])
        stationarity = self._stationarity(point, duals)
        self._is_near = max(feasibility, stationarity) <= (_FAR if self._is_near else _NEAR)
        if self._is_near:
            self.cost_scale = max(self._share(extents.stake), self._least_cost)
        return Residuals(
            feasibility,
            stationarity,
            self._complementarity(point, duals) if stationarity < np.inf else np.inf,
            violation,
        )

    @scalar_kernel
    def find_violations(self, point: Point, out: Array) -> None:
        """For each state, control and constraint, the most by which it misses a limit or its dynamics."""
        layout, excess, defects = point.layout, self._work, self._own[: point.layout.nx]
        _exceed(point.rows, self._program.lower, self._program.upper, excess)
        self.largest_rows(excess, out)
        self.extents.reduce(LARGEST, point.defects, defects)
        for j in range(layout.nx):
            out[j] = max(out[j], defects[j])

    @scalar_kernel
    def largest_rows(self, rows: Array, out: Array) -> None:
        """Of a vector over the rows, the largest absolute entry for each state, control and constraint."""
        layout = self._program.layout
        final = rows[rows.size - layout.nc_final :]
        self.extents.reduce(LARGEST, rows[: layout.n_variables], out[: layout.nz])
        self.extents.reduce(LARGEST, rows[layout.n_variables : rows.size - final.size], out[layout.nz :][: layout.nc])
        for i in range(final.size):
            out[layout.nz + layout.nc + i] = abs(final[i])

    def _stationarity(self, point: Point, duals: Duals) -> float:
        """Each variable's largest entry of ∇L, over its largest term. Infinite if a multiplier is not finite."""
        terms, layout, sums, costates = self.terms, point.layout, self._work[: self.terms.size], duals.costates
        terms.fill(0.0)
        point.dynamics.add_transposed_product(duals.dynamics, terms)
        point.jacobian.add_transposed_product(duals.constraints, terms)
        _add_up(point.gradient, terms, duals.rows, sums)
        for j in range(layout.nx):
            for k in range(layout.horizon):
                sums[(k + 1) * layout.nz + j] -= costates[k, j]
        if not (all_finite(sums) and all_finite(duals.constraints)):
            return np.inf
        residuals, sizes, worst = self._worst[: layout.nz], self._own[: layout.nz], 0.0
        self.extents.reduce(LARGEST, sums, residuals)
        _add_sizes(point.gradient, terms, sums)
        self.extents.reduce(LARGEST, sums, sizes)
        least = max(self.cost_scale, self.sizes.scales.cost / self._program.scales.cost)
        for j in range(layout.nz):
            worst = max(worst, (residuals[j] - self.noise[j]) / max(sizes[j], least / self._size(j)))
        return worst

    def _complementarity(self, point: Point, duals: Duals) -> float:
        rows, multipliers, lower, upper = point.rows, duals.rows, self._program.lower, self._program.upper
        products, worst, layout = self._work, 0.0, point.layout
        unit = self.sizes.scales.cost / self._program.scales.cost
        _multiply_gaps(rows, multipliers, lower, upper, products)
        for i in range(rows.size):
            if products[i] > worst * self.cost_scale:
                j, force = layout.column(i), abs(multipliers[i])
                gap, size = upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i], self._size(j)
                noise = ROUNDING * (self.extents.magnitude[j] if j < layout.nz else max(abs(rows[i]), size))
                worst = max(
                    worst,
                    force * (min(gap, size + abs(rows[i])) - noise) / max(self.cost_scale, min(force * size, unit)),
                )
        return worst


@vector_routine
def _exceed(rows: Array, lower: Array, upper: Array, out: Array) -> None:
    for i in range(rows.size):
        out[i] = max(lower[i] - rows[i], rows[i] - upper[i], 0.0)


@vector_routine
def _add_up(first: Array, second: Array, third: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = first[i] + second[i] + third[i]


@vector_routine
def _add_sizes(first: Array, second: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = abs(first[i]) + abs(second[i])


@vector_routine
def _multiply_gaps(rows: Array, multipliers: Array, lower: Array, upper: Array, out: Array) -> None:
    """0 for an equality. It is NaN for a row without a limit or a multiplier, and so exceeds nothing."""
    for i in range(rows.size):
        value, force, low, high = rows[i], multipliers[i], lower[i], upper[i]
        out[i] = abs(force) * (high - value if force > 0.0 else value - low) if low < high else 0.0
