"""Where each number of the nonlinear program lies in its flat vectors."""

from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .native.shared import Shared

Vector: TypeAlias = NDArray[Any]  # of numbers, or of their places


class Layout(Shared, public=True):
    """The sizes of a program, and views of its flat vectors with the stage as first axis.

    With N = `horizon`, and `nz` = `nx` + `nu` variables a stage:

        y       = (x⁰, u⁰, x¹, u¹, …, x^N)           n_variables   = N·nz + nx
        c(y)    = (c⁰, c¹, …, c^{N−1}, c^N)          n_constraints = N·nc + nc_final
        rows    = (y, c(y))                          n_rows        = n_variables + n_constraints
        defects = (f(xᵏ, uᵏ) − xᵏ⁺¹ for k < N)       n_dynamics    = N·nx

    Each row has a lower and an upper limit. The methods take a contiguous vector, of numbers or of their
    places, and return a view: `layout.states(np.arange(layout.n_variables))` gives the states' indices.
    """

    horizon: Final[int]
    nx: Final[int]
    nu: Final[int]
    nz: Final[int]
    nc: Final[int]
    nc_final: Final[int]
    n_variables: Final[int]
    n_dynamics: Final[int]
    n_constraints: Final[int]
    n_rows: Final[int]

    def __init__(self, horizon: int, nx: int, nu: int, nc: int = 0, nc_final: int = 0) -> None:
        self.horizon, self.nx, self.nu, self.nc, self.nc_final = horizon, nx, nu, nc, nc_final
        self.nz = nx + nu
        self.n_variables = horizon * self.nz + nx
        self.n_dynamics = horizon * nx
        self.n_constraints = horizon * nc + nc_final
        self.n_rows = self.n_variables + self.n_constraints

    def __repr__(self) -> str:
        return f"Layout({self.horizon}, {self.nx}, {self.nu}, {self.nc}, {self.nc_final})"

    def column(self, row: int) -> int:
        """Which quantity one of the rows is, counting the states, controls, stage constraints and final constraints."""
        offset = row - self.n_variables
        if offset < 0:
            return row % self.nz
        return self.nz + (
            offset % self.nc if offset < self.horizon * self.nc else offset - (self.horizon - 1) * self.nc
        )

    def stages(self, y: Vector) -> Vector:
        """(N, nx + nu): every stage but the final one."""
        return y[: self.horizon * self.nz].reshape(self.horizon, self.nz)

    def states(self, y: Vector) -> Vector:
        """(N+1, nx)."""
        strides = (self.nz * y.itemsize, y.itemsize)
        return np.ndarray((self.horizon + 1, self.nx), y.dtype, y, 0, strides)

    def controls(self, y: Vector) -> Vector:
        """(N, nu)."""
        return self.stages(y)[:, self.nx :]

    def stage_constraints(self, rows: Vector) -> Vector:
        """(N, nc), from a vector over all rows."""
        return rows[self.n_variables : self.n_rows - self.nc_final].reshape(self.horizon, self.nc)

    def final_constraints(self, rows: Vector) -> Vector:
        """(nc_final,), from a vector over all rows."""
        return rows[self.n_rows - self.nc_final : self.n_rows]
