"""Eliminate the controls and equality rows of one small symmetric saddle matrix.

    ⎡ G_xx  G_xu  Tᵀ ⎤     x is kept
    ⎢ G_ux  G_uu  Dᵀ ⎥     u is eliminated
    ⎣ T     D     −S ⎦     a row is eliminated, carried to the stage before, or dropped as redundant

A row with a control in it goes by a 2×2 pivot: that is the null-space step u = −D⁻¹(Tx + t). It adds
about T²/(S + D²/G_uu) to the value function. Meeting a final state in nx steps of a fine grid would
make that 1e20 and lose every digit, so a row whose weight passes a cap is carried on, gathering in
S the reach of more controls, until it can go safely.

The result is a list of congruences. Step s, with the pivot p and the row l = steps[s], subtracts
l[j] times row and column p from each other j, and then scales row and column p by l[p].
"""

import numpy as np

from docpcore.native import Array2, routine, vector_kernel
from docpcore.plugin import Array, Indices

from .data import PIVOT_NOISE

KEPT, CONTROL, ROW, REDUCED_ROW, DONE = range(5)

# An entry of a row that cancels to this share of its terms is zero: this decides the rank.
CANCELLATION = 1e-12


@routine
def eliminate(
    f: Array, terms: Array, roles: Indices, first_row: int, cap: float, steps: Array, diagonal: Array, pivots: Indices
) -> tuple[int, int]:
    """Returns the number of steps, and of negative pivots less rows eliminated; −1 steps if not convex.

    `terms` bounds the sizes of the terms summed in each entry of f. `diagonal` receives the inverse
    pivots: each index's own entry, and that towards its partner. `pivots` receives the partners, and
    then the pivot of each step. An infinite `cap` marks the last front, from which no row is carried.
    """
    n = roles.size
    count = excess = 0
    for i in range(n):
        diagonal[0, i] = diagonal[1, i] = 0.0
        pivots[i] = i
    reduced = cap == np.inf
    while True:
        p, q = _choose(f, terms, roles, first_row, cap)
        if p == -2:
            return -1, 0
        if p == -1:
            if reduced:
                break
            count, reduced = _reduce_rows(f, terms, roles, first_row, steps, pivots, count), True
            continue
        if roles[q] == REDUCED_ROW:
            # The rows without a state go first, or this pivot would put one back into them.
            stateless = _stateless_pivot(f, terms, roles, first_row)
            if stateless >= 0:
                p = q = stateless
        roles[p] = roles[q] = DONE
        if p == q:
            diagonal[0, p] = 1.0 / f[p, p]
            excess += int(f[p, p] < 0.0) - int(p >= first_row)
        else:  # its determinant is negative: one negative eigenvalue for one row
            inverse = 1.0 / (f[p, p] * f[q, q] - f[p, q] * f[p, q])
            diagonal[0, p], diagonal[0, q] = f[q, q] * inverse, f[p, p] * inverse
            diagonal[1, p] = diagonal[1, q] = -f[p, q] * inverse
            pivots[p], pivots[q] = q, p
        for side in range(1 if p == q else 2):
            own, other = (p, q) if side == 0 else (q, p)
            l = steps[count]
            for j in range(n):
                l[j] = 0.0 if roles[j] == DONE else diagonal[0, own] * f[own, j] + diagonal[1, own] * f[other, j]
            _subtract_rows(f, terms, l, own, first_row)
            l[own], pivots[n + count] = 1.0, own
            count += 1
        _flush(f, terms, roles, first_row)
    for j in range(first_row, n):
        if roles[j] != REDUCED_ROW:
            roles[j] = DONE  # redundant or inconsistent: its multiplier is zero
    return count, excess


@routine
def _largest(row: Array, roles: Indices, role: int) -> float:
    size = 0.0
    for j in range(roles.size):
        if roles[j] == role:
            size = max(size, abs(row[j]))
    return size


