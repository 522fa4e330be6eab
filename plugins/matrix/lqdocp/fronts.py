"""Stages with equalities: assemble the saddle matrix over (x, u, own rows, carried rows), and sweep.

A front's share of `floats` is its carried rows [E, −S], the vector of a solve, the inverse pivots,
and the steps. Its share of `integers` is the indices of the carried rows, and then the pivots.
"""

import numpy as np

from docpcore.native import add_multiple, dot, inline, matrix_view, routine
from docpcore.plugin import Array, Indices

from .data import CORRECT, FLOATS_AT, INTEGERS_AT, OUT_OF_ROOM, ROWS_IN, ROWS_OUT, STEPS, WRONG, Blocks, Fronts
from .elimination import CANCELLATION, CONTROL, DONE, KEPT, ROW, eliminate
from .stage import add_hessian, equality_row

# How far a row's weight may pass that of the cheapest control: half the digits, which refinement regains.
_GROWTH = 1e8


@routine
def _sizes(b: Blocks, fronts: Fronts, k: int) -> tuple[int, int, int]:
    """The numbers of variables, of own rows, and of all unknowns in the front of stage k (−1 for x⁰)."""
    width = b.nx + b.nu if 0 <= k < b.horizon else b.nx
    own = fronts.starts[k + 2] - fronts.starts[k + 1] if k >= 0 else 0
    return width, own, width + own + fronts.records[k + 1, ROWS_IN]


@inline
def _carried(fronts: Fronts, k: int, nx: int) -> Array:
    count = fronts.records[k + 1, ROWS_OUT]
    return matrix_view(fronts.floats, fronts.records[k + 1, FLOATS_AT], count, nx + count)


@inline
def _factors(fronts: Fronts, k: int, nx: int, width: int, n: int) -> tuple[Array, Indices]:
    """Rows of: the vector, two of inverse pivots, the steps. And the pivots."""
    record, rows = fronts.records[k + 1], n - width
    start = record[FLOATS_AT] + rows * (nx + rows)
    return matrix_view(fronts.floats, start, 3 + n + rows, n), fronts.integers[record[INTEGERS_AT] + rows :]


