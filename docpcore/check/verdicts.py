"""The evidence that `infeasible` and `unbounded` need, whichever driver claims them."""

import math

import numpy as np

from ..data.arrays import INFINITE_LIMIT, Array
from ..data.native.marks import rare_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import add_multiple, all_finite, dot, largest
from ..data.point import Duals, Point
from ..program.program import Program
from ..program.scales import Sizes
from .kkt import KKTCheck

_DIVERGED = 1e15  # times its first scale, if that is even further than the largest finite limit
_RUNAWAY = 0.5  # of its value: a Newton step this long shows that the cost drives a variable on, as −log u does
_ROUGHLY = 1e-6  # an iterate that runs away is feasible to this share of its terms
_BEHIND = 1e-6  # of the largest finite limit: a smaller variable has stayed behind those that run away
_LEAST_RAY = 1e-6  # of the heading: a shorter projection is rounding
_NEAR = 1e-3  # in scaled units: a limit that is this near is taken to hold along a ray
_MOST_ROUNDS = 20  # of holding the limits that a ray would meet
_NOISE = 1e-12  # of a ray's largest entry
_RADIUS = 1e4  # times a variable's length: how far the certificate of infeasibility must reach
_BEYOND = 10.0  # times the largest finite limit: where a ray is tested
_NEGLIGIBLE = 1e-6  # of the weighted violation: a state or constraint with no more of it has no part in the conflict


