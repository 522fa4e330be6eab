"""The proximal method of multipliers: solve the regularised QP, move its centre there, and repeat.

The terms are so small that a second round, on the same factors, usually removes them. If the QP is
infeasible the multipliers run off along a Farkas certificate; if it is unbounded, d runs off along a ray.
"""

from collections.abc import Callable

import numpy as np

from docpcore.plugin import Array, Duals, MatrixSolver, QPOutcome, QPStatus, QuadraticProgram

from ...native.vectors import largest
from .. import optimality
from ..optimality import NEAR, Errors
from .exchange import find_optimum
from .first_guess import from_estimate
from .working_set import Breakdown, Sides, Spent, Subproblems

_DELTA, _GAMMA = 1e-9, 1e-10  # at first, in units of the cost's gradient and of their inverse
_ROUNDS = 30
_PATIENCE = 5  # rounds without headway
# An active set is exact, so a looser tolerance would save little.
_LOOSEST = 1e-9


class _Weight:
    """A regularisation. It falls while it slows the rounds, but not back to where the factors broke down."""

    def __init__(self, value: float) -> None:
        self.value, self._floor = value, 0.0

    def lower(self) -> None:
        self.value = max(1e-3 * self.value, self._floor)

    def raise_(self) -> None:
        self.value = self._floor = 30 * self.value


class ProximalLoop:
    def __init__(
        self,
        qp: QuadraticProgram,
        matrix: MatrixSolver,
        cold_guess: Callable[[Subproblems], Sides],
        block_steps: bool,
        max_iterations: int,
    ) -> None:
        self._qp, self._cold_guess, self._block_steps = qp, cold_guess, block_steps
        self._subproblems = Subproblems(qp, matrix, max_iterations)
        self._sides: Sides = np.zeros(qp.layout.n_rows, dtype=np.int8)

    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        qp, subproblems = self._qp, self._subproblems
        if not optimality.is_finite(qp):
            return QPOutcome(QPStatus.FAILED, 0)
        if (qp.lower > qp.upper).any():
            return QPOutcome(QPStatus.INFEASIBLE, 0)
        subproblems.begin(deadline)
        unit = max(qp.cost_scale, largest(qp.gradient))
        delta, gamma = _Weight(_DELTA * unit), _Weight(_GAMMA / unit)
        with np.errstate(all="ignore"):
            if warm and largest(step) + largest(duals.data) < np.inf:
                self._sides = from_estimate(qp, step, duals, self._sides)
            else:
                step[:] = duals.data[:] = 0.0
                subproblems.regularize(delta.value, gamma.value, step, duals)
                self._sides = self._cold_guess(subproblems)
            try:
                status = self._iterate(step, duals, tolerance, delta, gamma)
            except Spent:
                solved = optimality.measure(qp, step, duals).worst <= tolerance
                status = QPStatus.SOLVED if solved else QPStatus.FAILED
        return QPOutcome(status, subproblems.count)

    def _iterate(self, step: Array, duals: Duals, tolerance: float, delta: _Weight, gamma: _Weight) -> QPStatus:
        qp, aim = self._qp, min(tolerance, _LOOSEST)
        last, least, idle = Errors(np.inf, np.inf, np.inf), np.inf, 0
        best = step.copy(), duals.data.copy()
        for _ in range(_ROUNDS):
            centre = step.copy(), duals.data.copy()
            try:
                self._round(step, duals, delta.value, gamma.value, 0.1 * aim)
            except Breakdown:
                delta.raise_()
                gamma.raise_()
                continue
            errors = optimality.measure(qp, step, duals)
            if errors.worst <= aim:
                return QPStatus.SOLVED
            if errors.primal > tolerance:
                rays = duals.data, duals.data - centre[1]
                if any(optimality.proves_infeasibility(qp, ray, largest(step)) for ray in rays):
                    return QPStatus.INFEASIBLE
            elif errors.dual > tolerance and optimality.is_ray(qp, step - centre[0]):
                return QPStatus.UNBOUNDED
            idle = 0 if errors.worst < 0.5 * least else idle + 1
            if errors.worst < least:
                least, best = errors.worst, (step.copy(), duals.data.copy())
            if idle >= (2 if least <= max(tolerance, NEAR) else _PATIENCE):
                break
            if errors.dual > max(aim, 0.01 * last.dual):
                delta.lower()
            if max(errors.primal, errors.complementarity) > max(aim, 0.01 * max(last.primal, last.complementarity)):
                gamma.lower()
            last = errors
        step[:], duals.data[:] = best
        return QPStatus.SOLVED if least <= max(tolerance, NEAR) else QPStatus.FAILED

    def _round(self, step: Array, duals: Duals, delta: float, gamma: float, slack: float) -> None:
        self._subproblems.regularize(delta, gamma, step, duals)
        pair = find_optimum(self._subproblems, self._sides, slack, self._block_steps)
        self._sides = pair.sides
        step[:], duals.dynamics[:], duals.rows[:] = pair.rows[: step.size], pair.costates, pair.multipliers
