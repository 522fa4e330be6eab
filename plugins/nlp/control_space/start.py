"""The first trajectory: the guessed controls, or those of a regulator that follows the guessed states."""

import math

import numpy as np

from docpcore.native import largest
from docpcore.plugin import Array, Run

from .reduced_cost import ReducedCost
from .riccati import BackwardSweep

_ASTRAY = 1e4  # times the size of the guess


class Start:
    """The regulator is tried if the plain simulation runs away, and the cheaper trajectory is taken.

    A method with `feedback` also tries it whenever the guess has states to follow.
    """

    def __init__(self, cost: ReducedCost, feedback: bool) -> None:
        self._cost, self._feedback = cost, feedback
        self._guess, self._best = np.zeros((2, cost.y.size))
        self._least_cost = math.inf
        self._regulator = self._make_regulator() if feedback else None  # the other methods seldom need it

    def prepare(self) -> None:
        self._regulator = self._regulator or self._make_regulator()

    def simulate(self, run: Run) -> bool:
        """Turn the guess in the cost's point into the first iterate."""
        cost, point, guess = self._cost, self._cost.point, self._guess
        guess[:] = point.y
        follow = self._feedback and (point.x != point.x[0]).any() and largest(point.defects) > run.tolerance
        finite = cost.program.rollout(point) and cost.adopt()
        astray = not finite or largest(point.y) > _ASTRAY * max(1.0, largest(guess))
        if not (astray or follow):
            return True
        self._best[:], self._least_cost = point.y, cost.cost if finite else math.inf
        self._follow_guess(close_gaps=astray)
        if cost.return_to(self._best):
            return True
        run.advice = (
            "This method starts by simulating the guessed controls, and that or its gradient overflows. "
            "Improve u_guess, or use nlp = powell or barrier, which start from the guessed states."
        )
        return False

    def _follow_guess(self, close_gaps: bool) -> None:
        cost, point = self._cost, self._cost.point
        point.y[:] = self._guess
        cost.program.differentiate(point)
        point.y.take(cost.rows, out=cost.values)
        self.prepare()
        assert self._regulator is not None
        if not self._regulator.sweep(0.0, np.zeros(cost.size)):
            cost.gains.fill(0.0)
            return
        cost.feedback = self._feedback
        corrections: list[float | Array] = [0.0, self._closing_controls()] if close_gaps else [0.0]
        for correction in corrections:
            point.y[:] = self._guess
            point.u += correction
            if cost.program.rollout(point, cost.gains, self._guess) and cost.adopt() and cost.cost < self._least_cost:
                self._best[:], self._least_cost = point.y, cost.cost

    def _make_regulator(self) -> BackwardSweep:
        """It minimises Σ |δx|² + |δu|² for the linearised dynamics."""
        identity = self._cost.program.new_hessian()
        identity.data[identity.diagonal_slots()] = 1.0
        return BackwardSweep(self._cost, np.zeros_like(self._guess), identity)

    def _closing_controls(self) -> Array:
        """The change in each control that best cancels its stage's defect."""
        point, nx = self._cost.point, self._cost.layout.nx
        with np.errstate(all="ignore"):
            inverses = np.linalg.pinv(point.dynamics.blocks()[0][:, :, nx:])
            return -np.einsum("kij,kj->ki", inverses, point.defects.reshape(-1, nx))
