"""The loops of the KKT check."""

import numpy as np

from ..data.arrays import Array
from ..data.loops import Array2, CoreLoop, Entries

# A sum is trusted to this share of the sizes of its terms.
_ROUNDING = 32 * float(np.finfo(float).eps)
_PROBE_STEP = 1e-3


@CoreLoop
def stated_sizes(y: Array, lower: Array, upper: Array, out: Array) -> None:
    """Each state's and control's size in the guess, or if that is 0 in its finite bounds. Any size from 1 is as 1."""
    for j in range(out.size):
        out[j] = 0.0
        for i in range(j, y.size, out.size):
            out[j] = max(out[j], abs(y[i]))
            if out[j] >= 1.0:
                break
        for i in range(j, y.size if out[j] == 0.0 else 0, out.size):
            out[j] = max(out[j], -lower[i] if lower[i] > -np.inf else 0.0, upper[i] if upper[i] < np.inf else 0.0)
            if out[j] >= 1.0:
                break


@CoreLoop
def primal_residuals(
    values: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    a: Array2,
    a_entries: Entries,
    c: Array2,
    c_final: Array,
    c_entries: Entries,
    nx: int,
    nc: int,
    columns: Array2,
    work: Array2,
) -> tuple[float, float, float, float]:
    """Scaled and plain violation, and the cost's largest slope along a variable that is not fixed.

    The last is that slope again, with each variable that stays below 1 measured in its own size.
    """
    given_sizes, sizes, units, defect_units = columns[0], columns[1], columns[2], columns[3]
    horizon, nz, n = a.shape[0], sizes.size, gradient.size
    scaled = plain = slope = sized_slope = 0.0
    slopes, row_sizes, row_slopes = work[0], work[0], work[1]
    for j in range(nz):
        sizes[j] = slopes[j] = 0.0
    for k in range(horizon + 1):
        z, g, low, high = values[k * nz :], gradient[k * nz :], lower[k * nz :], upper[k * nz :]
        for j in range(nz if k < horizon else nx):
            sizes[j] = max(sizes[j], abs(z[j]))
            slopes[j] = max(slopes[j], abs(g[j]) if low[j] < high[j] else 0.0)
    most_stated = 0.0
    for j in range(nz):
        most_stated = max(most_stated, given_sizes[j])
    for j in range(nz):
        # With no stated size, a variable counts as small only as far as the others, or a steep slope, suggest.
        stated = given_sizes[j] or min((sizes[j] and most_stated) or 1.0, 1.0 / max(slopes[j], 1.0))
        units[j] = min(1.0, max(sizes[j], stated, 1e-6))
        slope, sized_slope = max(slope, slopes[j]), max(sized_slope, units[j] * slopes[j])
    for i in range(n):
        excess = max(lower[i] - values[i], values[i] - upper[i])
        if excess > 0.0:
            plain = max(plain, excess)
            scaled = max(scaled, (excess - _ROUNDING * abs(values[i])) / max(units[i % nz], 1e-4))

    for i in range(nx):
        defect_units[i] = min(max(sizes[i], 1e-4), max(1.0, min(1e-4 * sizes[i], 100.0)))
    for k in range(horizon):
        z, defects = values[k * nz :], values[lower.size + k * nx :]
        worst = 0.0
        for i in range(nx):
            plain = max(plain, abs(defects[i]))
            worst = max(worst, abs(defects[i]) / defect_units[i])
        if worst > scaled:
            for i in range(nx):
                row_sizes[i] = abs(z[nz + i])
            for e in range(a.shape[1]):
                row_sizes[a_entries[0, e]] += abs(a[k, e] * z[a_entries[1, e]])
            for i in range(nx):
                scaled = max(scaled, (abs(defects[i]) - _ROUNDING * row_sizes[i]) / defect_units[i])

    for k in range(0 if nc else horizon, horizon + 1):
        first, z = n + k * nc, values[k * nz :]
        block, offset = (c[k], 0) if k < horizon else (c_final, c.shape[1])
        row_sizes[:], row_slopes[:] = 0.0, 0.0
        for e in range(block.size):
            row, j = c_entries[0, offset + e], c_entries[1, offset + e]
            row_sizes[row] += abs(block[e] * z[j])
            row_slopes[row] += abs(block[e]) * units[j]
        for i in range(first, first + nc if k < horizon else lower.size):
            excess = max(lower[i] - values[i], values[i] - upper[i])
            plain = max(plain, excess)
            size = abs(values[i]) + row_sizes[i - first]
            row_unit = max(min(max(size + row_slopes[i - first], 1e-4), 1.0), min(0.01 * size, 100.0))
            scaled = max(scaled, (excess - _ROUNDING * size) / row_unit)
    return scaled, plain, slope, sized_slope


