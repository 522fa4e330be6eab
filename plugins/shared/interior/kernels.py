"""Loops over the inequalities. Each finite side of a row r that is no equality is one of them:

    sign · (r − limit) − w = p,        w > 0,  z > 0,        ν = −Σ sign · z

with the slack w, the multiplier z and the residual p. `table` has a column for each, and `index`
gives its row. The bounds come before the constraints.
"""

import math

import numpy as np

from docpcore.native import (
    Array2,
    Places,
    from_bits,
    inline,
    routine,
    scalar_kernel,
    to_bits,
    vector_kernel,
    vector_routine,
)
from docpcore.plugin import Array, Indices

# The rows of `table`. INVERSE is 1/(w + δz), and TARGET is the aim for the product w·z.
SIGN, LIMIT, W, Z, P, INVERSE, TARGET, DW, DZ = range(9)
TABLE_ROWS = 9

_MANTISSA, _EXPONENT_OF_ONE = (1 << 52) - 1, 1023 << 52


@routine
def classify(lower: Array, upper: Array, n: int, index: Places, equalities: Indices) -> tuple[int, int, int]:
    """List the rows. Returns the numbers of inequalities, of those that are bounds, and of equalities."""
    count = bounds = fixed = 0
    for row in range(lower.size):
        if lower[row] == upper[row]:
            equalities[fixed] = row
            fixed += 1
        else:
            index[count] = row
            count += lower[row] > -np.inf
            index[count] = row
            count += upper[row] < np.inf
        if row < n:
            bounds = count
    return count, bounds, fixed


@routine
def read_limits(table: Array2, index: Places, lower: Array, upper: Array) -> None:
    for i in range(index.size):
        row = index[i]
        is_upper = lower[row] == -np.inf or (i > 0 and index[i - 1] == row)
        table[SIGN, i] = -1.0 if is_upper else 1.0
        table[LIMIT, i] = upper[row] if is_upper else lower[row]


@scalar_kernel
def write_multipliers(table: Array2, index: Places, multipliers: Array) -> None:
    sign, z, last_row, last = table[SIGN], table[Z], -1, 0.0
    for i in range(index.size):
        row, own = index[i], -sign[i] * z[i]
        multipliers[row], last_row, last = own + last * (row == last_row), row, own


@vector_routine
def linearize(table: Array2, index: Places, rows: Array, delta: float, weights: Array) -> tuple[float, float, float]:
    """Set p and the weights z/(w + δz). Returns max |p|, Σ w·z and max w·z."""
    sign, limit, w, z, p, inverse = table[SIGN], table[LIMIT], table[W], table[Z], table[P], table[INVERSE]
    for i in range(index.size):
        p[i] = rows[index[i]]
    worst, top, gap = 0, 0, 0.0
    for i in range(index.size):
        p[i] = sign[i] * (p[i] - limit[i]) - w[i]
        inverse[i] = 1.0 / (w[i] + delta * z[i])
        gap += w[i] * z[i]
        worst, top = max(worst, to_bits(abs(p[i]))), max(top, to_bits(w[i] * z[i]))
    weights.fill(0.0)
    for i in range(index.size):
        weights[index[i]] += z[i] * inverse[i]
    return from_bits(worst), gap, from_bits(top)


@vector_routine
def residuals(
    values: Array, gradient: Array, terms: Array, duals: Array, lower: Array, equalities: Indices, nx: int, out: Array
) -> tuple[float, float, float]:
    """out = −(∇L, defects, equalities' residuals). `terms` is Aᵀλ + Cᵀν.

    Returns the largest dual residual, primal residual, and term of ∇L.
    """
    n, count = gradient.size, values.size - lower.size
    horizon, bounds, defects, dynamics = count // nx, duals[count:], values[lower.size :], out[n:]
    nz = (n - nx) // horizon
    dual = primal = size = 0
    for i in range(n):
        out[i] = -(gradient[i] + terms[i] + bounds[i])
        size = max(size, to_bits(abs(gradient[i]) + abs(terms[i]) + abs(bounds[i])))
    for j in range(nx):
        states, costates = out[nz + j :], duals[j:]
        for k in range(horizon):
            states[k * nz] += costates[k * nx]
    for i in range(n):
        dual = max(dual, to_bits(abs(out[i])))
    for i in range(count):
        dynamics[i] = -defects[i]
        primal = max(primal, to_bits(abs(defects[i])))
    for e in range(equalities.size):
        dynamics[count + e] = lower[equalities[e]] - values[equalities[e]]
        primal = max(primal, to_bits(abs(dynamics[count + e])))
    return from_bits(dual), from_bits(primal), from_bits(size)


