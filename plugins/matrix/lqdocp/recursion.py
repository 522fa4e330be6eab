"""The recursion over the horizon: runs of plain stages between fronts, and iterative refinement.

`tables` has the bound generated loops, in the order of `generated.LOOPS`, unless `dense` is given.
"""

import numpy as np

from docpcore.plugin import Array, Indices
from docpnative.jit import routine
from docpnative.machine import rebind, run
from docpnative.vectors import add_multiple, largest

from . import blocked
from .blocked import Dense
from .data import CORRECT, PLAIN_FROM, ROWS_IN, ROWS_OUT, WRONG, Blocks, Fronts
from .fronts import cheapest_control, factor_front, sweep_back, sweep_forward
from .stage import equality_row, subtract_hessian_product

_NOT_PLAIN = -1


@routine
def factor(b: Blocks, fronts: Fronts, tables: Indices, dense: Dense | None, used: Indices) -> int:
    records, starts = fronts.records, fronts.starts
    cheapest = cheapest_control(b, fronts.work[2]) if starts[-1] > starts[1] else np.inf
    used[0] = used[1] = 0
    k, carried, excess = b.horizon, 0, 0
    while k >= -1:
        first = k + 1
        while carried == 0 and k < b.horizon and first > 0 and starts[first] == starts[first + 1]:
            first -= 1
        if first <= k:
            # Both ends of a run of plain stages record the other end.
            records[k + 1, PLAIN_FROM], records[first + 1, PLAIN_FROM] = first, k
            records[first + 1, ROWS_OUT] = 0
            failures = run(tables[0], first, k + 1) if dense is None else blocked.factor(b, dense, first, k + 1)
            if failures > 0.0:
                return WRONG
            k = first - 1
            continue
        records[k + 1, PLAIN_FROM], records[k + 1, ROWS_IN] = _NOT_PLAIN, carried
        outcome, more = factor_front(b, fronts, k, cheapest, used)
        if outcome != CORRECT:
            return outcome
        # Each row owes one negative eigenvalue; a carried row may already have paid it.
        carried, excess = records[k + 1, ROWS_OUT], excess + more
        if excess > carried or (carried == 0 and excess != 0):
            return WRONG
        k -= 1
    return CORRECT


@routine
def _point_to(table: Indices, place: int, vector: Array, n_variables: int) -> None:
    rebind(table, place, vector)
    rebind(table, place + 1, vector[n_variables:])


@routine
def _substitute(b: Blocks, fronts: Fronts, tables: Indices, dense: Dense | None, rhs: Array, out: Array) -> None:
    if dense is None:
        for sweep in (1, 2):
            _point_to(tables[sweep], 0, rhs, b.horizon * (b.nx + b.nu) + b.nx)
            _point_to(tables[sweep], 2, out, b.horizon * (b.nx + b.nu) + b.nx)
    k = b.horizon
    while k >= -1:
        first = fronts.records[k + 1, PLAIN_FROM]
        if first == _NOT_PLAIN:
            sweep_back(b, fronts, k, rhs, out)
            first = k
        elif dense is None:
            run(tables[1], first, k + 1)
        else:
            blocked.sweep_back(b, dense, first, k + 1, rhs, out)
        k = first - 1
    k += 1
    while k <= b.horizon:
        last = fronts.records[k + 1, PLAIN_FROM]
        if last == _NOT_PLAIN:
            sweep_forward(b, fronts, k, rhs, out)
            last = k
        elif dense is None:
            run(tables[2], k, last + 1)
        else:
            blocked.sweep_forward(b, dense, k, last + 1, rhs, out)
        k = last + 1


@routine
def _residual(
    b: Blocks, fronts: Fronts, tables: Indices, dense: Dense | None, rhs: Array, solution: Array, out: Array
) -> None:
    horizon, nx, nz = b.horizon, b.nx, b.nx + b.nu
    n = horizon * nz + nx
    if dense is None:
        _point_to(tables[3], 0, rhs, n)
        _point_to(tables[3], 2, out, n)
        _point_to(tables[3], 4, solution, n)
        run(tables[3], 0, horizon)
    else:
        blocked.residual(b, rhs, solution, out)
    for i in range(horizon * nz, n):
        out[i] = rhs[i]
    subtract_hessian_product(b, horizon, solution[horizon * nz :], out[horizon * nz :])
    for k in range(horizon):
        states, costates = out[(k + 1) * nz :], solution[n + k * nx :]
        for i in range(nx):
            states[i] += costates[i]
    row = fronts.work[2, 0]
    for e in range(fronts.starts[-1]):
        place, local, k = (n + horizon * nx + fronts.equalities[e, 0], fronts.equalities[e, 1], fronts.equalities[e, 2])
        multiplier = solution[place]
        out[place] = rhs[place] + (b.regularization[1] * multiplier if e >= fronts.starts[1] else 0.0)
        if local < nz:
            out[place] -= solution[k * nz + local]
            out[k * nz + local] -= multiplier
        else:
            equality_row(b, k, local, row)
            for j in range(nz if k < horizon else nx):
                out[place] -= row[j] * solution[k * nz + j]
                out[k * nz + j] -= row[j] * multiplier


@routine
def solve(
    b: Blocks,
    fronts: Fronts,
    tables: Indices,
    dense: Dense | None,
    scratch: Array,
    rhs: Array,
    out: Array,
    accuracy: float,
    max_refinements: int,
) -> None:
    _substitute(b, fronts, tables, dense, rhs, out)
    if accuracy == np.inf or max_refinements == 0:
        return
    residual, correction = scratch[0, : rhs.size], scratch[1, : rhs.size]
    target, before = accuracy * largest(rhs), np.inf
    for step in range(max_refinements + 1):
        _residual(b, fronts, tables, dense, rhs, out, residual)
        error = largest(residual)
        if error > before:  # the last correction did harm
            add_multiple(out, -1.0, correction)
        if not target < error < 0.5 * before or step == max_refinements:
            return
        _substitute(b, fronts, tables, dense, residual, correction)
        add_multiple(out, 1.0, correction)
        before = error