@routine
def _choose(f: Array, terms: Array, roles: Indices, first_row: int, cap: float) -> tuple[int, int]:
    """The next pivot (p, q): 1×1 if p = q. p is −1 if there is none, and −2 if the front is not convex."""
    control = -1
    for i in range(first_row):
        if roles[i] == CONTROL and (
            control < 0 or f[i, i] * terms[control, control] > f[control, control] * terms[i, i]
        ):
            control = i
    best, p, q = 0.0, -1, -1
    for j in range(first_row, roles.size):
        if roles[j] == DONE:
            continue
        # The partner is the cheapest control that has a fair share in the row.
        partner, reach, fair = j, 0.0, 1e-4 * _largest(f[j], roles, CONTROL)
        for i in range(first_row):
            if roles[i] == CONTROL and abs(f[j, i]) > fair and _saddle(f, i, j):
                candidate = f[j, i] ** 2 / (abs(f[i, i]) + 1e-150)
                if candidate > reach:
                    partner, reach = i, candidate
        if f[j, partner] == 0.0 or (partner == j and control >= 0):
            continue
        intact = abs(f[j, partner]) / terms[j, partner]
        if intact > best and (cap == np.inf or _largest(f[j], roles, KEPT) ** 2 <= cap * (reach + abs(f[j, j]))):
            best, p, q = intact, partner, j
    if p >= 0 or control < 0:
        return p, q
    if f[control, control] > PIVOT_NOISE * terms[control, control]:
        return control, control
    # Without positive curvature a control must be held by a row.
    for j in range(first_row, roles.size):
        if roles[j] != DONE and abs(f[j, control]) > best:
            best, q = abs(f[j, control]), j
    if q < 0:
        return -2, -2
    return (control, q) if _saddle(f, control, q) else (control, control)


@routine
def _stateless_pivot(f: Array, terms: Array, roles: Indices, first_row: int) -> int:
    """Of the rows that the echelon form left without a state, the one whose pivot is most intact; −1 if none."""
    best, p = 0.0, -1
    for j in range(first_row, roles.size):
        if roles[j] == ROW and abs(f[j, j]) > best * terms[j, j]:
            best, p = abs(f[j, j]) / terms[j, j], j
    return p


@routine
def _saddle(f: Array, i: int, j: int) -> bool:
    return f[i, j] * f[i, j] > 2.0 * f[i, i] * f[j, j]


@vector_kernel
def _subtract_rows(f: Array2, terms: Array2, l: Array, p: int, first_row: int) -> None:
    n, source = l.size, f[p]
    for i in range(n):
        multiplier = l[i]
        if multiplier != 0.0:
            target = f[i]
            for j in range(n):
                target[j] -= multiplier * source[j]
            if i < first_row:
                terms[i, i] += abs(multiplier * source[i])
            else:
                sizes = terms[i]
                for j in range(n):
                    sizes[j] += abs(multiplier * source[j])


@routine
def _flush(f: Array, terms: Array, roles: Indices, first_row: int) -> None:
    """Zero the entries of the rows that are rounding error, and mirror the rows into the columns."""
    for i in range(first_row, roles.size):
        if roles[i] != DONE:
            for j in range(i + 1):
                if abs(f[i, j]) <= CANCELLATION * terms[i, j]:
                    f[i, j] = 0.0
                f[j, i] = f[i, j]


@routine
def _reduce_rows(
    f: Array, terms: Array, roles: Indices, first_row: int, steps: Array, pivots: Indices, count: int
) -> int:
    """Bring T to echelon form by complete pivoting, so that at most nx rows keep a state in them: only those go on."""
    n = roles.size
    for state in range(first_row):
        if roles[state] != KEPT:
            break
        best, p, column = 0.0, -1, -1
        for i in range(first_row, n):
            if roles[i] == ROW:
                for j in range(first_row):
                    if roles[j] == KEPT and abs(f[i, j]) > best:
                        best, p, column = abs(f[i, j]), i, j
        if p < 0:
            break
        roles[p], l = REDUCED_ROW, steps[count]
        for i in range(n):
            l[i] = f[i, column] / f[p, column] if roles[i] == ROW else 0.0
        _subtract_rows(f, terms, l, p, first_row)
        for i in range(first_row, n):
            for j in range(first_row, n):
                f[i, j] -= l[j] * f[i, p]
                terms[i, j] += abs(l[j] * f[i, p])
        l[p] = 1.0 / best
        for j in range(n):
            f[p, j] *= l[p]
            terms[p, j] *= l[p]
        for i in range(first_row, n):
            f[i, p] *= l[p]
            terms[i, p] *= l[p]
        pivots[n + count] = p
        count += 1
        _flush(f, terms, roles, first_row)
    return count
