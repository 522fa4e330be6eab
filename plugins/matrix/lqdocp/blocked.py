"""The plain Riccati step for large stages: dense, in SIMD tiles. It mirrors generated.py."""

from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array, Layout
from docpnative.jit import inline, vector_routine
from docpnative.simd import TILE_COLUMNS, TILE_ROWS, add_tile, padded

from .data import PIVOT_NOISE, Blocks
from .stage import add_hessian, subtract_hessian_product


class Dense(NamedTuple):
    """Rows are padded with zeros to whole tiles."""

    dynamics: Array  # A, (N, nx, width)
    multipliers: Array  # (N, nu, width): minus the multipliers of each control's elimination
    inverses: Array  # (N, nu)
    work: Array  # (3, width, width)

    @classmethod
    def for_layout(cls, layout: Layout) -> "Dense":
        horizon, nu, width = layout.horizon, layout.nu, padded(layout.nz)
        shapes = (horizon, layout.nx, width), (horizon, nu, width), (horizon, nu), (3, width, width)
        return cls(*map(np.zeros, shapes))


@inline
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += left[j] * right[j]
    return total


@inline
def _add_multiple(target: Array, factor: float, source: Array, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@vector_routine
def factor(b: Blocks, dense: Dense, first: int, last: int) -> float:
    """Returns the number of pivots that are not positive."""
    nx, nu, nz, count, width = b.nx, b.nu, b.nx + b.nu, b.a_entries.shape[1], dense.work.shape[1]
    g, va, noise = dense.work[0], dense.work[1], dense.work[2, 0]
    for k in range(last - 1, first - 1, -1):
        a, values, multipliers = dense.dynamics[k], b.a[k * count :], dense.multipliers[k]
        for e in range(count):
            a[b.a_entries[0, e], b.a_entries[1, e]] = values[e]
        for i in range(width):
            for j in range(width):
                g[i, j] = va[i, j] = 0.0
        for i in range(0, nx, TILE_ROWS):
            for j in range(0, nz, TILE_COLUMNS):
                add_tile(va, b.value[k + 1], a, i, j, nx)
        for i in range(0, nz, TILE_ROWS):
            for j in range(0, i + 1, TILE_COLUMNS):
                add_tile(g, a, va, i, j, nx)
        add_hessian(b, k, g)

        for p in range(nx, nz):
            noise[p] = PIVOT_NOISE * abs(g[p, p])
        for p in range(nz - 1, nx - 1, -1):
            if not g[p, p] > noise[p]:
                return 1.0
            inverse, row, l = 1.0 / g[p, p], g[p], multipliers[p - nx]
            dense.inverses[k, p - nx] = inverse
            for j in range(p):
                l[j] = -inverse * row[j]
            for i in range(nx, p):
                _add_multiple(g[i], l[i], row, width)
        for i in range(0, nx, TILE_ROWS):
            for j in range(0, i + 1, TILE_COLUMNS):
                add_tile(g, multipliers, g[nx:], i, j, nu)
        value = b.value[k]
        for i in range(nx):
            for j in range(i + 1):
                value[i, j] = value[j, i] = g[i, j]
    return 0.0


@vector_routine
def sweep_back(b: Blocks, dense: Dense, first: int, last: int, rhs: Array, out: Array) -> None:
    nx, nz, g = b.nx, b.nx + b.nu, dense.work[2, 0]
    for k in range(last - 1, first - 1, -1):
        defects, z, r = rhs[b.horizon * nz + nx + k * nx :], out[k * nz :], rhs[k * nz :]
        for j in range(nz):
            g[j] = r[j]
        for i in range(nx):
            _add_multiple(g, z[nz + i] + _dot(b.value[k + 1, i], defects, nx), dense.dynamics[k, i], g.size)
        for p in range(nz - 1, nx - 1, -1):
            _add_multiple(g, g[p], dense.multipliers[k, p - nx], g.size)
            g[p] *= dense.inverses[k, p - nx]
        for j in range(nz):
            z[j] = g[j]


@vector_routine
def sweep_forward(b: Blocks, dense: Dense, first: int, last: int, rhs: Array, out: Array) -> None:
    nx, nz = b.nx, b.nx + b.nu
    for k in range(first, last):
        z, place = out[k * nz :], b.horizon * nz + nx + k * nx
        for p in range(nx, nz):
            z[p] += _dot(dense.multipliers[k, p - nx], z, p)
        for i in range(nx):
            out[place + i] = -z[nz + i]
            z[nz + i] = _dot(dense.dynamics[k, i], z, nz) - rhs[place + i]
        for i in range(nx):
            out[place + i] += _dot(b.value[k + 1, i], z[nz:], nx)


@vector_routine
def residual(b: Blocks, rhs: Array, solution: Array, out: Array) -> None:
    """out = rhs − K · solution on stages 0…N−1, but for the equalities and the −λ in the rows of x."""
    nx, nz, count = b.nx, b.nx + b.nu, b.a_entries.shape[1]
    rows, columns = b.a_entries[0], b.a_entries[1]
    for k in range(b.horizon):
        place = b.horizon * nz + nx + k * nx
        z, costates, a = solution[k * nz :], solution[place:], b.a[k * count :]
        stage, defects = out[k * nz :], out[place:]
        for j in range(nz):
            stage[j] = rhs[k * nz + j]
        for i in range(nx):
            defects[i] = rhs[place + i] + z[nz + i]
        subtract_hessian_product(b, k, z, stage)
        if count == nx * nz:
            for i in range(nx):
                defects[i] -= _dot(a[i * nz :], z, nz)
                _add_multiple(stage, -costates[i], a[i * nz :], nz)
        else:
            for e in range(count):
                defects[rows[e]] -= a[e] * z[columns[e]]
                stage[columns[e]] -= a[e] * costates[rows[e]]
