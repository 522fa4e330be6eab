"""The one test of success: the first-order conditions, in units that follow the cost's scale.

docs/results.md gives the definitions and their reasons.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
from ._point import Duals, Point
from ._program import Program
from ._runtime import compiled

# A sum is trusted to this share of the sizes of its terms.
_ROUNDING = 32 * float(np.finfo(float).eps)
_PROBE_STEP = 1e-3


class Residuals(NamedTuple):
    """The scaled KKT residuals, which must all be within the tolerance, and the plain violation."""

    feasibility: float
    stationarity: float
    complementarity: float
    violation: float

    @property
    def error(self) -> float:
        return max(self.feasibility, self.stationarity, self.complementarity)


UNKNOWN = Residuals(np.inf, np.inf, np.inf, np.inf)


class KKTCheck:
    def __init__(self, program: Program) -> None:
        self._program = program
        layout = program.layout
        self._terms = np.zeros(layout.n_variables)
        self._sizes, self._guess_sizes = np.zeros(
            (2, layout.nz)
        )  # of each state and control, over the horizon
        self._row_sizes = np.zeros(max(layout.nz, layout.nc, layout.nc_final))
        self._probe: Point | None = None
        self._measure_sizes = compiled(_column_sizes)
        self._primal, self._dual = compiled(_primal_residuals), compiled(_dual_residuals)
        self.reset()

    def reset(self) -> None:
        self._curvature_unit = np.inf  # from the last probe
        self.cost_scale = 1.0  # the unit of the last dual residuals
        program = self._program
        self._measure_sizes(program.model.guess, self._guess_sizes)

    def measure(self, point: Point, duals: Duals, tolerance: float) -> Residuals:
        """The residuals of a differentiated point."""
        program, layout = self._program, self._program.layout
        a, c, terms = point.dynamics, point.jacobian, self._terms
        feasibility, violation, slope, sized_slope = self._primal(
            point.values, point.gradient, program.lower, program.upper, a.stages, a.entries,
            c.stages, c.final, c.entries, layout.nx, layout.nc, self._guess_sizes, self._sizes, self._row_sizes,
        )  # fmt: skip
        terms.fill(0.0)
        a.add_transposed_product(duals.dynamics, terms)
        if layout.n_constraints:
            c.add_transposed_product(duals.constraints, terms)
        arguments = (point.rows, point.gradient, terms, duals.costates, duals.rows, program.lower, program.upper, slope, sized_slope)  # fmt: skip
        unit = min(sized_slope, max(1.0, 1e-4 * sized_slope))
        stationarity, complementarity = self._dual(*arguments, unit or 1e-300)

        # Where the cost's slope vanishes with the residual, its curvature gives the unit.
        error = max(stationarity, complementarity) * (unit or 1e-300)
        reach = min(1e-4 * max(1.0, slope), 10 * tolerance * self._curvature_unit)
        if slope == 0 or (feasibility <= tolerance and tolerance * unit < error <= reach):
            curvature = self._curvature(point)
            self._curvature_unit = max(min(curvature, max(1.0, 1e-6 * curvature)), unit) or 1.0
            unit = self._curvature_unit
            stationarity, complementarity = self._dual(*arguments, unit)
        self.cost_scale = unit
        return Residuals(feasibility, stationarity, complementarity, violation)

    def _curvature(self, point: Point) -> float:
        """How much the cost's gradient changes over a unit step, from one nearby point."""
        program = self._program
        if self._probe is None:
            self._probe = program.new_point()
            signs = np.where(np.arange(point.y.size) % 2, -1.0, 1.0)
            self._direction = _PROBE_STEP * signs * (0.5 + np.arange(point.y.size) * 0.618 % 0.5)
        probe, n = self._probe, point.y.size
        lower, upper = program.lower[:n], program.upper[:n]
        sizes = np.where(
            self._guess_sizes > 0, np.clip(np.maximum(self._sizes, self._guess_sizes), 1e-6, 1.0), 1.0
        )
        sizes = np.resize(sizes, n)
        step = self._direction * np.maximum(sizes, np.abs(point.y))
        forward = point.y + step
        np.clip(
            np.where((forward < lower) | (forward > upper), point.y - step, forward),
            lower,
            upper,
            out=probe.y,
        )
        program.differentiate(probe)
        with np.errstate(all="ignore"):
            change = np.abs(probe.gradient - point.gradient)
        change[~np.isfinite(change) | (lower == upper)] = 0.0
        return float((change * sizes).max()) / _PROBE_STEP


