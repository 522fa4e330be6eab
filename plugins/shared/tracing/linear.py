"""Small dense linear algebra on symbols."""

from typing import Any

import numpy as np

from .arrays import elementwise, has_symbols, plain, symbolic
from .scalar import Scalar, UntraceableError
from .ufuncs import select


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
