"""The augmented Lagrangian, as a reduced cost.

A penalised row r of (y, c(y)), with weight ρ and multiplier estimate μ, adds (ν² − μ²) / 2ρ, where

    ν = ρ (r + μ/ρ − its projection on the limits).

So the gradient is that of the Lagrangian at ν, and ν is both what is reported and the next μ.
"""

import math

import numpy as np

from docpcore.native import Array2, Indices2, kernel
from docpcore.plugin import Array, Duals, Indices, Point, Program, Run, Sparsity, StageMatrix

from ..control_space.reduced_cost import ReducedCost


class ShiftedCost(ReducedCost):
    def __init__(self, program: Program, point: Point, keep_bounds: bool) -> None:
        super().__init__(program, point)
        self._keep_bounds = keep_bounds
        self.weights, self.estimates, self.multipliers, self._active_weights = np.ones((4, self.layout.n_rows))
        self.penalised: Indices = np.empty(0, dtype=np.int64)
        self.full_gradient = np.zeros(self.layout.n_variables)
        self._curvature: _PenaltyCurvature | None = None

    def begin(self, run: Run) -> None:
        self.estimates[:] = run.duals.rows
        super().begin(run)
        limited = np.isfinite(self.program.lower) | np.isfinite(self.program.upper)
        limited[self.rows[np.isfinite(self.lower) | np.isfinite(self.upper)]] = False
        self.penalised = np.flatnonzero(limited)
        self.estimates[~limited] = 0.0
        self.multipliers.fill(0.0)
        self._active_weights.fill(0.0)

    def new_hessian(self) -> StageMatrix:
        self._curvature = _PenaltyCurvature(self.program, self.point.jacobian)
        return StageMatrix(self.layout.horizon, self._curvature.sparsity, symmetric=True)

    def hessian(self, weights: Duals, out: StageMatrix) -> bool:
        assert self._curvature is not None
        weights.constraints[:] = self.multipliers[self.layout.n_variables :]
        finite = super().hessian(weights, self._curvature.lagrangian)
        self._curvature.assemble(self._active_weights, out)
        return finite

    def _set_bounds(self) -> None:
        super()._set_bounds()
        if not self._keep_bounds:
            movable = self.lower < self.upper
            self.lower[movable], self.upper[movable] = -np.inf, np.inf

    def _value(self) -> float:
        value = self.point.cost + _penalise(
            self.penalised, self.point.rows, self.program.lower, self.program.upper,
            self.weights, self.estimates, self.multipliers, self._active_weights,
        )  # fmt: skip
        return value if math.isfinite(value) else math.inf

    def _set_full_gradient(self) -> bool:
        if not super()._set_full_gradient():
            return False
        self.duals.rows[:] = self.multipliers
        np.add(self.point.gradient, self.duals.bounds, out=self.full_gradient)
        self.point.jacobian.add_transposed_product(self.duals.constraints, self.full_gradient)
        return True


class _PenaltyCurvature:
    """The Lagrangian's Hessian plus Gᵀ diag(ρ) G over the active rows, with G = (I; ∂c/∂y)."""

    def __init__(self, program: Program, jacobian: StageMatrix) -> None:
        self.lagrangian, self._jacobian, self._layout = program.new_hessian(), jacobian, program.layout
        pairs = zip(self.lagrangian.sparsity, jacobian.sparsity, strict=True)
        self.sparsity = Sparsity.from_masks(*(h.mask | np.tril(c.mask.T @ c.mask) for h, c in pairs))
        # For the stage block and the final one: the place among its values of each (row, column).
        self._slots = [pattern.slots(*np.indices(pattern.shape)) for pattern in self.sparsity]

    def assemble(self, weights: Array, out: StageMatrix) -> None:
        layout, h, c = self._layout, self.lagrangian, self._jacobian
        (h_stage, h_final), (c_stage, c_final) = h.sparsity, c.sparsity
        out.data.fill(0.0)
        _assemble(
            h.stages, h_stage.rows, h_stage.columns, c.stages, c_stage.rows, c_stage.columns,
            layout.stages(weights), layout.stage_constraints(weights), self._slots[0], out.stages,
        )  # fmt: skip
        _assemble(
            h.final[None], h_final.rows, h_final.columns, c.final[None], c_final.rows, c_final.columns,
            weights[None, layout.horizon * layout.nz : layout.n_variables],
            layout.final_constraints(weights)[None], self._slots[1], out.final[None],
        )  # fmt: skip


@kernel
def _penalise(
    penalised: Indices,
    rows: Array,
    lower: Array,
    upper: Array,
    weights: Array,
    estimates: Array,
    multipliers: Array,
    active_weights: Array,
) -> float:
    total = 0.0
    for i in penalised:
        rho, mu = weights[i], estimates[i]
        nu = max(mu + rho * (rows[i] - upper[i]), 0.0) + min(mu + rho * (rows[i] - lower[i]), 0.0)
        multipliers[i] = nu
        active_weights[i] = rho if nu != 0.0 or lower[i] == upper[i] else 0.0
        total += (nu - mu) * (nu + mu) / (2 * rho)
    return total


@kernel
def _assemble(
    h: Array2,
    h_rows: Indices,
    h_columns: Indices,
    c: Array2,
    c_rows: Indices,
    c_columns: Indices,
    bound_weights: Array2,
    row_weights: Array2,
    slots: Indices2,
    out: Array2,
) -> None:
    for k in range(out.shape[0]):
        for e in range(h_rows.size):
            out[k, slots[h_rows[e], h_columns[e]]] = h[k, e]
        for i in range(bound_weights.shape[1]):
            out[k, slots[i, i]] += bound_weights[k, i]
        for e in range(c_rows.size):
            weighted, other = row_weights[k, c_rows[e]] * c[k, e], e
            while weighted != 0.0 and other >= 0 and c_rows[other] == c_rows[e]:
                out[k, slots[c_columns[e], c_columns[other]]] += weighted * c[k, other]
                other -= 1
