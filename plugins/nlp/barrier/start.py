"""The starting point, with its slacks and multipliers."""

import math

import numpy as np

from docpcore.plugin import Array, Point, Program, Run
from docpnative.arrays import Array2, Places
from docpnative.jit import kernel

from ...shared.interior.kernels import DW, DZ, LIMIT, SIGN, W, Z
from ...shared.interior.primal_dual import PrimalDual

_FIRST_MULTIPLIER = 10.0  # at most, in units of the cost's gradient


def move_inside(program: Program, point: Point, push: float) -> bool:
    """Move the variables off their bounds, and differentiate. Less far, if the model is not defined there."""
    start = point.y.copy()
    for share in (push, 1e-2 * push, 1e-4 * push):
        if not _push(start, program.lower, program.upper, share, point.y) and share == push:
            return True
        if program.differentiate(point):
            return True
    return False


def start_cold(newton: PrimalDual, run: Run, push: float, mu: float, unit: float) -> None:
    """Slacks and multipliers for a point inside its bounds. No product w·z is above μ."""
    _cold_slacks(newton.table, newton.index, newton.bound_count, run.point.rows, push, mu, _FIRST_MULTIPLIER * unit)
    newton.write_multipliers(run.duals)


def start_warm(newton: PrimalDual, program: Program, run: Run, push: float) -> float | None:
    """Centre an earlier solution at a μ that matches its KKT error. Returns μ, or None at a NaN."""
    point = run.point
    share = min(max(1e-2 * run.residuals.error, 0.05 * run.tolerance), 1e-3)
    newton.center(point.rows, run.duals, share * run.cost_scale, min(math.sqrt(share), push))
    moved = _match_bounds(newton.table, newton.index, newton.bound_count, program.lower, program.upper, point.y)
    return share * run.cost_scale if not moved or program.differentiate(point) else None


@kernel
def _push(y: Array, lower: Array, upper: Array, share: float, out: Array) -> bool:
    moved = False
    for i in range(y.size):
        low, high = lower[i], upper[i]
        out[i] = y[i]
        if low > -np.inf:
            out[i] = max(out[i], low + share * min(max(1.0, abs(low)), high - low))
        if high < np.inf:
            out[i] = min(out[i], high - share * min(max(1.0, abs(high)), high - low))
        moved |= out[i] != y[i]
    return moved


@kernel
def _cold_slacks(table: Array2, index: Places, bounds: int, rows: Array, push: float, product: float, z: float) -> None:
    for i in range(index.size):
        room, size = table[SIGN, i] * (rows[index[i]] - table[LIMIT, i]), abs(table[LIMIT, i])
        table[W, i] = max(abs(room), 1e-15 * size + 1e-300 if i < bounds else push * max(1.0, size))
        table[Z, i] = min(z, product / table[W, i])
        table[DW, i] = table[DZ, i] = 0.0


@kernel
def _match_bounds(table: Array2, index: Places, bounds: int, lower: Array, upper: Array, y: Array) -> bool:
    """Move each variable until its gap is its slack, or a quarter of its range; then make the slacks the gaps."""
    sign, limit, w, moved = table[SIGN], table[LIMIT], table[W], False
    for i in range(bounds):
        row = index[i]
        wanted = min(w[i], 0.25 * (upper[row] - lower[row]))
        if sign[i] * (y[row] - limit[i]) < wanted:
            y[row], moved = limit[i] + sign[i] * wanted, True
    for i in range(bounds):
        w[i] = max(sign[i] * (y[index[i]] - limit[i]), min(w[i], 1e-15 * abs(limit[i])))
    return moved
