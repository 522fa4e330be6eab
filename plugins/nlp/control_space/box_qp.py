"""A small dense QP in a box, by a primal active-set method.

The matrix is the lower triangle of Q from row and column `first` on. It need be positive definite
only on the entries that no bound holds.
"""

import numpy as np

from docpcore.native import Flags, inline
from docpcore.plugin import Array

PIVOT_NOISE = 1e-14


@inline
def minimise_in_box(
    Q: Array,
    q: Array,
    first: int,
    count: int,
    lower: Array,
    upper: Array,
    k: Array,
    held: Flags,
    factors: Array,
    move: Array,
) -> bool:
    """Minimise qᵀk + ½ kᵀQk from k = 0, leaving the factors of the free block. False if it is indefinite."""
    for j in range(count):
        k[j], slope = 0.0, q[first + j]
        held[j] = (lower[j] >= 0.0 and slope >= 0.0) or (upper[j] <= 0.0 and slope <= 0.0)
    changes_left = 4 * count + 4
    while factor(Q, first, count, held, factors):
        if changes_left == 0:
            return True
        changes_left -= 1
        for j in range(count):
            move[j] = 0.0 if held[j] else -_slope(Q, q, first, count, k, j)
        substitute(factors, count, move)
        if not (
            _move_to_bound(count, lower, upper, move, k, held) or _release(Q, q, first, count, lower, upper, k, held)
        ):
            return True
    return False


@inline
def substitute(factors: Array, count: int, vector: Array) -> None:
    """Solve with LDLᵀ in place; the diagonal of `factors` is 1/D."""
    for i in range(count):
        for j in range(i):
            vector[i] -= factors[i, j] * vector[j]
    for i in range(count - 1, -1, -1):
        vector[i] *= factors[i, i]
        for j in range(i + 1, count):
            vector[i] -= factors[j, i] * vector[j]


@inline
def factor(Q: Array, first: int, count: int, held: Flags, factors: Array) -> bool:
    """LDLᵀ, with the identity in the held rows and columns. The upper triangle keeps DLᵀ."""
    for i in range(count):
        pivot = diagonal = 1.0 if held[i] else Q[first + i, first + i]
        for j in range(i):
            entry = 0.0 if held[i] or held[j] else Q[first + i, first + j]
            for m in range(j):
                entry -= factors[m, i] * factors[j, m]
            factors[j, i], factors[i, j] = entry, entry * factors[j, j]
            pivot -= entry * factors[i, j]
        if not PIVOT_NOISE * abs(diagonal) < pivot < np.inf:
            return False
        factors[i, i] = 1.0 / pivot
    return True


@inline
def _slope(Q: Array, q: Array, first: int, count: int, k: Array, j: int) -> float:
    total = q[first + j]
    for i in range(count):
        total += Q[first + max(i, j), first + min(i, j)] * k[i]
    return total


@inline
def _move_to_bound(count: int, lower: Array, upper: Array, move: Array, k: Array, held: Flags) -> bool:
    """Add as much of `move` to k as fits. True if a bound stopped it, and now holds that entry."""
    share, blocking, limit = 1.0, -1, 0.0
    for j in range(count):
        bound = upper[j] if move[j] > 0.0 else lower[j]
        if share * abs(move[j]) > abs(bound - k[j]):
            share, blocking, limit = abs((bound - k[j]) / move[j]), j, bound
    for j in range(count):
        k[j] += share * move[j]
    if blocking >= 0:
        k[blocking], held[blocking] = limit, True
    return blocking >= 0


@inline
def _release(Q: Array, q: Array, first: int, count: int, lower: Array, upper: Array, k: Array, held: Flags) -> bool:
    """Free the held entry that is pulled inwards the most, if there is one."""
    strongest, chosen = 0.0, -1
    for j in range(count):
        if held[j] and lower[j] < upper[j]:
            pull = _slope(Q, q, first, count, k, j) * (-1.0 if k[j] <= lower[j] else 1.0)
            if pull > strongest:
                strongest, chosen = pull, j
    if chosen >= 0:
        held[chosen] = False
    return chosen >= 0