@routine
def cheapest_control(b: Blocks, work: Array) -> float:
    """The least cost over the horizon of moving the state by one unit in one step."""
    nx, nz, count, least = b.nx, b.nx + b.nu, b.a_entries.shape[1], np.inf
    curvature, effect = work[0], work[1]
    for k in range(0, b.horizon, 1 + b.horizon // 32):
        for i in range(nz):
            curvature[i], effect[i] = b.weights[k * nz + i] + b.regularization[0], 0.0
        for e in range(b.h_count):
            if b.h_entries[0, e] == b.h_entries[1, e]:
                curvature[b.h_entries[0, e]] += abs(b.h[k * b.h_count + e])
        for e in range(count):
            effect[b.a_entries[1, e]] += b.a[k * count + e] ** 2
        for i in range(nx, nz):
            if curvature[i] > 0.0 and effect[i] > 0.0:
                least = min(least, curvature[i] / effect[i])
    return least


@routine
def factor_front(b: Blocks, fronts: Fronts, k: int, cheapest: float, used: Indices) -> tuple[int, int]:
    """Returns the outcome, and the negative pivots less the rows eliminated. `used` counts the room taken."""
    nx, record = b.nx, fronts.records[k + 1]
    width, own, n = _sizes(b, fronts, k)
    rows = n - width
    record[FLOATS_AT], record[INTEGERS_AT] = used[0], used[1]
    used[0] += rows * (nx + rows) + (3 + n + rows) * n
    used[1] += 2 * (n + rows)
    if used[0] > fronts.floats.size or used[1] > fronts.integers.size:
        return OUT_OF_ROOM, 0
    f, terms, roles = fronts.work[0], fronts.work[1], fronts.roles[:n]
    _assemble(b, fronts, k, width, own, n)
    for i in range(n):
        roles[i] = ROW if i >= width else KEPT if i < nx and k >= 0 else CONTROL
    cap = np.inf
    if k < 0:
        for e in range(fronts.starts[1]):
            roles[fronts.equalities[e, 1]] = KEPT
    else:
        cap = min(_GROWTH * cheapest, 1e300)
        for i in range(nx):
            cap = max(cap, min(f[i, i], 1e300))
    factors, pivots = _factors(fronts, k, nx, width, n)
    record[STEPS], excess = eliminate(f, terms, roles, width, cap, factors[3:], factors[1:3], pivots)
    if record[STEPS] < 0:
        return WRONG, 0

    kept, count = fronts.integers[record[INTEGERS_AT] :], 0
    for j in range(width, n):
        if roles[j] != DONE:
            kept[count] = j
            count += 1
    record[ROWS_OUT] = count
    if k >= 0:
        carried = _carried(fronts, k, nx)
        for i in range(count):
            for j in range(nx + count):
                carried[i, j] = f[kept[i], j if j < nx else kept[j - nx]]
        for i in range(nx):
            for j in range(i + 1):
                b.value[k, i, j] = b.value[k, j, i] = f[i, j]
    return CORRECT, excess


@routine
def _assemble(b: Blocks, fronts: Fronts, k: int, width: int, own: int, n: int) -> None:
    f, terms = fronts.work[0], fronts.work[1]
    nx, first_carried, count = b.nx, width + own, b.a_entries.shape[1]
    for i in range(n):
        for j in range(n):
            f[i, j] = terms[i, j] = 0.0
    if 0 <= k < b.horizon:
        a, value, av, va = b.a[k * count :], b.value[k + 1], fronts.work[2], fronts.work[3]
        for i in range(nx):
            for j in range(i):
                value[j, i] = value[i, j]
        for i in range(width):
            for j in range(nx):
                av[i, j] = 0.0
        for e in range(count):
            add_multiple(av[b.a_entries[1, e], :nx], a[e], value[b.a_entries[0, e]])
        for i in range(width):
            for j in range(nx):
                va[j, i] = av[i, j]
        for e in range(count):
            add_multiple(f[b.a_entries[1, e], :width], a[e], va[b.a_entries[0, e]])
    if k >= 0:
        add_hessian(b, k, f)
    else:
        for i in range(nx):
            for j in range(i + 1):
                f[i, j] = b.value[0, i, j]
    for i in range(own):
        equality_row(b, k, fronts.equalities[fronts.starts[k + 1] + i, 1], f[width + i])
        f[width + i, width + i] = -b.regularization[1]
    for i in range(first_carried, n):
        row = _carried(fronts, k + 1, nx)[i - first_carried]
        for j in range(first_carried, i + 1):
            f[i, j] = row[nx + j - first_carried]
        for e in range(count if k >= 0 else nx):
            column = np.int64(b.a_entries[1, e]) if k >= 0 else e
            term = row[b.a_entries[0, e]] * b.a[k * count + e] if k >= 0 else row[e]
            f[i, column] += term
            terms[i, column] += abs(term)
    for i in range(n):
        for j in range(i + 1):
            if abs(f[i, j]) <= CANCELLATION * terms[i, j]:
                f[i, j] = 0.0
            f[j, i] = f[i, j]
            terms[i, j] = max(terms[i, j], abs(f[i, j]))


@routine
def sweep_back(b: Blocks, fronts: Fronts, k: int, rhs: Array, out: Array) -> None:
    """Reduce the right-hand side through a front; v is left in the slots of x in `out`."""
    nx, nz, count = b.nx, b.nx + b.nu, b.a_entries.shape[1]
    n_variables = b.horizon * nz + nx
    width, own, n = _sizes(b, fronts, k)
    factors, pivots = _factors(fronts, k, nx, width, n)
    r = factors[0]
    for j in range(width):
        r[j] = rhs[k * nz + j] if k >= 0 else out[j]
    for i in range(own):
        r[width + i] = rhs[n_variables + b.horizon * nx + fronts.equalities[fronts.starts[k + 1] + i, 0]]
    if n > width + own:
        carried, kept = _carried(fronts, k + 1, nx), fronts.integers[fronts.records[k + 2, INTEGERS_AT] :]
        later_width, _, later_n = _sizes(b, fronts, k + 1)
        later = _factors(fronts, k + 1, nx, later_width, later_n)[0][0]
        for i in range(n - width - own):
            r[width + own + i] = later[kept[i]]
            for j in range(nx if k >= 0 else 0):
                r[width + own + i] += carried[i, j] * rhs[n_variables + k * nx + j]
    if 0 <= k < b.horizon:
        slope = fronts.work[2, 0]
        for i in range(nx):
            total = out[(k + 1) * nz + i]
            for j in range(nx):
                total += b.value[k + 1, i, j] * rhs[n_variables + k * nx + j]
            slope[i] = total
        for e in range(count):
            r[b.a_entries[1, e]] += b.a[k * count + e] * slope[b.a_entries[0, e]]
    for s in range(fronts.records[k + 1, STEPS]):
        l, p = factors[3 + s], pivots[n + s]
        pivot_value = r[p]
        add_multiple(r, -pivot_value, l)
        r[p] = l[p] * pivot_value
    for j in range(nx if k >= 0 else 0):
        out[k * nz + j] = r[j]


@routine
def sweep_forward(b: Blocks, fronts: Fronts, k: int, rhs: Array, out: Array) -> None:
    """Solve a front, given x in `out` and the multipliers of the rows that it carried in work[3, 0]."""
    nx, nz, count = b.nx, b.nx + b.nu, b.a_entries.shape[1]
    n_variables = b.horizon * nz + nx
    first_equality = n_variables + b.horizon * nx
    width, own, n = _sizes(b, fronts, k)
    factors, pivots = _factors(fronts, k, nx, width, n)
    record, r, z, passed = fronts.records[k + 1], factors[0], fronts.work[2, 0], fronts.work[3, 0]
    for j in range(n):
        z[j] = factors[1, j] * r[j] + factors[2, j] * r[pivots[j]]
    if k >= 0:
        for j in range(nx):
            z[j] = out[k * nz + j]
    else:
        for e in range(fronts.starts[1]):
            z[fronts.equalities[e, 1]] = rhs[first_equality + fronts.equalities[e, 0]]
    for i in range(record[ROWS_OUT]):
        z[fronts.integers[record[INTEGERS_AT] + i]] = passed[i]
    for s in range(record[STEPS] - 1, -1, -1):
        l, p = factors[3 + s], pivots[n + s]
        total, z[p] = l[p] * z[p], 0.0
        z[p] = total - dot(l, z)
    for j in range(nx if k >= 0 else width, width):
        out[k * nz + j] = z[j]
    for i in range(own):
        out[first_equality + fronts.equalities[fronts.starts[k + 1] + i, 0]] = z[width + i]
    if k == b.horizon:
        return

    following, costate = fronts.work[2, 1], fronts.work[3, 1]
    for i in range(nx):
        following[i] = -rhs[n_variables + k * nx + i] if k >= 0 else z[i]
    for e in range(count if k >= 0 else 0):
        following[b.a_entries[0, e]] += b.a[k * count + e] * z[b.a_entries[1, e]]
    carried = _carried(fronts, k + 1, nx)
    for i in range(n - width - own):
        passed[i] = z[width + own + i]
    for i in range(nx):  # λ = V⁺x⁺ − v⁺ + Eᵀν
        total = -out[(k + 1) * nz + i]
        for j in range(nx):
            total += b.value[k + 1, max(i, j), min(i, j)] * following[j]
        for j in range(n - width - own):
            total += carried[j, i] * passed[j]
        costate[i], out[(k + 1) * nz + i] = total, following[i]
    if k >= 0:
        for i in range(nx):
            out[n_variables + k * nx + i] = costate[i]
    else:
        for e in range(fronts.starts[1]):
            out[first_equality + fronts.equalities[e, 0]] = -costate[fronts.equalities[e, 1]]
