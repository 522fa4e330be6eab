"""The test of success: the plan is feasible beside its own movement, and little of its cost is left to gain."""

import math

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import inline, rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import all_finite, largest
from ..data.point import Duals, Point
from ..data.status import Residuals
from ..program.errors import ScaledErrors
from ..program.extents import ROUNDING, Extents
from ..program.program import Program
from ..protocols import MatrixSolver
from .decrement import MOST_NOISE, C, Decrement
from .terms import Terms

# Zero has no relative error. So a variable counts as moving by at least this share of the largest value that it has
# had, or of 1 in the user's units if that is less. The cost does the same, with the tolerance as its share.
VANISHED = 1e-6
# A miss within the tolerance may make the cost too low by this many tolerances. Its price is only an upper bound: the
# multipliers of equalities that nearly repeat each other can be of any size.
_UNDERCUT = 1e3
# Where a variable spans many decades, its range would hide a miss at a stage where it is small. So a row counts as
# moving by no more than so many times its terms there, and this share of its movement, which a linear solve resolves.
_LOCAL, _LEAST_LOCAL = 1e3, 1e-5
_STEP_ROOM = 100.0  # the factor by which the size for differences may differ from the movement


class KKTCheck(Shared):
    """`gap` and `stake` are those of the last point that was judged, in the program's units."""

    gap: float
    stake: float
    _price: float  # of the violations: λᵀ(f − x⁺) + νᵀ(c − limit), which mending them would add to the cost
    movement: Array  # of each state and control
    terms: Terms
    decrement: Decrement
    _program: Program
    _point: Point
    _duals: Duals
    _errors: ScaledErrors
    extents: Extents
    _violations: Array  # for each state, control and constraint
    _units: Array
    _noise: Array
    _levels: Array  # of each one's terms: the least, or those at one stage
    _steps: Array  # the sizes for a back end's differences, if it takes any

    def __init__(
        self, program: Program, point: Point, duals: Duals, probe: Point, errors: ScaledErrors, matrix: MatrixSolver
    ) -> None:
        self._program, self._point, self._duals, self._errors = program, point, duals, errors
        self.extents, self.terms = errors.extents, Terms(program, point, errors)
        self.decrement = Decrement(program, point, probe, errors.extents, self.terms, matrix)
        self.movement = self.decrement.movement
        self._steps = program.model.sizes[: None if getattr(program.evaluator, "takes_differences", False) else 0]
        self._violations, self._units, self._noise, self._levels = np.zeros((4, program.scales.quantities.size))

    @scalar_kernel
    def judge(self, tolerance: float, unseen: float) -> Residuals:
        """The residuals of the differentiated point. `unseen` is a cost that its derivatives do not show.

        Their `error` is within the tolerance just if the point is a solution. Otherwise they are rough, as `gap` is.
        """
        feasibility, violation = self.miss()
        if self._fit_steps() and self._program.differentiate(self._point):
            feasibility, violation = self.miss()
        if not self._errors.sizes.seen[-1]:
            self._see_curvature()
        self.stake = stake = self._errors.stake(tolerance)
        self.gap = prices = self._weigh(stake, tolerance, tolerance * stake) + unseen
        feasibility = max(feasibility, _ratio(self._price, _UNDERCUT * stake), _ratio(-2 * self._price, stake))
        if _LEAST_LOCAL * tolerance < feasibility <= tolerance:
            feasibility = max(feasibility, self._miss_by_stage())
        if prices <= tolerance * stake and feasibility <= tolerance:
            self.gap += self._find_decrement(tolerance * stake, tolerance * stake - prices, tolerance)
        return Residuals(feasibility, _ratio(self.gap - prices, stake), _ratio(self.gap, stake), violation)

    @rare_kernel
    def estimate(self, tolerance: float, unseen: float) -> None:
        """After `judge` has refused: a true estimate of the `gap`, with its Newton step."""
        refused, stake = self.gap, max(self.stake, abs(self._point.cost)) or 1.0 / self._program.scales.cost
        self.gap = self._weigh(stake, tolerance, stake) + unseen
        if math.isfinite(self.gap):
            self.gap += self._find_decrement(tolerance * stake, -1.0, tolerance)
        if self.gap <= tolerance * self.stake < refused:
            self.gap = refused

    @rare_kernel
    def find_noise(self, out: Array) -> None:
        """For each state and control, the change in ∇L that the rounding of its value makes."""
        self.miss()
        curvatures = self._read_curvatures()
        for j in range(out.size):
            out[j] = curvatures[j] * ROUNDING * self.extents.magnitude[j]

    @scalar_kernel
    def miss(self) -> tuple[float, float]:
        """The largest violation over the movement of its own terms, and the largest in the user's units."""
        extents, scales, seen = self.extents, self._program.scales, self._errors.sizes.seen
        extents.measure(self._point, self._duals, seen)
        for j in range(self.movement.size):
            self.movement[j] = extents.movement[j] + VANISHED * seen[j] / scales.variables[j]
        self.terms.read(self._point)
        self.terms.of_rows(self.movement, self._units)
        self.terms.of_rows(extents.magnitude, self._noise)
        self._errors.find_violations(self._point, self._violations)
        relative = plain = 0.0
        for j in range(self._noise.size):
            self._units[j] += extents.steady_share * self._noise[j] if j >= self.movement.size else 0.0
            self._noise[j] *= ROUNDING
            relative = max(relative, _ratio(self._violations[j] - self._noise[j], self._units[j]))
            plain = max(plain, self._violations[j] * scales.quantities[j])
        return relative, plain

    @scalar_kernel
    def _miss_by_stage(self) -> float:
        """After `miss`: the largest violation of the dynamics or a constraint over the terms at its own stage."""
        point, lower, upper, local, worst = self._point, self._program.lower, self._program.upper, self._levels, 0.0
        layout, rows, least = point.layout, point.rows, self._violations[: self.movement.size]
        for j in range(least.size):
            least[j] = self.movement[j] - (1.0 - _LEAST_LOCAL) * self.extents.movement[j]
        self.terms.of_rows(least, self._units)
        for k in range(layout.horizon + 1):
            self.terms.at_stage(point, self._program.scales, k, local)
            first, is_final = layout.n_variables + k * layout.nc, k == layout.horizon
            for j in range(0 if is_final else layout.nx):
                worst = max(worst, self._local_ratio(abs(point.defects[k * layout.nx + j]), j))
            for i in range(first, rows.size if is_final else first + layout.nc):
                worst = max(worst, self._local_ratio(max(lower[i] - rows[i], rows[i] - upper[i]), layout.column(i)))
        return worst

    def _local_ratio(self, excess: float, j: int) -> float:
        return _ratio(excess - self._noise[j], _LOCAL * self._levels[j] + self._units[j])

    def _read_curvatures(self) -> Array:
        self.decrement.duals.data[:] = self._duals.data
        return self.decrement.read_curvatures()

    @rare_kernel
    def _see_curvature(self) -> None:
        """A cost that has had no value and no slope gets a size from its curvature over the movement."""
        curvatures, seen = self._read_curvatures(), 0.0
        for j in range(self.movement.size):
            seen += curvatures[j] * self.extents.movement[j] ** 2 * self._program.layout.horizon
        self._errors.sizes.seen[-1] = min(seen * self._program.scales.cost, 1.0) if seen < math.inf else 0.0

    def _fit_steps(self) -> bool:
        """Differences are derivatives only if their steps suit the point, whatever the scales. True if one did not.

        It suits the movement, or the length over which the slopes change the cost. A shorter one is lost in rounding.
        """
        changed, slopes, program = False, self.decrement.sizes, self._program
        if self._steps.size:
            self.terms.of_gradient(self._point.gradient, self._duals, slopes)
        for j in range(self._steps.size):
            unit, moved = program.scales.variables[j], self.extents.high[j] - self.extents.low[j]
            felt = abs(self._point.cost) / (program.layout.horizon * slopes[j]) if slopes[j] else math.inf
            felt = min(felt, 1.0 / unit, program.upper[j] - program.lower[j] or math.inf)
            least, most = max(moved, felt) / _STEP_ROOM, max(self.movement[j], felt) * _STEP_ROOM
            step = min(max(self._steps[j], least * unit), most * unit) or self._steps[j]
            changed, self._steps[j] = changed or step != self._steps[j], step
        return changed

    @scalar_kernel
    def _weigh(self, stake: float, tolerance: float, most: float) -> float:
        """Set the decrement up. Returns Σ |ν| · slack, and what mending the violations would gain.

        A multiplier whose product is above `most` is dropped, so that it shows in ∇L: its limit may be far away.
        """
        if not all_finite(self._duals.data):
            return math.inf
        point, decrement, lower, upper = self._point, self.decrement, self._program.lower, self._program.upper
        rows, forces, weights, layout = point.rows, decrement.duals.rows, decrement.system.weights, point.layout
        decrement.duals.data[:], allowed, products, price = self._duals.data, tolerance * stake, 0.0, 0.0
        excused = MOST_NOISE * allowed / layout.horizon
        self.terms.of_rows(self.extents.level, self._levels)
        for i in range(rows.size):
            force, weights[i] = forces[i], 0.0
            product = force * ((upper[i] if force > 0.0 else lower[i]) - rows[i]) if force else 0.0
            product = self._beyond_noise(product, force, layout.column(i), excused) if product else 0.0
            if lower[i] == upper[i] or product < 0.0:
                price, product = price - product, 0.0
            if lower[i] < upper[i] and force:
                if product <= most and allowed > 0.0:
                    products, weights[i] = products + product, force * force / max(product, 2 * allowed)
                else:
                    forces[i] = 0.0
        for j in range(layout.nx):
            for i in range(j, point.defects.size, layout.nx):
                force = decrement.duals.dynamics[i]
                price += self._beyond_noise(force * point.defects[i], force, j, excused)
        self.terms.of_gradient(point.gradient, decrement.duals, decrement.sizes)
        for j in range(layout.nz):
            decrement.lengths[j] = max(self.movement[j], _ratio(stake, decrement.sizes[j]) or math.inf)
        self._price = price
        return products + max(-price, 0.0)

    def _beyond_noise(self, product: float, force: float, j: int, excused: float) -> float:
        noise = min(abs(force) * self._noise[j], abs(force) * ROUNDING * self._levels[j] + excused)
        return product - min(max(product, -noise), noise)

    def _find_decrement(self, allowed: float, enough: float, tolerance: float) -> float:
        if 0.0 < allowed < C.least_damping * largest(self.movement) ** 2:
            return math.inf  # D would underflow: the iterate has left its scales far behind
        found = self.decrement.without_curvature(allowed)
        return found if found <= enough else min(found, self.decrement.with_curvature(allowed, enough, tolerance))


@inline
def _ratio(error: float, unit: float) -> float:
    return 0.0 if error <= 0.0 else error / unit if error < math.inf else math.inf
