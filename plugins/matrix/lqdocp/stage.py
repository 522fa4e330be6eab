"""Operations on one stage of the system, by its sparsity pattern. They serve stage N too."""

from docpcore.native import Array2, scalar_kernel
from docpcore.plugin import Array

from .data import Blocks


@scalar_kernel
def add_hessian(b: Blocks, k: int, g: Array2) -> None:
    """Add the lower triangle of H + δI + Gᵀ diag(weights) G to g."""
    nz, final = b.nx + b.nu, k == b.horizon
    h = b.h[k * b.h_count :]
    rows, columns = b.h_entries[0, b.h_count if final else 0 :], b.h_entries[1, b.h_count if final else 0 :]
    for e in range(h.size if final else b.h_count):
        g[rows[e], columns[e]] += h[e]
    bounds, delta = b.weights[k * nz :], b.regularization[0]
    for i in range(b.nx if final else nz):
        g[i, i] += bounds[i] + delta
    if not (final or b.c_count):
        return
    c, weights = b.c[k * b.c_count :], b.weights[b.horizon * nz + b.nx + k * b.nc :]
    rows, columns = b.c_entries[0, b.c_count if final else 0 :], b.c_entries[1, b.c_count if final else 0 :]
    row_start = 0
    for e in range(c.size if final else b.c_count):
        if rows[e] != rows[row_start]:
            row_start = e
        scaled = weights[rows[e]] * c[e]
        if scaled != 0.0:
            for f in range(row_start, e + 1):
                g[columns[e], columns[f]] += scaled * c[f]


@scalar_kernel
def subtract_hessian_product(b: Blocks, k: int, z: Array, out: Array) -> None:
    """out −= (H + δI + Gᵀ diag(weights) G) z, where both start at stage k."""
    nz, final = b.nx + b.nu, k == b.horizon
    h = b.h[k * b.h_count :]
    rows, columns = b.h_entries[0, b.h_count if final else 0 :], b.h_entries[1, b.h_count if final else 0 :]
    for e in range(h.size if final else b.h_count):
        out[rows[e]] -= h[e] * z[columns[e]]
        if rows[e] != columns[e]:
            out[columns[e]] -= h[e] * z[rows[e]]
    weights = b.weights[k * nz :]
    for i in range(b.nx if final else nz):
        out[i] -= (weights[i] + b.regularization[0]) * z[i]
    c, weights = b.c[k * b.c_count :], b.weights[b.horizon * nz + b.nx + k * b.nc :]
    rows, columns = b.c_entries[0, b.c_count if final else 0 :], b.c_entries[1, b.c_count if final else 0 :]
    count, row_start, product = c.size if final else b.c_count, 0, 0.0
    for e in range(count):
        product += c[e] * z[columns[e]]
        if e + 1 == count or rows[e + 1] != rows[e]:
            for f in range(row_start, e + 1):
                out[columns[f]] -= c[f] * weights[rows[e]] * product
            row_start, product = e + 1, 0.0


@scalar_kernel
def equality_row(b: Blocks, k: int, local: int, out: Array) -> None:
    """The dense row of G for an equality of stage k."""
    nz, final = b.nx + b.nu, k == b.horizon
    for j in range(b.nx if final else nz):
        out[j] = 1.0 if j == local else 0.0
    if local >= nz:
        c, offset = b.c[k * b.c_count :], b.c_count if final else 0
        for e in range(c.size if final else b.c_count):
            if b.c_entries[0, offset + e] == local - nz:
                out[b.c_entries[1, offset + e]] = c[e]
