"""The eigenvalues of a small symmetric matrix: Householder's reduction, and the QR method with Wilkinson's shift."""

import math

from docpcore.native import Array2, routine, scalar_kernel
from docpcore.plugin import Array

_NEGLIGIBLE = 2.3e-16  # an off-diagonal entry, as a share of the matrix's largest or of its own diagonal one
_MOST_SWEEPS = 30  # for each eigenvalue; two or three are the rule


@scalar_kernel
def decompose(a: Array2, vectors: Array2, work: Array2) -> None:
    """a = Σ λᵢ vᵢvᵢᵀ, with the λᵢ in work[0] and the vᵢ in the rows of `vectors`. `a` is spoilt; `work` has 3 rows."""
    n, scale = a.shape[0], 0.0
    for i in range(n):
        for j in range(n):
            scale = max(scale, abs(a[i, j]))
    for i in range(n):
        for j in range(n):
            a[i, j], vectors[i, j] = a[i, j] / scale if scale else 0.0, i == j
    diagonal, beside = work[0], work[1]
    for k in range(n):
        diagonal[k], beside[k] = a[k, k], _reflect(a, k, vectors, work[2]) if k < n - 2 else a[k, n - 1]
    last, sweeps = n - 1, 0
    while last > 0 and sweeps < _MOST_SWEEPS * n:
        first = last
        while first > 0 and abs(beside[first - 1]) > _NEGLIGIBLE * max(1.0, abs(diagonal[first])):
            first -= 1
        if first == last:
            last -= 1
        else:
            _sweep(diagonal, beside, first, last, vectors)
            sweeps += 1
    for k in range(n):
        diagonal[k] *= scale


@routine
def _reflect(a: Array2, k: int, vectors: Array2, w: Array) -> float:
    """Reflect row k onto its entry k + 1, which is returned: A ← A − vwᵀ − wvᵀ, with w = p − (βpᵀv/2)v, p = βAv."""
    n, v, square = a.shape[0], a[k], 0.0
    for i in range(k + 1, n):
        square += v[i] * v[i]
    if square <= _NEGLIGIBLE**2:
        return 0.0
    length = -math.copysign(math.sqrt(square), v[k + 1])
    v[k + 1] -= length
    beta, along = -1.0 / (length * v[k + 1]), 0.0
    for i in range(k + 1, n):
        total = 0.0
        for j in range(k + 1, n):
            total += a[i, j] * v[j]
        w[i] = beta * total
        along += 0.5 * beta * w[i] * v[i]
    for i in range(k + 1, n):
        w[i] -= along * v[i]
    for i in range(k + 1, n):
        for j in range(k + 1, n):
            a[i, j] -= v[i] * w[j] + w[i] * v[j]
    for j in range(n):
        total = 0.0
        for i in range(k + 1, n):
            total += v[i] * vectors[i, j]
        for i in range(k + 1, n):
            vectors[i, j] -= beta * total * v[i]
    return length


@routine
def _sweep(d: Array, e: Array, first: int, last: int, vectors: Array2) -> None:
    """One implicit QR step on an unreduced part of the tridiagonal matrix: rotations chase the bulge z down."""
    half = (d[last - 1] - d[last]) / 2
    shift = d[last] - e[last - 1] ** 2 / (half + math.copysign(math.sqrt(half**2 + e[last - 1] ** 2), half))
    x, z = d[first] - shift, e[first]
    for k in range(first, last):
        r = math.sqrt(x * x + z * z)
        c, s = (x / r, z / r) if r else (1.0, 0.0)
        if k > first:
            e[k - 1] = r
        mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k]
        d[k], d[k + 1], e[k] = d[k] + s * mixed, d[k + 1] - s * mixed, c * mixed - e[k]
        if k < last - 1:
            x, z, e[k + 1] = e[k], s * e[k + 1], c * e[k + 1]
        upper, lower = vectors[k], vectors[k + 1]
        for j in range(upper.size):
            upper[j], lower[j] = c * upper[j] + s * lower[j], c * lower[j] - s * upper[j]
