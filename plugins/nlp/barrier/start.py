"""The first slacks and multipliers."""

import math

from docpcore.native import Array2, Places, routine
from docpcore.plugin import Array, Program, Run

from ...shared.interior.kernels import DW, DZ, LIMIT, SIGN, W, Z
from ...shared.interior.primal_dual import PrimalDual
from .constants import C

_LEAST_GAP = 1e-15  # of a limit: rounding may leave a variable on it


@routine
def start_cold(newton: PrimalDual, run: Run, push: float, mu: float) -> None:
    """For a point inside its bounds. No product w·z is above μ."""
    run.duals.data.fill(0.0)
    _cold_slacks(newton.table, newton.index, newton.bound_count, run.point.rows, push, mu, C.first_multiplier)
    newton.write_multipliers(run.duals)


@routine
def start_warm(newton: PrimalDual, program: Program, run: Run, push: float) -> float:
    """Centre an earlier iterate at a μ that matches its KKT error. Returns μ, or NaN where the model is undefined."""
    point, resumed = run.point, run.reports > 1  # a paused solve goes on at the μ that it had
    share = min(max(0.0 if resumed else C.warm_mu * run.residuals.error, C.least_mu * run.tolerance), C.most_warm_mu)
    share = max(share, _mean_product(newton.table, newton.index, point.rows, run.duals.rows) / run.cost_scale)
    newton.center(point.rows, run.duals, share * run.cost_scale, min(math.sqrt(share), push))
    moved = _match_bounds(newton.table, newton.index, newton.bound_count, program.lower, program.upper, point.y)
    return share * run.cost_scale if not moved or program.differentiate(point) else math.nan


@routine
def _cold_slacks(table: Array2, index: Places, bounds: int, rows: Array, push: float, product: float, z: float) -> None:
    for i in range(index.size):
        room = table[SIGN, i] * (rows[index[i]] - table[LIMIT, i])
        table[W, i] = max(abs(room), _LEAST_GAP * (abs(table[LIMIT, i]) + _LEAST_GAP) if i < bounds else push)
        table[Z, i] = min(z, product / table[W, i])
        table[DW, i] = table[DZ, i] = 0.0


@routine
def _match_bounds(table: Array2, index: Places, bounds: int, lower: Array, upper: Array, y: Array) -> bool:
    """Move each variable until its gap is its slack, or a quarter of its range; then make the slacks the gaps."""
    sign, limit, w, moved = table[SIGN], table[LIMIT], table[W], False
    for i in range(bounds):
        row = index[i]
        wanted = min(w[i], (upper[row] - lower[row]) / 4)
        if sign[i] * (y[row] - limit[i]) < wanted:
            y[row], moved = limit[i] + sign[i] * wanted, True
    for i in range(bounds):
        w[i] = max(sign[i] * (y[index[i]] - limit[i]), min(w[i], _LEAST_GAP * abs(limit[i])))
    return moved


@routine
def _mean_product(table: Array2, index: Places, rows: Array, multipliers: Array) -> float:
    total = 0.0
    for i in range(index.size):
        sign, row = table[SIGN, i], index[i]
        total += max(sign * (rows[row] - table[LIMIT, i]), 0.0) * max(-sign * multipliers[row], 0.0)
    return total / max(index.size, 1)
