"""The backward sweep of dynamic programming on a quadratic model, with bounds on the controls.

    Q = H + Σᵢ V_x⁺[i] ∇²fᵢ + Aᵀ V_xx⁺ A + shift · I_u        q = ∇J + Aᵀ V_x⁺
    k = argmin q_uᵀk + ½ kᵀQ_uu k  within the bounds          K = −Q_uu⁻¹ Q_ux, and 0 for a control on a bound
    V_x = q_x + Q_xu k                                        V_xx = Q_xx + Q_xu K

The sum over i is DDP's own term; other callers leave it empty. The step in x⁰ minimises the last V.
The stages run in generated_sweep.py if they are small and without bounds, and otherwise in stage_loops.py.

A matrix solver's recursion cannot serve: there the matrix is given before the sweep, while here Q depends on
V_x⁺, and on which controls the box QP of each later stage has put on a bound.
"""

import numpy as np

from docpcore.native import Array2, Entries, kernel
from docpcore.plugin import Array, Pattern, StageMatrix
from docpnative.machine import Binding

from . import generated_sweep, stage_loops
from .reduced_cost import ReducedCost


class BackwardSweep:
    """`tensor`, (nx, N, nonzeros), is for the caller to fill with each ∇²fᵢ, if it gives their pattern."""

    def __init__(
        self, cost: ReducedCost, gradient: Array, hessian: StageMatrix, tensor_pattern: Pattern | None = None
    ) -> None:
        self._cost, self._gradient, self._hessian, self._pattern = cost, gradient, hessian, tensor_pattern
        nx, nz = cost.layout.nx, cost.layout.nz
        self.tensor, self._tensor_entries = np.zeros((0, 0, 0)), hessian.entries
        if tensor_pattern:
            self.tensor = np.zeros((nx, cost.layout.horizon, tensor_pattern.size))
            self._tensor_entries = np.array([tensor_pattern.rows, tensor_pattern.columns], dtype=np.uint32)
        self.has_tensor = True  # False says that it is zero
        self.curvature = 0.0  # the size of the Q_uu at which the last sweep ended
        self._Vx, self._Vxx = np.zeros(nx), np.zeros((nx, nx))
        self._work = np.zeros((3, nz, nz)), np.zeros((4, nz)), np.zeros(nz, dtype=bool)
        self._state, self._control_step = np.zeros(3), np.zeros(cost.n_controls)
        small = generated_sweep.worthwhile(cost.point.dynamics.sparsity.stage, tensor_pattern)
        self._generated = self._generate() if small else None

    def sweep(self, shift: float, step: Array) -> bool:
        """Write k to `step` and K to the cost's gains. False if some Q_uu is not positive definite."""
        cost, h, nx = self._cost, self._hessian, self._Vx.size
        _start_value(self._gradient, h.final, h.entries, self._Vx, self._Vxx)
        if self._generated and not cost.bounded_controls:
            convex, self.curvature = _run(self._generated, h.horizon, shift, self._state, self._control_step, step)
        else:
            a, tensor = cost.point.dynamics, self.tensor if self.has_tensor else self.tensor[:0]
            convex, self.curvature = stage_loops.sweep_stages(
                self._gradient, a.stages, a.entries, h.stages, h.entries, tensor, self._tensor_entries,
                cost.values, cost.lower, cost.upper, shift, step, cost.gains,
                self._Vx, self._Vxx, *self._work,
            )  # fmt: skip
        if convex and cost.free_start:
            return stage_loops.step_first_state(
                self._Vx, self._Vxx, cost.values, cost.lower, cost.upper, shift, step, *self._work
            )
        step[:nx] = 0.0
        return convex

    def _generate(self) -> Binding:
        a, h = self._cost.point.dynamics, self._hessian
        arrays = {"gradient": self._gradient, "a": a.data, "h": h.data, "state": self._state}
        arrays |= {"step": self._control_step, "gains": self._cost.gains, "Vx": self._Vx, "Vxx": self._Vxx}
        arrays |= {f"tensor{i}": part for i, part in enumerate(self.tensor)}
        code = generated_sweep.compile_sweep(a.sparsity.stage, h.sparsity.stage, self._pattern)
        return code.bind("sweep", **arrays)


@kernel
def _start_value(gradient: Array, h_final: Array, entries: Entries, Vx: Array, Vxx: Array2) -> None:
    nx, first = Vx.size, entries.shape[1] - h_final.size
    for i in range(nx):
        Vx[i] = gradient[gradient.size - nx + i]
        for j in range(nx):
            Vxx[i, j] = 0.0
    for e in range(h_final.size):
        row, column = entries[0, first + e], entries[1, first + e]
        Vxx[row, column] = Vxx[column, row] = h_final[e]


@kernel
def _run(
    loop: Binding, horizon: int, shift: float, state: Array, control_step: Array, step: Array
) -> tuple[bool, float]:
    state[0], state[1] = shift, 0.0
    loop.run(0, horizon)
    for i in range(control_step.size):
        step[step.size - control_step.size + i] = control_step[i]
    return state[1] == 0.0, state[2]
