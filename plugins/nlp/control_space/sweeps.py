"""The first-order loops over the stages. `a` and `entries` are those of the dynamics' Jacobian."""

import numpy as np

from docpcore.native import Array2, Array3, Entries, kernel
from docpcore.plugin import Array, Indices

# Whose feedback an adjoint sweep follows.
OPEN_LOOP, UNCLIPPED_CONTROLS, ALL_CONTROLS = range(3)


@kernel
def adjoint(
    gradient: Array,
    a: Array2,
    entries: Entries,
    y: Array,
    lower: Array,
    upper: Array,
    gains: Array3,
    feedback: int,
    costates: Array2,
    reduced: Array,
    q: Array,
) -> float:
    """With q = ∇ₖJ + Aᵀλᵏ: the reduced gradient is q_u, and λᵏ⁻¹ = q_x + Kᵀq_u.

    Returns Σ|q · y|, the change in the cost per relative rounding error in the trajectory.
    """
    (horizon, nx), nz = costates.shape, q.size
    nu, sensitivity = nz - nx, 0.0
    for i in range(nx):
        q[i] = gradient[horizon * nz + i]
    for k in range(horizon - 1, -1, -1):
        for i in range(nx):
            costates[k, i] = q[i]
            sensitivity += abs(q[i] * y[(k + 1) * nz + i])
        for i in range(nz):
            q[i] = gradient[k * nz + i]
        for e in range(a.shape[1]):
            q[entries[1, e]] += a[k, e] * costates[k, entries[0, e]]
        for j in range(nu):
            place, u = nx + k * nu + j, y[k * nz + nx + j]
            reduced[place] = q[nx + j]
            sensitivity += abs(q[nx + j] * u)
            if feedback == ALL_CONTROLS or (feedback == UNCLIPPED_CONTROLS and lower[place] < u < upper[place]):
                for i in range(nx):
                    q[i] += gains[k, j, i] * q[nx + j]
    for i in range(nx):
        reduced[i] = q[i]
    return sensitivity


@kernel
def tangent(a: Array2, entries: Entries, gains: Array3, feedback: bool, step: Array, change: Array) -> None:
    """The first-order change of y for a step in v. With `feedback`, the step first gains K δx."""
    horizon = a.shape[0]
    nu, nx = gains.shape[1:]
    nz = nx + nu
    for i in range(nx):
        change[i] = step[i]
    for k in range(horizon):
        z, following = change[k * nz :], change[(k + 1) * nz :]
        for j in range(nu):
            if feedback:
                for i in range(nx):
                    step[nx + k * nu + j] += gains[k, j, i] * z[i]
            z[nx + j] = step[nx + k * nu + j]
        for i in range(nx):
            following[i] = 0.0
        for e in range(a.shape[1]):
            following[entries[0, e]] += a[k, e] * z[entries[1, e]]


@kernel
def place(
    values: Array, alpha: float, step: Array, lower: Array, upper: Array, rows: Indices, y: Array, slopes: Array
) -> float:
    """Write v + α · step, projected on the bounds, into y. Returns the first-order change of the cost."""
    change = 0.0
    for i in range(values.size):
        move = alpha * step[i]
        moved = values[i] + move
        if move <= lower[i] - values[i]:  # so that a step to a bound lands on it exactly
            moved = lower[i]
        elif move >= upper[i] - values[i]:
            moved = upper[i]
        y[rows[i]] = moved
        change += slopes[i] * (moved - values[i])
    return change


@kernel
def slope_along(
    step: Array, slopes: Array, lower: Array, upper: Array, rows: Indices, y: Array, leaving: bool
) -> float:
    """The slope of the projected path. Entries on a bound count only if `leaving` it."""
    total = 0.0
    for i in range(step.size):
        above, below = y[rows[i]] > lower[i], y[rows[i]] < upper[i]
        if (above and below) or (leaving and (below if step[i] > 0.0 else above)):
            total += slopes[i] * step[i]
    return total


@kernel
def settle(
    y: Array, rows: Indices, slopes: Array, lower: Array, upper: Array, values: Array, gradient: Array, nu: Array
) -> float:
    """Copy v and its gradient, and set the bounds' multipliers ν. Returns the largest slope left."""
    top = 0.0
    for i in range(rows.size):
        v, g = y[rows[i]], slopes[i]
        values[i], gradient[i] = v, g if lower[i] < upper[i] else 0.0
        held = (v - lower[i] if g > 0.0 else upper[i] - v) <= 1e-14 * abs(v)
        if lower[i] > -np.inf or upper[i] < np.inf:
            nu[rows[i]] = -g if held else 0.0
        if not held:
            top = max(top, abs(g))
    return top