def _column_sizes(y: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = 0.0
        for i in range(j, y.size, out.size):
            out[j] = max(out[j], abs(y[i]))


def _primal_residuals(
    values: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    a: Array,
    a_entries: NDArray[np.uint32],
    c: Array,
    c_final: Array,
    c_entries: NDArray[np.uint32],
    nx: int,
    nc: int,
    guess_sizes: Array,
    sizes: Array,
    row_sizes: Array,
) -> tuple[float, float, float, float]:
    """Scaled and plain violation, and the cost's largest slope along a variable that is not fixed.

    The last is that slope again, with each variable that stays below 1 measured in its own size.
    """
    horizon, nz, n = a.shape[0], sizes.size, gradient.size
    scaled = plain = slope = sized_slope = 0.0
    slopes = row_sizes
    for j in range(nz):
        sizes[j] = slopes[j] = 0.0
    for k in range(horizon + 1):
        z, g, low, high = values[k * nz :], gradient[k * nz :], lower[k * nz :], upper[k * nz :]
        for j in range(nz if k < horizon else nx):
            sizes[j] = max(sizes[j], abs(z[j]))
            slopes[j] = max(slopes[j], abs(g[j]) if low[j] < high[j] else 0.0)
    for j in range(nz):
        size = min(1.0, max(sizes[j], guess_sizes[j], 1e-6)) if guess_sizes[j] > 0.0 else 1.0
        slope, sized_slope = max(slope, slopes[j]), max(sized_slope, size * slopes[j])
    for i in range(n):
        excess = max(lower[i] - values[i], values[i] - upper[i])
        if excess > 0.0:
            plain, scaled = max(plain, excess), max(scaled, excess - _ROUNDING * abs(values[i]))

    for k in range(horizon):
        z, defects = values[k * nz :], values[lower.size + k * nx :]
        worst = 0.0
        for i in range(nx):
            plain = max(plain, abs(defects[i]))
            worst = max(worst, abs(defects[i]) / min(1.0, max(sizes[i], 1e-4)))
        if worst > scaled:
            for i in range(nx):
                row_sizes[i] = abs(z[nz + i])
            for e in range(a.shape[1]):
                row_sizes[a_entries[0, e]] += abs(a[k, e] * z[a_entries[1, e]])
            for i in range(nx):
                scaled = max(
                    scaled, (abs(defects[i]) - _ROUNDING * row_sizes[i]) / min(1.0, max(sizes[i], 1e-4))
                )

    for k in range(0 if nc else horizon, horizon + 1):
        first, z = n + k * nc, values[k * nz :]
        block, offset = (c[k], 0) if k < horizon else (c_final, c.shape[1])
        row_sizes[:] = 0.0
        for e in range(block.size):
            row_sizes[c_entries[0, offset + e]] += abs(block[e] * z[c_entries[1, offset + e]])
        for i in range(first, first + nc if k < horizon else lower.size):
            excess = max(lower[i] - values[i], values[i] - upper[i])
            plain = max(plain, excess)
            size = abs(values[i]) + row_sizes[i - first]
            scaled = max(scaled, (excess - _ROUNDING * size) / min(max(0.01 * size, 1.0), 100.0))
    return scaled, plain, slope, sized_slope


def _dual_residuals(
    rows: Array,
    gradient: Array,
    terms: Array,
    costates: Array,
    multipliers: Array,
    lower: Array,
    upper: Array,
    slope: float,
    sized_slope: float,
    unit: float,
) -> tuple[float, float]:
    """Stationarity and complementarity; `terms` is Aᵀλ + Cᵀν."""
    (horizon, nx), n = costates.shape, gradient.size
    nz = (n - nx) // horizon
    stationarity = complementarity = total = 0.0
    for k in range(horizon + 1):
        for j in range(nz if k < horizon else nx):
            i = k * nz + j
            costate = costates[k - 1, j] if k > 0 and j < nx else 0.0
            residual = abs(gradient[i] + terms[i] + multipliers[i] - costate)
            total += residual
            if residual > stationarity * unit:
                size = abs(gradient[i]) + abs(terms[i]) + abs(multipliers[i]) + abs(costate)
                # Huge multipliers that cancel must not hide a residual.
                residual -= min(_ROUNDING * size, 1e-5 * max(slope, unit))
                stationarity = max(stationarity, residual / max(unit, min(size, slope)))
    for i in range(rows.size):
        size = abs(multipliers[i])
        total += size
        gap = upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
        gap = min(gap, 1.0 + abs(rows[i]))
        if size * gap > complementarity * unit and lower[i] < upper[i]:
            gap -= _ROUNDING * (1.0 + abs(rows[i]))
            complementarity = max(complementarity, size * gap / max(unit, min(size, sized_slope)))
    if not total < np.inf:
        return np.inf, np.inf
    return stationarity, complementarity
