"""Random stage-structured systems, and their dense forms built without the product's code."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, null_space

from ..plugin import Array, Layout, NewtonSystem, Sparsity, StageMatrix

LAYOUTS = (Layout(6, 3, 2, 2, 1), Layout(1, 1, 3), Layout(9, 2, 1))


def random_matrices(
    rng: Generator, layout: Layout, density: float = 0.7, shift: float = 0.5
) -> tuple[StageMatrix, StageMatrix, StageMatrix]:
    """H, A and C. H's blocks have their least eigenvalue at `shift`."""
    nx, nz, horizon = layout.nx, layout.nz, layout.horizon

    def mask(rows: int, columns: int) -> np.ndarray:
        return rng.random((rows, columns)) < density

    def lower(size: int) -> np.ndarray:
        return np.tril(mask(size, size)) | np.eye(size, dtype=bool)

    hessian = StageMatrix(horizon, Sparsity.from_masks(lower(nz), lower(nx)), symmetric=True)
    dynamics = StageMatrix(horizon, Sparsity.from_masks(mask(nx, nz), mask(0, nx)))
    jacobian = StageMatrix(horizon, Sparsity.from_masks(mask(layout.nc, nz), mask(layout.nc_final, nx)))
    for matrix in (hessian, dynamics, jacobian):
        matrix.data[:] = rng.normal(size=matrix.data.size)
    dynamics.data[:] /= np.sqrt(nx)
    blocks = hessian.blocks()
    for block in blocks:
        block += (shift - np.linalg.eigvalsh(block)[:, :1, None]) * np.eye(block.shape[1])
    hessian.set_blocks(*blocks)
    return hessian, dynamics, jacobian


def random_system(rng: Generator, layout: Layout, equality_share: float = 0.1, **options: Any) -> NewtonSystem:
    system = NewtonSystem(layout, *random_matrices(rng, layout, **options))
    system.weights[:] = rng.random(layout.n_rows) * (rng.random(layout.n_rows) < 0.5)
    chosen = rng.random(layout.n_rows) < equality_share
    chosen[: layout.nx] = rng.random(layout.nx) < 0.8
    if rng.random() < 0.5:
        chosen[layout.n_variables - layout.nx : layout.n_variables] = rng.random(layout.nx) < 0.8
    system.set_equalities(np.flatnonzero(chosen))
    return system


def random_layout(rng: Generator) -> Layout:
    return Layout(*(int(rng.integers(low, high)) for low, high in ((1, 9), (1, 5), (1, 4), (0, 3), (0, 3))))


def dense(matrix: StageMatrix) -> Array:
    stages, final = matrix.blocks()
    return block_diag(*stages, final[0])


def dense_dynamics(layout: Layout, dynamics: StageMatrix) -> Array:
    matrix = dense(dynamics)
    for k in range(layout.horizon):
        matrix[k * layout.nx : (k + 1) * layout.nx, (k + 1) * layout.nz :][:, : layout.nx] -= np.eye(layout.nx)
    return matrix


def dense_parts(system: NewtonSystem) -> tuple[Array, Array]:
    """The weighted Hessian, and the rows of the dynamics and equalities."""
    layout = system.layout
    rows = np.vstack([np.eye(layout.n_variables), dense(system.jacobian)])
    hessian = dense(system.hessian) + rows.T @ (system.weights[:, None] * rows)
    hessian += system.primal_regularization * np.eye(layout.n_variables)
    return hessian, np.vstack([dense_dynamics(layout, system.dynamics), rows[system.equalities]])


def dense_system(system: NewtonSystem) -> Array:
    hessian, rows = dense_parts(system)
    dual = np.append(np.zeros(system.layout.n_dynamics), system.equalities >= system.layout.nx)
    return np.block([[hessian, rows.T], [rows, -system.dual_regularization * np.diag(dual).astype(float)]])


def least_reduced_eigenvalue(system: NewtonSystem) -> float:
    hessian, rows = dense_parts(system)
    basis = null_space(rows)
    return np.linalg.eigvalsh(basis.T @ hessian @ basis).min(initial=np.inf)
