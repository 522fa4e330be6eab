"""The backward sweep of dynamic programming on a quadratic model, with bounds on the controls.

    Q = H + Σᵢ V_x⁺[i] ∇²fᵢ + Aᵀ V_xx⁺ A + shift · I_u        q = ∇J + Aᵀ V_x⁺
    k = argmin q_uᵀk + ½ kᵀQ_uu k  within the bounds          K = −Q_uu⁻¹ Q_ux, and 0 where a bound holds k
    V_x = q_x + Q_xu k                                        V_xx = Q_xx + Q_xu K

The sum over i is DDP's own term; other callers leave it empty. The step in x⁰ minimises the last V.
"""

import numpy as np

from docpcore.plugin import Array, StageMatrix

from ...native.jit import inline, kernel
from ...native.views import matrix_view
from .box_qp import minimise_in_box, substitute
from .reduced_cost import ReducedCost
from .sweeps import Entries


class Riccati:
    def __init__(self, cost: ReducedCost, hessian: StageMatrix) -> None:
        self._cost, self._hessian = cost, hessian
        nx, nz = cost.layout.nx, cost.layout.nz
        self.tensor = np.zeros((0, 0, 0))  # ∇²fᵢ, as (nx, N, nonzeros)
        self.tensor_entries = hessian.entries
        self._q_matrix = np.zeros((nz, nz))
        self._work = (
            np.zeros((nx, nx)),
            *np.zeros((2, nz, nz)),
            *np.zeros((5, nz)),
            np.zeros(nz, dtype=bool),
        )

    def sweep(self, gradient: Array, shift: float, step: Array) -> bool:
        """Write k to `step` and K to the cost's gains. False if some Q_uu is not positive definite."""
        cost, a, h = self._cost, self._cost.point.dynamics, self._hessian
        return _sweep(
            gradient, a.stages, a.entries, h.stages, h.final, h.entries, self.tensor, self.tensor_entries,
            cost.values, cost.lower, cost.upper, shift, step, cost.gains, self._q_matrix, *self._work,
        )  # fmt: skip

    def last_curvature(self) -> float:
        """The size of the Q_uu at which the last sweep ended."""
        return float(np.abs(self._q_matrix.diagonal()[self._cost.layout.nx :]).max(initial=0.0))


@kernel
def _sweep(
    gradient: Array,
    a: Array,
    a_entries: Entries,
    h: Array,
    h_final: Array,
    h_entries: Entries,
    tensor: Array,
    tensor_entries: Entries,
    values: Array,
    lower: Array,
    upper: Array,
    shift: float,
    step: Array,
    gains: Array,
    Q: Array,
    Vxx: Array,
    product: Array,
    factors: Array,
    q: Array,
    Vx: Array,
    room_below: Array,
    room_above: Array,
    work: Array,
    held: Array,
) -> bool:
    horizon, nu, nx = gains.shape
    nz = nx + nu
    _start_value(gradient[horizon * nz :], h_final, h_entries, h.shape[1], Vx, Vxx)
    for k in range(horizon - 1, -2, -1):
        if k >= 0:
            first, count, place = nx, nu, nx + k * nu
            _start_model(k, gradient, h, h_entries, tensor, tensor_entries, Vx, q, Q)
            _add_next_value(k, a, a_entries, Vx, Vxx, product, q, Q)
        else:  # x⁰ is chosen like a control
            first, count, place = 0, nx, 0
            for i in range(nx):
                q[i] = Vx[i]
                for j in range(nx):
                    Q[i, j] = Vxx[i, j]
        for j in range(count):
            Q[first + j, first + j] += shift
            room_below[j] = lower[place + j] - values[place + j]
            room_above[j] = upper[place + j] - values[place + j]
        if not minimise_in_box(Q, q, first, count, room_below, room_above, step[place:], held, factors, work):
            return False
        if k >= 0:
            _eliminate_controls(k, Q, q, step[place:], held, factors, work, gains, Vx, Vxx)
    return True


@inline
def _start_value(gradient: Array, h: Array, entries: Entries, offset: int, Vx: Array, Vxx: Array) -> None:
    for i in range(Vxx.shape[0]):
        Vx[i] = gradient[i]
        for j in range(Vxx.shape[0]):
            Vxx[i, j] = 0.0
    for e in range(h.size):
        row, column = entries[0, offset + e], entries[1, offset + e]
        Vxx[row, column] = Vxx[column, row] = h[e]


@inline
def _start_model(
    k: int,
    gradient: Array,
    h: Array,
    h_entries: Entries,
    tensor: Array,
    tensor_entries: Entries,
    Vx: Array,
    q: Array,
    Q: Array,
) -> None:
    """Q is kept as its lower triangle."""
    _clear(Q)
    for i in range(q.size):
        q[i] = gradient[k * q.size + i]
    for e in range(h.shape[1]):
        Q[h_entries[0, e], h_entries[1, e]] = h[k, e]
    for i in range(tensor.shape[0]):
        for e in range(tensor.shape[2]):
            Q[tensor_entries[0, e], tensor_entries[1, e]] += Vx[i] * tensor[i, k, e]


@inline
def _add_next_value(
    k: int, a: Array, entries: Entries, Vx: Array, Vxx: Array, product: Array, q: Array, Q: Array
) -> None:
    nx = Vxx.shape[0]
    _clear(product)
    for e in range(a.shape[1]):  # product = V_xx A
        row, column, entry = entries[0, e], entries[1, e], a[k, e]
        q[column] += entry * Vx[row]
        for i in range(nx):
            product[i, column] += entry * Vxx[row, i]
    for e in range(a.shape[1]):
        row, column, entry = entries[0, e], entries[1, e], a[k, e]
        for j in range(column + 1):
            Q[column, j] += entry * product[row, j]


@inline
def _eliminate_controls(
    k: int,
    Q: Array,
    q: Array,
    step: Array,
    held: Array,
    factors: Array,
    work: Array,
    gains: Array,
    Vx: Array,
    Vxx: Array,
) -> None:
    nu, nx = gains.shape[1:]
    for i in range(nx):
        Vx[i] = q[i]
        for j in range(nu):
            Vx[i] += Q[nx + j, i] * step[j]
            work[j] = 0.0 if held[j] else -Q[nx + j, i]
        substitute(factors, nu, work)
        for j in range(nu):
            gains[k, j, i] = work[j]
        for m in range(i + 1):
            total = Q[i, m]
            for j in range(nu):
                total += work[j] * Q[nx + j, m]
            Vxx[i, m] = Vxx[m, i] = total


@inline
def _clear(matrix: Array) -> None:
    flat = matrix_view(matrix, 0, 1, matrix.size)
    for i in range(matrix.size):
        flat[0, i] = 0.0
