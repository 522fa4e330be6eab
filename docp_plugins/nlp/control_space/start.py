"""The first trajectory: the guessed controls, stabilised about the guessed states if they run away."""

import math

import numpy as np

from docpcore.plugin import Run

from ...native.vectors import largest
from .reduced_cost import ReducedCost
from .riccati import Riccati

_ASTRAY = 1e4  # times the size of the guess


def simulate_guess(cost: ReducedCost, run: Run) -> bool:
    """Turn the guess in `cost.point` into the first iterate."""
    program, point = cost.program, cost.point
    guess = point.y.copy()
    finite = program.rollout(point) and cost.adopt()
    if finite and largest(point.y) <= _ASTRAY * max(1.0, largest(guess)):
        return True
    open_loop, open_loop_cost = point.y.copy(), cost.cost if finite else math.inf
    point.y[:] = guess
    program.differentiate(point)
    _set_tracking_gains(cost)
    if program.rollout(point, cost.gains, guess) and cost.adopt() and cost.cost < open_loop_cost:
        return True
    if cost.return_to(open_loop):
        return True
    run.advice = (
        "This method starts by simulating the guessed controls, and that fails. Improve u_guess, or use "
        "nlp = powell or barrier, which start from the guessed states."
    )
    return False


def _set_tracking_gains(cost: ReducedCost) -> None:
    """The regulator that minimises Σ |δx|² + |δu|² for the dynamics linearised at `cost.point`."""
    identity = cost.program.new_hessian()
    identity.data[identity.diagonal_slots()] = 1.0
    cost.point.y.take(cost.rows, out=cost.values)
    Riccati(cost, identity).sweep(np.zeros_like(cost.y), 0.0, np.zeros(cost.size))
