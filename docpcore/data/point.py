"""Primal and dual iterates."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .layout import Layout
from .native.arrays import Array2
from .native.marks import scalar_kernel
from .native.shared import Shared
from .native.vectors import all_finite
from .stage_matrix import Sparsity, StageMatrix


class Point(Shared, public=True):
    """The variables `y`, and what a back end computes there. All arrays are written in place.

    Values: `cost`, `constraints` = c(y) and `defects` = f(xᵏ, uᵏ) − xᵏ⁺¹. `rows` is (y, c(y)).
    Derivatives: `gradient` of the cost, `dynamics` = ∂f/∂(x, u) and `jacobian` = ∂c/∂y.
    `values` and `derivatives` are the flat stores of which the others are views.
    """

    layout: Layout
    cost: float
    values: Array
    rows: Array
    defects: Array
    y: Array
    constraints: Array
    derivatives: Array
    gradient: Array
    dynamics: StageMatrix
    jacobian: StageMatrix
    _revision: int  # counts what `Program` writes
    _differentiated_at: Array  # y then; it begins with NaN if the derivatives are stale

    def __init__(self, layout: Layout, dynamics: Sparsity, constraints: Sparsity) -> None:
        self.layout = layout
        n, horizon = layout.n_variables, layout.horizon
        self.cost, self._differentiated_at = np.nan, np.zeros(n)
        self._differentiated_at[0] = np.nan
        self.values = np.zeros(layout.n_rows + layout.n_dynamics)
        self.rows, self.defects = self.values[: layout.n_rows], self.values[layout.n_rows :]
        self.y, self.constraints = self.rows[:n], self.rows[n:]
        self.x, self.u = layout.states(self.y), layout.controls(self.y)

        split = n + StageMatrix.size_for(horizon, dynamics)
        self.derivatives = np.zeros(split + StageMatrix.size_for(horizon, constraints))
        self.gradient = self.derivatives[:n]
        self.dynamics = StageMatrix(horizon, dynamics, data=self.derivatives[n:split])
        self.jacobian = StageMatrix(horizon, constraints, data=self.derivatives[split:])

    def has_finite_derivatives(self) -> bool:
        return all_finite(self.gradient) and all_finite(self.dynamics.distinct) and all_finite(self.jacobian.data)

    def copy_from(self, other: "Point") -> None:
        if other.y.size != self.y.size or other.values.size != self.values.size:
            raise ValueError("the points differ in size")
        if other.derivatives.size != self.derivatives.size:
            raise ValueError("the points differ in sparsity")
        self.cost, self._differentiated_at[:], self._revision = other.cost, other._differentiated_at, self._revision + 1
        self.values[:] = other.values
        if self.dynamics.uniform and other.dynamics.uniform:
            self.gradient[:], self.jacobian.data[:] = other.gradient, other.jacobian.data
            self.dynamics.distinct[:] = other.dynamics.distinct
            self.dynamics.spread()
        else:
            self.derivatives[:] = other.derivatives

    @scalar_kernel
    def lagrangian_gradient(self, duals: "Duals", out: Array) -> None:
        """out = ∇J + Σ (∂f/∂y − ∂xᵏ⁺¹/∂y)ᵀ λ + ν_bounds + (∂c/∂y)ᵀ ν_constraints."""
        gradient, bounds, costates = self.gradient, duals.bounds, duals.costates
        if out.size != gradient.size or bounds.size != gradient.size or costates.size != self.defects.size:
            raise ValueError("the vector or the multipliers do not have the point's size")
        for i in range(out.size):
            out[i] = gradient[i] + bounds[i]
        self._add_constraint_terms(duals, out)

    @scalar_kernel
    def _add_constraint_terms(self, duals: "Duals", out: Array) -> None:
        """out += the terms of ∇L that come from the dynamics and the constraints."""
        layout, costates = self.layout, duals.costates
        self.dynamics.add_transposed_product(duals.dynamics, out)
        for k in range(layout.horizon):
            for j in range(layout.nx):
                out[(k + 1) * layout.nz + j] -= costates[k, j]
        self.jacobian.add_transposed_product(duals.constraints, out)


class Duals(Shared, public=True):
    """Multipliers of L = J + λᵀ(f − x⁺) + νᵀ(y, c). ν is positive at an upper limit, negative at a lower.

    `data` is (λ, ν). `dynamics` is λ, and `costates` the same as (N, nx). `rows` is ν, which
    splits into `bounds` and `constraints`.
    """

    data: Array
    dynamics: Array
    rows: Array
    bounds: Array
    constraints: Array
    costates: Array2

    def __init__(self, layout: Layout) -> None:
        self.data = np.zeros(layout.n_dynamics + layout.n_rows)
        self.dynamics, self.rows = self.data[: layout.n_dynamics], self.data[layout.n_dynamics :]
        self.bounds, self.constraints = self.rows[: layout.n_variables], self.rows[layout.n_variables :]
        self.costates = self.dynamics.reshape(layout.horizon, layout.nx)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Multipliers of L = J + Σ λᵀ(f(x, u) − x⁺) + Σ νᵀ(limited quantity).

    ν is positive where an upper limit binds and negative where a lower one does, so raising a
    binding limit by ε changes the cost by −νε. Fixed entries of x0 and x_final are in `x_bounds`.
    """

    dynamics: Array  # λ, (N, nx): row k is the costate of x[k+1]
    x_bounds: Array  # (N+1, nx)
    u_bounds: Array  # (N, nu)
    constraints: dict[str, Array]  # (N, size), or (N+1, size) if it holds at stage N
    terminal_constraints: dict[str, Array]  # (size,)
