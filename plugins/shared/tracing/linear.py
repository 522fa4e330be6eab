"""Small dense linear algebra on symbols."""

import math
from typing import Any

import numpy as np

from .arrays import elementwise, has_symbols, plain, symbolic
from .scalar import Scalar, UntraceableError
from .ufuncs import select

# exp(A) is exp(X) squared _SQUARINGS times, for X = A / 2^_SQUARINGS. Its Taylor series to X¹² is exact to rounding
# while ‖X⁴‖^¼ <= _TAYLOR_RADIUS, which lets that measure of A reach 3e5.
_SQUARINGS, _TAYLOR_RADIUS = 20, 0.3
# Of a matrix's norm: a column that adds less than this to the span of the earlier ones is dependent on them.
_RANK_TOLERANCE = 1e-13
_WIDEST_CUTOFF = 1e-6  # a wider one is meant to drop singular values that are not zero, which takes an SVD


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = symbolic(x), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and (np.size(axis) == 2 or (axis is None and x.ndim == 2)):
        raise UntraceableError("Of the matrix norms, only Frobenius's can be traced.")
    if ord in (None, "fro", 2):
        return np.sqrt(np.sum(x * x, **over))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **over)
    return np.sum(x != 0, **over) if ord == 0 else np.sum(abs(x) ** ord, **over) ** (1 / ord)


def solve(a: Any, b: Any) -> Any:
    a, b = _square(a), symbolic(b)
    if not has_symbols(a):
        return np.linalg.inv(plain(a).astype(float)) @ b
    n = len(a)
    rows, _ = _eliminate(np.column_stack([a, b]))
    solution = rows[:, n:]
    for i in reversed(range(n)):
        solution[i] = (solution[i] - rows[i, i + 1 : n] @ solution[i + 1 :]) / rows[i, i]
    return solution.reshape(b.shape)


def inverse(a: Any) -> Any:
    return solve(a, np.eye(len(_square(a))))


def determinant(a: Any) -> Any:
    a = _square(a)
    if len(a) > 4:
        rows, sign = _eliminate(a.copy())
        return sign * np.prod(rows.diagonal())
    # Cofactors have no division, so derivatives are right at a singular matrix too.
    minors = [determinant(np.delete(a[1:], j, axis=1)) if len(a) > 1 else 1.0 for j in range(len(a))]
    return sum((-1) ** j * a[0, j] * minor for j, minor in enumerate(minors))


def cholesky(a: Any, *, upper: bool = False) -> Any:
    a = _square(a).T if upper else _square(a)
    factor = np.zeros_like(a)
    for j in range(len(a)):
        column = a[j:, j] - factor[j:, :j] @ factor[j, :j]
        factor[j:, j] = column / np.sqrt(column[0])
    return factor.T if upper else factor


def exponential(a: Any) -> Any:
    """Scaling and squaring, of exp(X) − I so that a small X loses no digits. Beyond its range it is NaN."""
    x = _square(np.atleast_2d(symbolic(a))) * 2.0**-_SQUARINGS
    powers = [x, x @ x]
    powers += [powers[1] @ x, powers[1] @ powers[1]]
    blocks = [sum(power / math.factorial(i + j) for j, power in enumerate(powers, 1)) for i in (0, 4, 8)]
    change = blocks[0] + powers[3] @ (blocks[1] + powers[3] @ blocks[2])
    for _ in range(_SQUARINGS):
        change = change @ (change + 2 * np.eye(len(x)))
    # A factor, and no choice for each entry, keeps the entries that are always 0 or 1 as they are.
    factor = select(np.sum(powers[3] * powers[3]) <= _TAYLOR_RADIUS**8, 1.0, np.nan)
    return factor * change + np.eye(len(x))


def pseudo_inverse(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    """Greville's recursion, a column at a time. Its derivatives are right wherever the rank does not change."""
    a, cutoff = symbolic(a), max(rcond or 0.0, rtol or 0.0, _RANK_TOLERANCE)
    if a.ndim != 2 or cutoff > _WIDEST_CUTOFF:
        raise UntraceableError(f"When pinv is traced, it takes one matrix, and a cutoff of at most {_WIDEST_CUTOFF:g}.")
    if a.shape[0] < a.shape[1]:
        return pseudo_inverse(a.T, cutoff).T
    result, least = np.zeros_like(a.T), cutoff**2 * np.sum(a * a)
    for j, column in enumerate(a.T):
        weights, rest = np.zeros_like(column[:j]), column
        for _ in range(2 if j else 0):  # the second projection removes the rounding of the first
            step = result[:j] @ rest
            weights, rest = weights + step, rest - a[:, :j] @ step
        independent = rest @ rest > least
        dependent = weights @ result[:j] / (1 + weights @ weights) if j else 0.0
        result[j] = elementwise(select, independent, rest / select(independent, rest @ rest, 1.0), dependent)
        result[:j] -= np.outer(weights, result[j])
    return result


def _square(a: Any) -> Any:
    a = symbolic(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise UntraceableError(f"This takes one square matrix when it is traced, not shape {a.shape}.")
    return a


def _eliminate(rows: Any) -> tuple[Any, Any]:
    """Gaussian elimination in place, and its permutation's sign. The pivoting is part of the graph."""
    sign: Any = 1.0
    for j in range(len(rows)):
        below = [i for i in range(j + 1, len(rows)) if not _is_zero(rows[i, j])]
        for i in below:
            swap = _is_zero(rows[j, j]) or abs(rows[i, j]) > abs(rows[j, j])
            pair = rows[[j, i], j:]
            rows[[j, i], j:] = elementwise(select, swap, pair[::-1], pair)
            sign = select(swap, -sign, sign)
        for i in below:
            rows[i, j + 1 :] -= rows[i, j] / rows[j, j] * rows[j, j + 1 :]
    return rows, sign


def _is_zero(entry: Any) -> bool:
    return entry.node == entry.tape.graph.zero if isinstance(entry, Scalar) else entry == 0