@vector_routine
def right_side(
    table: Array2, index: Places, bounds: int, mu: float, second: float, base: Array, rhs: Array, forces: Array, n: int
) -> None:
    """rhs = base + Σ sign · (target − z(w + p))/(w + δz); the constraints' share goes to `forces`.

    The target becomes μ − second · Δw·Δz, from the last direction. A negative μ keeps it.
    """
    sign, w, z, p, inverse = table[SIGN], table[W], table[Z], table[P], table[INVERSE]
    target, dw, dz = table[TARGET], table[DW], table[DZ]
    for i in range(index.size):
        kept, product = target[i], second * dw[i] * dz[i]
        target[i] = aim = kept if mu < 0.0 else mu - product if second else mu
        dz[i] = (aim - z[i] * (w[i] + p[i])) * inverse[i]
    rhs[:] = base
    for i in range(bounds):
        rhs[index[i]] += sign[i] * dz[i]
    forces.fill(0.0)
    for i in range(bounds, index.size):
        forces[index[i] - n] += sign[i] * dz[i]


@inline
def gather(index: Places, bounds: int, variables: Array, constraints: Array, n: int, out: Array) -> None:
    for i in range(bounds):
        out[i] = variables[index[i]]
    for i in range(bounds, index.size):
        out[i] = constraints[index[i] - n]


@vector_routine
def recover(
    table: Array2, index: Places, bounds: int, step: Array, changes: Array, n: int, delta: float
) -> tuple[float, float, float, float, float, float]:
    """Δw and Δz, from the step and the constraints' `changes`. Returns the fields of `Direction`."""
    sign, w, z, p, inverse = table[SIGN], table[W], table[Z], table[P], table[INVERSE]
    dw, dz = table[DW], table[DZ]
    gather(index, bounds, step, changes, n, dw)
    primal, dual, dw_z, w_dz, dw_dz, relative = 0, 0, 0.0, 0.0, 0.0, 0.0
    for i in range(index.size):
        change = sign[i] * dw[i]
        dz[i] -= z[i] * inverse[i] * change
        dw[i] = change + p[i] + delta * dz[i]
        reciprocal = 1.0 / (w[i] * z[i])
        primal = max(primal, to_bits(-dw[i] * z[i] * reciprocal))
        dual = max(dual, to_bits(-dz[i] * w[i] * reciprocal))
        dw_z += dw[i] * z[i]
        w_dz += w[i] * dz[i]
        dw_dz += dw[i] * dz[i]
        relative += dw[i] * z[i] * reciprocal
    return 1.0 / from_bits(primal), 1.0 / from_bits(dual), dw_z, w_dz, dw_dz, relative


@vector_routine
def advance(
    table: Array2, index: Places, equalities: Indices, step: Array, primal: float, dual: float, n: int, duals: Array
) -> None:
    """Move w and the equalities' multipliers by `primal`, and z by `dual`."""
    w, z, dw, dz = table[W], table[Z], table[DW], table[DZ]
    for i in range(index.size):
        w[i] += primal * dw[i]
        z[i] += dual * dz[i]
    count, changes = step.size - n - equalities.size, step[n:]
    for i in range(count):
        duals[i] += primal * changes[i]
    for e in range(equalities.size):
        duals[count + equalities[e]] += primal * changes[count + e]
    write_multipliers(table, index, duals[count:])


@vector_routine
def least_product(table: Array2, primal: float, dual: float) -> float:
    """The least w·z after a step."""
    w, z, dw, dz = table[W], table[Z], table[DW], table[DZ]
    least = to_bits(np.inf)
    for i in range(w.size):
        least = min(least, to_bits((w[i] + primal * dw[i]) * (z[i] + dual * dz[i])))
    return from_bits(least)


@vector_kernel
def log_sum(w: Array) -> float:
    """Σ log w, for w > 0: add the exponents, and multiply the mantissas in runs that cannot overflow."""
    total, exponents = 0.0, 0
    for start in range(0, w.size, 1000):
        run, product = w[start : start + 1000], 1.0
        for i in range(run.size):
            bits = to_bits(run[i])
            exponents += (bits >> 52) - 1023
            product *= from_bits((bits & _MANTISSA) | _EXPONENT_OF_ONE)
        total += math.log(product)
    return total + exponents * math.log(2.0)


@routine
def center(table: Array2, index: Places, rows: Array, multipliers: Array, mu: float, least: float) -> None:
    """Start from `rows` and their multipliers, raising w or z so that each product is at least μ.

    A slack is raised no further than `least`.
    """
    for i in range(index.size):
        sign = table[SIGN, i]
        w, z = sign * (rows[index[i]] - table[LIMIT, i]), max(-sign * multipliers[index[i]], 0.0)
        table[W, i] = w = max(w, mu / z if z * least > mu else least)
        table[Z, i] = max(z, mu / w)
        table[DW, i] = table[DZ, i] = 0.0


@routine
def keep_limited(multipliers: Array, lower: Array, upper: Array) -> None:
    """Zero the multipliers of rows without a limit, which an estimate may have."""
    for row in range(lower.size):
        if lower[row] == -np.inf and upper[row] == np.inf:
            multipliers[row] = 0.0
