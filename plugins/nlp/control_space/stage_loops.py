"""The stages of riccati.py as loops over the nonzeros, for any size and for controls with bounds."""

from docpcore.native import Array2, Array3, Entries, Flags, inline, kernel, matrix_view
from docpcore.plugin import Array

from .box_qp import factor, minimise_in_box, substitute


@kernel
def sweep_stages(
    gradient: Array,
    a: Array2,
    a_entries: Entries,
    h: Array2,
    h_entries: Entries,
    tensor: Array3,
    tensor_entries: Entries,
    values: Array,
    lower: Array,
    upper: Array,
    shift: float,
    step: Array,
    gains: Array3,
    Vx: Array,
    Vxx: Array2,
    matrices: Array3,
    vectors: Array2,
    held: Flags,
) -> tuple[bool, float]:
    """Returns whether every Q_uu was positive definite, and the size of the last."""
    horizon, nu, nx = gains.shape
    Q, product, factors, q, size = matrices[0], matrices[1], matrices[2], vectors[0], 0.0
    room_below, room_above, work = vectors[1], vectors[2], vectors[3]
    for k in range(horizon - 1, -1, -1):
        _start_model(k, gradient, h, h_entries, tensor, tensor_entries, Vx, q, Q)
        _add_next_value(k, a, a_entries, Vx, Vxx, product, q, Q)
        place, size = nx + k * nu, 0.0
        for j in range(nu):
            Q[nx + j, nx + j] += shift
            size = max(size, abs(Q[nx + j, nx + j]))
            room_below[j] = lower[place + j] - values[place + j]
            room_above[j] = upper[place + j] - values[place + j]
        if not minimise_in_box(Q, q, nx, nu, room_below, room_above, step[place:], held, factors, work):
            return False, size
        if _hold_leaving(nu, room_below, room_above, held):
            factor(Q, nx, nu, held, factors)
        _eliminate_controls(k, Q, q, step[place:], held, factors, work, gains, Vx, Vxx)
    return True, size


@kernel
def step_first_state(
    Vx: Array,
    Vxx: Array2,
    values: Array,
    lower: Array,
    upper: Array,
    shift: float,
    step: Array,
    matrices: Array3,
    vectors: Array2,
    held: Flags,
) -> bool:
    """Minimise the value function over the free entries of x⁰."""
    for i in range(Vx.size):
        Vxx[i, i] += shift
        vectors[1, i], vectors[2, i] = lower[i] - values[i], upper[i] - values[i]
    return minimise_in_box(Vxx, Vx, 0, Vx.size, vectors[1], vectors[2], step, held, matrices[2], vectors[3])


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
def _hold_leaving(nu: int, room_below: Array, room_above: Array, held: Flags) -> bool:
    """A control that is leaving its bound gets no feedback: the bound would clip it in the shortest step."""
    leaving = False
    for j in range(nu):
        if not held[j] and (room_below[j] == 0.0 or room_above[j] == 0.0):
            held[j] = leaving = True
    return leaving


@inline
def _eliminate_controls(
    k: int,
    Q: Array,
    q: Array,
    step: Array,
    held: Flags,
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