@CoreLoop
def dual_residuals(
    rows: Array,
    gradient: Array,
    terms: Array,
    costates: Array2,
    multipliers: Array,
    lower: Array,
    upper: Array,
    units: Array,
    shares: Array,
    slope: float,
    sized_slope: float,
    unit: float,
) -> tuple[float, float]:
    """Stationarity and complementarity; `terms` is Aᵀλ + Cᵀν, and is left zero.

    `shares` scales the unit of stationarity for each state and control.
    """
    (horizon, nx), n = costates.shape, gradient.size
    nz = (n - nx) // horizon
    stationarity = complementarity = total = 0.0
    for k in range(horizon + 1):
        for j in range(nz if k < horizon else nx):
            i = k * nz + j
            costate = costates[k - 1, j] if k > 0 and j < nx else 0.0
            residual = abs(gradient[i] + terms[i] + multipliers[i] - costate)
            total += residual
            if residual > stationarity * unit * shares[j]:
                size = abs(gradient[i]) + abs(terms[i]) + abs(multipliers[i]) + abs(costate)
                # Huge multipliers that cancel must not hide a residual.
                residual -= min(_ROUNDING * size, 1e-5 * max(slope, unit))
                stationarity = max(stationarity, residual / max(unit * shares[j], min(size, slope)))
    for i in range(rows.size):
        size = abs(multipliers[i])
        total += size
        gap = upper[i] - rows[i] if multipliers[i] > 0.0 else rows[i] - lower[i]
        gap = min(gap, 1.0 + abs(rows[i]))
        if size * gap > complementarity * unit and lower[i] < upper[i]:
            gap -= _ROUNDING * (1.0 + abs(rows[i]))
            natural = size * units[i % nz] if i < n else size
            complementarity = max(complementarity, size * gap / max(unit, min(natural, sized_slope)))
    for i in range(n):
        terms[i] = 0.0
    if not total < np.inf:
        return np.inf, np.inf
    return stationarity, complementarity


@CoreLoop
def place_probe(y: Array, lower: Array, upper: Array, units: Array, out: Array) -> None:
    """A point near y within the bounds, in a direction that no cost is likely to ignore."""
    for i in range(y.size):
        step = _PROBE_STEP * max(units[i % units.size], abs(y[i])) * (0.5 + i * 0.618 % 0.5) * (1 - i % 2 * 2)
        out[i] = min(max(y[i] + step if lower[i] <= y[i] + step <= upper[i] else y[i] - step, lower[i]), upper[i])


@CoreLoop
def curvatures(gradient: Array, probed: Array, lower: Array, upper: Array, columns: Array2, out: Array) -> float:
    """How much the cost's gradient changes over a unit step, for each state and control, and at most."""
    given_sizes, sizes, units, largest = columns[0], columns[1], columns[2], 0.0
    for j in range(out.size):
        out[j] = 0.0
        for i in range(j, gradient.size, out.size):
            change = abs(probed[i] - gradient[i]) * units[j] / _PROBE_STEP
            if lower[i] < upper[i] and out[j] < change < np.inf:
                out[j] = change
        if given_sizes[j] == 0.0 and out[j] > 1e6 and sizes[j] < units[j]:  # as for a steep slope
            out[j] = max(1e6, out[j] * (sizes[j] / units[j]) ** 2)
        largest = max(largest, out[j])
    return largest
