"""The plain Riccati step for large stages: dense, in SIMD tiles. It mirrors generated.py."""

import numpy as np

from docpcore.native import Array2, Array3, Shared, inline, vector_kernel
from docpcore.plugin import Array, NewtonSystem
from docpnative.simd import TILE_COLUMNS, TILE_ROWS, add_tile, padded

from .data import PIVOT_NOISE, Blocks
from .stage import add_hessian, subtract_hessian_product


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


class BlockedStages(Shared):
    """Rows are padded with zeros to whole tiles."""

    blocks: Blocks
    _dynamics: Array3  # A, (N, nx, width)
    _multipliers: Array3  # (N, nu, width): minus the multipliers of each control's elimination
    _inverses: Array2  # (N, nu)
    _work: Array3  # (3, width, width)

    def __init__(self, system: NewtonSystem) -> None:
        horizon, nx, nu, width = system.layout.horizon, system.layout.nx, system.layout.nu, padded(system.layout.nz)
        shapes = (horizon, nx, width), (horizon, nu, width), (horizon, nu), (3, width, width)
        self._dynamics, self._multipliers, self._inverses, self._work = map(np.zeros, shapes)
        self.blocks = Blocks(system, padded(nx))

    @vector_kernel
    def factor(self, first: int, last: int) -> bool:
        b = self.blocks
        nx, nu, nz, count, width = b.nx, b.nu, b.nx + b.nu, b.a_entries.shape[1], self._work.shape[1]
        g, va, noise = self._work[0], self._work[1], self._work[2, 0]
        for k in range(last - 1, first - 1, -1):
            a, values, multipliers = self._dynamics[k], b.a[k * count :], self._multipliers[k]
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
                    return False
                inverse, row, l = 1.0 / g[p, p], g[p], multipliers[p - nx]
                self._inverses[k, p - nx] = inverse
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
        return True

    @vector_kernel
    def sweep_back(self, first: int, last: int, rhs: Array, out: Array) -> None:
        b = self.blocks
        nx, nz, g = b.nx, b.nx + b.nu, self._work[2, 0]
        for k in range(last - 1, first - 1, -1):
            defects, z, r = rhs[b.horizon * nz + nx + k * nx :], out[k * nz :], rhs[k * nz :]
            for j in range(nz):
                g[j] = r[j]
            for i in range(nx):
                _add_multiple(g, z[nz + i] + _dot(b.value[k + 1, i], defects, nx), self._dynamics[k, i], g.size)
            for p in range(nz - 1, nx - 1, -1):
                _add_multiple(g, g[p], self._multipliers[k, p - nx], g.size)
                g[p] *= self._inverses[k, p - nx]
            for j in range(nz):
                z[j] = g[j]

    @vector_kernel
    def sweep_forward(self, first: int, last: int, rhs: Array, out: Array) -> None:
        b = self.blocks
        nx, nz = b.nx, b.nx + b.nu
        for k in range(first, last):
            z, place = out[k * nz :], b.horizon * nz + nx + k * nx
            for p in range(nx, nz):
                z[p] += _dot(self._multipliers[k, p - nx], z, p)
            for i in range(nx):
                out[place + i] = -z[nz + i]
                z[nz + i] = _dot(self._dynamics[k, i], z, nz) - rhs[place + i]
            for i in range(nx):
                out[place + i] += _dot(b.value[k + 1, i], z[nz:], nx)

    @vector_kernel
    def residual(self, rhs: Array, solution: Array, out: Array) -> None:
        b = self.blocks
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
