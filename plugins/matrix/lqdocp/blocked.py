"""The plain Riccati step for large stages: dense, in SIMD tiles. It mirrors generated.py."""

from docpcore.native import Array2, Array3, Shared, scalar_kernel
from docpcore.plugin import Array, NewtonSystem, StageMatrix
from docpnative.simd import ROWS, aligned_zeros, combine, multiply, padded, padded_dot, row_length, times_transposed

from .data import PIVOT_NOISE, Blocks
from .stage import add_hessian, subtract_hessian_product


class BlockedStages(Shared):
    """A is padded with zeros. In the other matrices, what lies beyond the part that counts is finite but arbitrary."""

    blocks: Blocks
    _source: StageMatrix
    _dynamics: Array3  # A, (N or 1, nx, width)
    _multipliers: Array3  # (N, nu, width): minus the multipliers of each control's elimination
    _inverses: Array2  # (N, nu)
    _g: Array2
    _va: Array2
    _vectors: Array2

    def __init__(self, system: NewtonSystem) -> None:
        layout, self._source = system.layout, system.dynamics
        horizon, nx, nu, width = layout.horizon, layout.nx, layout.nu, row_length(layout.nz)
        self._dynamics = aligned_zeros((1 if self._source.uniform else horizon, nx, width))
        self._multipliers, self._inverses = aligned_zeros((horizon, nu, width)), aligned_zeros((horizon, nu))
        self._g, self._va = aligned_zeros((2, padded(layout.nz, ROWS), width))
        self._vectors = aligned_zeros((3, width))
        self.blocks = Blocks(system, aligned_zeros((horizon + 1, padded(nx, ROWS), row_length(nx))))

    def _a(self, k: int) -> Array2:
        return self._dynamics[0 if self._source.uniform else k]

    @scalar_kernel
    def factor(self, first: int, last: int) -> bool:
        b, g, va = self.blocks, self._g, self._va
        nx, nu, nz, count = b.nx, b.nu, b.nx + b.nu, b.a_entries.shape[1]
        for k in range(last - 1, first - 1, -1):
            a, values, rows, columns, value = self._a(k), b.a[k * count :], b.a_entries[0], b.a_entries[1], b.value[k]
            for e in range(0 if self._source.uniform and k < last - 1 else count):
                a[rows[e], columns[e]] = values[e]
            multiply(va, g[:0], b.value[k + 1], a, nx, nz, nx)
            multiply(g, g[:0], a, va, nz, 0, nx)
            add_hessian(b, k, g)
            if not self._eliminate_controls(k):
                return False
            multiply(value, g, self._multipliers[k], g[nx:], nx, 0, nu)
            for i in range(nx):
                for j in range(i):
                    value[j, i] = value[i, j]
        return True

    def _eliminate_controls(self, k: int) -> bool:
        g, nx, nz, noise = self._g, self.blocks.nx, self.blocks.nx + self.blocks.nu, self._vectors[0]
        for p in range(nx, nz):
            noise[p] = PIVOT_NOISE * abs(g[p, p])
        for p in range(nz - 1, nx - 1, -1):
            if not g[p, p] > noise[p]:
                return False
            inverse = self._inverses[k, p - nx] = 1.0 / g[p, p]
            for i in range(p - 1, nx - 1, -1):
                combine(g[i], 1.0, -inverse * g[p, i], g[p], i + 1)
            combine(self._multipliers[k, p - nx], 0.0, -inverse, g[p], p)
        return True

    @scalar_kernel
    def sweep_back(self, first: int, last: int, rhs: Array, out: Array) -> None:
        b, slope, g = self.blocks, self._vectors[0], self._vectors[1]
        nx, nz = b.nx, b.nx + b.nu
        for k in range(last - 1, first - 1, -1):
            z, r, multipliers = out[k * nz :], rhs[k * nz :], self._multipliers[k]
            times_transposed(b.value[k + 1], rhs[b.horizon * nz + nx + k * nx :], nx, nx, slope)
            for i in range(nx):
                slope[i] += z[nz + i]
            times_transposed(self._a(k), slope, nx, nz, g)
            for p in range(nz - 1, nx - 1, -1):
                total = g[p] + r[p]
                for later in range(nz - 1, p, -1):
                    total += multipliers[later - nx, p] * g[later]
                g[p], z[p] = total, total * self._inverses[k, p - nx]
            times_transposed(multipliers, g[nx:], b.nu, nx, slope)
            for i in range(nx):
                z[i] = r[i] + g[i] + slope[i]

    @scalar_kernel
    def sweep_forward(self, first: int, last: int, rhs: Array, out: Array) -> None:
        b, weighted, x = self.blocks, self._vectors[0], self._vectors[2]  # x is padded with zeros
        nx, nz = b.nx, b.nx + b.nu
        x[:nx] = out[first * nz :][:nx]
        for k in range(first, last):
            z, place, multipliers, a = out[k * nz :], b.horizon * nz + nx + k * nx, self._multipliers[k], self._a(k)
            for p in range(nx, nz):
                total = z[p] + padded_dot(multipliers[p - nx], x, nx)
                for earlier in range(nx, p):
                    total += multipliers[p - nx, earlier] * z[earlier]
                z[p] = total
            x[nx:nz] = z[nx:nz]
            for i in range(nx):
                out[place + i], z[nz + i] = -z[nz + i], padded_dot(a[i], x, nz) - rhs[place + i]
            x[:nx], x[nx:nz] = z[nz : nz + nx], 0.0
            times_transposed(b.value[k + 1], z[nz:], nx, nx, weighted)
            for i in range(nx):
                out[place + i] += weighted[i]

    @scalar_kernel
    def residual(self, rhs: Array, solution: Array, out: Array) -> None:
        b, dynamics = self.blocks, self._source
        nx, nz, n = b.nx, b.nx + b.nu, b.horizon * (b.nx + b.nu) + b.nx
        out[: n + b.horizon * nx] = 0.0
        dynamics.add_transposed_product(solution[n:], out)
        dynamics.add_product(solution, out[n:])
        for k in range(b.horizon):
            z, stage, place = solution[k * nz :], out[k * nz :], n + k * nx
            for j in range(nz):
                stage[j] = rhs[k * nz + j] - stage[j]
            for i in range(nx):
                out[place + i] = rhs[place + i] + z[nz + i] - out[place + i]
            subtract_hessian_product(b, k, z, stage)