class Verdicts(Shared):
    """Both methods judge the differentiated point with its multipliers."""

    _program: Program
    _point: Point
    _duals: Duals
    _check: KKTCheck
    _sizes: Sizes
    _free: Array  # for each row, 1 if a ray may change it
    _shares: Array  # of each state, control and constraint in the weighted violation

    def __init__(self, program: Program, point: Point, duals: Duals, check: KKTCheck, sizes: Sizes) -> None:
        self._program, self._point, self._duals, self._check = program, point, duals, check
        self._free = np.zeros(program.layout.n_rows)
        self._sizes, self._shares = sizes, np.zeros(program.scales.quantities.size)

    @rare_kernel
    def is_unbounded(self, tolerance: float, first_cost: float, seen_feasible: bool) -> bool:
        """There is a feasible point, and the cost falls from its first value as variables pass every finite limit."""
        check, point, scales, nz = self._check, self._point, self._program.scales, self._program.layout.nz
        if check.judge(tolerance, 0.0).error <= tolerance or not (seen_feasible or self._is_feasible()):
            return False
        check.estimate(tolerance, 0.0)
        step, y, ceiling = check.decrement.step, point.y, first_cost / scales.cost
        runs, braked = False, 0.0
        for i in range(y.size):
            growth = abs(y[i]) * scales.variables[i % nz] / self._infinity(i % nz)
            runs |= growth >= 1.0 and step[i] / y[i] >= _RUNAWAY
            braked += max(check.decrement.diagonal[i], 0.0) * step[i] ** 2 if growth < _BEHIND else 0.0
        # The step does not count if it is ended by the curvature of variables that have stayed behind.
        if runs and braked < check.gap and self._has_fallen(ceiling) and self._is_feasible():
            return True
        # Downhill; or else further along the way that the iterates have come.
        return (self._find_ray(-1.0, point.gradient, _NEAR) and self._is_ray(step, ceiling)) or (
            self._find_ray(1.0, y, 0.0) and self._is_ray(step, ceiling)
        )

    def _is_feasible(self) -> bool:
        """Roughly. Far out, a mean slope times a range can dwarf the terms that the dynamics have at any one stage."""
        point, matrix, terms, nz = self._point, self._point.dynamics, self._shares, self._program.layout.nz
        feasible, size = self._check.miss()[0] <= _ROUGHLY, matrix.stage_size
        terms[:nz] = self._check.movement
        for i in range(size * matrix.horizon):
            row, y = matrix.entries[0, i % size], point.y[i // size * nz + matrix.entries[1, i % size]]
            terms[row] = max(terms[row], abs(matrix.data[i % size if matrix.uniform else i] * y))
        for i in range(point.defects.size):
            feasible &= abs(point.defects[i]) <= _ROUGHLY * terms[i % point.layout.nx]
        return feasible

    def _has_fallen(self, ceiling: float) -> bool:
        return self._point.cost + _ROUGHLY * self._check.extents.terms < ceiling

    def _find_ray(self, sign: float, heading: Array, reach: float) -> bool:
        """The heading along the linearised equalities, holding what curves and each limit that it meets."""
        decrement, rows, lower, upper = (
            self._check.decrement,
            self._point.rows,
            self._program.lower,
            self._program.upper,
        )
        free, changes, step = self._free, decrement.system.weights, decrement.step
        for i in range(rows.size):
            near = min(rows[i] - lower[i], upper[i] - rows[i]) < reach
            free[i] = not (near or upper[i] - lower[i] < math.inf or (i < step.size and decrement.diagonal[i] > 0.0))
        for _ in range(_MOST_ROUNDS):
            if not decrement.project(sign, heading, free):
                return False
            noise, blocked = _NOISE * largest(step), False
            for i in range(step.size):
                step[i] *= free[i] and abs(step[i]) > noise
            changes[: step.size], changes[step.size :] = step, 0.0
            self._point.jacobian.add_product(step, changes[step.size :])
            for i in range(rows.size):
                if free[i] and abs(changes[i]) > noise and math.isfinite(upper[i] if changes[i] > 0.0 else lower[i]):
                    free[i], blocked = 0.0, True
            if not blocked:
                return largest(step) > _LEAST_RAY * largest(heading)
        return False

    def _infinity(self, j: int) -> float:
        return max(INFINITE_LIMIT, _DIVERGED * self._sizes.first[j])

    def _is_ray(self, step: Array, ceiling: float) -> bool:
        """Whether the model is still feasible far along the step, with a cost that has fallen and still falls."""
        alpha, scales = math.inf, self._program.scales.variables
        for i in range(step.size):
            j = i % scales.size
            alpha = min(alpha, _BEYOND * self._infinity(j) / (abs(step[i]) * scales[j])) if step[i] else alpha
        point, kept, cost = self._point, self._check.decrement.residual, self._point.cost
        kept[:] = point.y
        add_multiple(point.y, alpha, step)
        holds = self._program.explore(point) and self._is_feasible() and self._has_fallen(ceiling)
        holds = holds and point.cost - cost < _RUNAWAY * alpha * dot(point.gradient, step) < 0.0
        point.y[:] = kept
        self._program.differentiate(point)
        self._check.miss()
        return holds

    @rare_kernel
    def is_infeasible(self, tolerance: float) -> bool:
        """Farkas' lemma: the violations, weighted by the multipliers, sum to more than any step could remove.

        Each variable may move to its bounds, to the least value of its curvature, or by `_RADIUS` lengths.
        """
        if self._check.miss()[0] <= tolerance or not all_finite(self._duals.data):
            return False
        # Any weights make a proof. A row that holds may be a link in it, or may only bring the noise of its multiplier.
        return self._is_proof(self._weigh_violations(0.0)) or self._is_proof(self._weigh_violations(_NEGLIGIBLE))

    def _is_proof(self, margin: float) -> bool:
        check, decrement, point, program = self._check, self._check.decrement, self._point, self._program
        slopes, layout = decrement.residual, program.layout
        slopes.fill(0.0)  # ∇L without ∇J, whose rounding may be far larger
        point._add_constraint_terms(decrement.duals, slopes)
        check.terms.of_gradient(slopes[:0], decrement.duals, decrement.sizes)
        decrement.read_hessian(0.0)
        left = margin
        for i in range(slopes.size):
            j, slope = i % layout.nz, slopes[i]
            if decrement.sizes[j]:
                # At this length, the terms of its slopes would remove the violation if they did not cancel.
                way = _RADIUS * max(check.movement[j], margin / (decrement.sizes[j] * layout.horizon))
                way = min(way, point.y[i] - program.lower[i] if slope > 0.0 else program.upper[i] - point.y[i])
                bend = decrement.diagonal[i]
                if -bend * way > abs(slope) > decrement.sizes[j] / 2:
                    return False  # nothing opposes this slope, and it steepens on the way
                left -= abs(slope) * (min(way, abs(slope) / bend) if bend > 0.0 else way)
        return left > 0.0

    def _weigh_violations(self, negligible: float) -> float:
        """Put the multipliers of the rows in conflict in the decrement's. Returns λᵀ(f − x⁺) + νᵀ(c − limit)."""
        point, own, shares, layout = self._point, self._check.decrement.duals, self._shares, self._program.layout
        own.data[:], own.bounds[:], shares[:] = self._duals.data, 0.0, 0.0
        for i in range(point.defects.size):
            shares[i % layout.nx] += own.dynamics[i] * point.defects[i]
        for i in range(layout.n_variables, layout.n_rows):
            excess = point.rows[i] - (self._program.upper[i] if own.rows[i] > 0.0 else self._program.lower[i])
            own.rows[i] = own.rows[i] if math.isfinite(excess) else 0.0
            shares[layout.column(i)] += own.rows[i] * excess if own.rows[i] else 0.0
        least, margin = negligible * largest(shares), 0.0
        for i in range(own.data.size):
            if abs(shares[i % layout.nx if i < layout.n_dynamics else layout.column(i - layout.n_dynamics)]) < least:
                own.data[i] = 0.0
        for share in shares:
            margin += share if abs(share) >= least else 0.0
        return margin
