"""Rules for the first working set. Any guess is safe: multipliers of the wrong sign drop their rows."""

import numpy as np

from docpcore.native import largest
from docpcore.plugin import Array, Duals, QuadraticProgram

from ..optimality import row_values
from .working_set import Sides, Subproblems, WeakRegularization

_TOUCHING = 1e-9
_WIDEST = 1e-2  # Bertsekas's ε₀


def fletcher(subproblems: Subproblems) -> Sides:
    """The limits that the starting point d = 0 meets or breaks."""
    qp = subproblems.qp
    return _sides(qp.upper <= _TOUCHING, qp.lower >= -_TOUCHING, qp)


def bertsekas(subproblems: Subproblems) -> Sides:
    """The bounds within ε of d = 0 that the reduced gradient r pushes on; ε = min(ε₀, ‖projection of −r‖)."""
    qp = subproblems.qp
    n, push = qp.layout.n_variables, np.zeros(qp.layout.n_rows)
    try:
        push[:n] = -subproblems.reduced_gradient() / qp.cost_scale
    except WeakRegularization:  # unstable dynamics overflow it
        return np.zeros(push.size, dtype=np.int8)
    epsilon = min(_WIDEST, largest(np.clip(push[:n], qp.lower[:n], qp.upper[:n])))
    return _sides((push > 0.0) & (qp.upper <= epsilon), (push < 0.0) & (qp.lower >= -epsilon), qp)


def from_estimate(qp: QuadraticProgram, step: Array, duals: Duals, last: Sides) -> Sides:
    """The last active set as far as the multipliers agree, and rows whose multiplier outweighs their gap."""
    rows, weights = row_values(qp, step), duals.rows / qp.cost_scale
    at_upper = (weights > 0.0) & ((last > 0) | (weights > qp.upper - rows))
    at_lower = (weights < 0.0) & ((last < 0) | (weights < qp.lower - rows))
    return _sides(at_upper, at_lower, qp)


def _sides(at_upper: np.ndarray, at_lower: np.ndarray, qp: QuadraticProgram) -> Sides:
    sides = (at_upper & (qp.upper < np.inf)).astype(np.int8) - (at_lower & (qp.lower > -np.inf))
    sides[qp.lower == qp.upper] = 0
    return sides
