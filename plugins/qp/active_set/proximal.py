"""The proximal method of multipliers: solve the regularised QP, move its centre there, and repeat.

The terms are so small that a second round, on the same factors, usually removes them. If the QP is
infeasible the multipliers run off along a Farkas certificate; if it is unbounded, d runs off along a ray.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from docpcore.native import largest
from docpcore.plugin import Array, Duals, MatrixSolver, QPOutcome, QPStatus, QuadraticProgram

from .. import optimality
from ..optimality import NEAR, Best, OptimalityErrors
from .exchange import find_optimum
from .first_guess import from_estimate
from .working_set import Sides, Spent, Subproblems, WeakRegularization

_DELTA, _GAMMA = 1e-9, 1e-10  # at first, in units of the cost's gradient and of their inverse
_ROUGH_GAMMA, _ROUGH_SLACK = 1e-7, 1e-9
_ROUNDS = 30
_SPOILT = 1e-4  # a residual that the matrix solver should not have left
_PATIENCE = 5  # rounds without headway
# The residuals of an active set are linear, so a looser aim would save little.
_LOOSEST = 1e-9
# A tolerance tighter than this asks for the exact solution, with no pull to the middle.
_LEAST_PULL = 1e-6


class _Weight:
    """A regularisation. It falls while it slows the rounds, but not back to where the factors broke down."""

    def __init__(self, value: float) -> None:
        self.value, self._floor = value, 0.0

    def weaken(self) -> None:
        self.value = max(1e-3 * self.value, self._floor)

    def strengthen(self) -> None:
        self.value = self._floor = 30 * self.value


class ProximalLoop:
    def __init__(
        self,
        qp: QuadraticProgram,
        matrix: MatrixSolver,
        cold_guess: Callable[[Subproblems], Sides],
        block_steps: bool,
        centering: bool,
        max_iterations: int,
    ) -> None:
        self._qp, self._cold_guess, self._block_steps = qp, cold_guess, block_steps
        self._centering = centering
        self._subproblems = Subproblems(qp, matrix, max_iterations)
        self._sides: Sides = np.zeros(qp.layout.n_rows, dtype=np.int8)

    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        qp, subproblems = self._qp, self._subproblems
        if fault := optimality.screen(qp):
            return QPOutcome(fault, 0)
        self._mu = tolerance if self._centering and tolerance >= _LEAST_PULL else 0.0
        unit = max(qp.cost_scale, largest(qp.gradient))
        delta, gamma = _Weight(_DELTA * unit), _Weight(_GAMMA / unit)
        with np.errstate(all="ignore"):
            subproblems.begin(self._mu * qp.cost_scale, deadline)
            if warm and largest(step) + largest(duals.data) < np.inf:
                self._sides = from_estimate(qp, step, duals, self._sides)
            else:
                step[:] = duals.data[:] = 0.0
                subproblems.regularize(delta.value, gamma.value, step, duals)
                self._sides = self._cold_guess(subproblems)
            try:
                self._approach(step, duals, delta.value, _ROUGH_GAMMA / unit)
                status = self._iterate(step, duals, tolerance, delta, gamma)
            except Spent:
                solved = optimality.measure(qp, step, duals).worst <= tolerance
                status = QPStatus.SOLVED if solved else QPStatus.FAILED
        return QPOutcome(status, subproblems.count)

    def _approach(self, step: Array, duals: Duals, delta: float, gamma: float) -> None:
        """Make most of the exchanges on the cheap, less accurate form of the subproblems."""
        self._subproblems.regularize(delta, gamma, step, duals, eliminate=True)
        with contextlib.suppress(WeakRegularization):
            self._sides = find_optimum(self._subproblems, self._sides, _ROUGH_SLACK, self._block_steps).sides

    def _iterate(self, step: Array, duals: Duals, tolerance: float, delta: _Weight, gamma: _Weight) -> QPStatus:
        aim, enough = min(tolerance, _LOOSEST), max(tolerance, NEAR)
        last, best = OptimalityErrors(np.inf, np.inf, np.inf), Best(step, duals)
        for _ in range(_ROUNDS):
            centre = step.copy(), duals.data.copy()
            try:
                errors = self._round(step, duals, delta.value, gamma.value, 0.1 * aim)
                if errors.worst <= aim:
                    return QPStatus.SOLVED
                moves = step - centre[0], duals.data - centre[1]
                if status := self._certified(step, duals, moves, errors.primal <= aim):
                    return status
                best.offer(errors.worst)
                self._check_solves(errors, delta.value * largest(moves[0]), gamma.value * largest(moves[1]))
            except WeakRegularization:
                step[:], duals.data[:], best.idle = *centre, 0
                delta.strengthen()
                gamma.strengthen()
                continue
            if largest(step) > 10 * largest(centre[0]):  # on its way to a distant solution
                best.idle = 0
            if best.idle >= (2 if best.error <= enough else _PATIENCE):
                break
            if errors.dual > max(aim, 0.01 * last.dual):
                delta.weaken()
            if max(errors.primal, errors.complementarity) > max(aim, 0.01 * last.primal, 0.01 * last.complementarity):
                gamma.weaken()
            last = errors
        return best.settle(enough)

    def _certified(self, step: Array, duals: Duals, moves: tuple[Array, Array], feasible: bool) -> QPStatus | None:
        if feasible:
            return QPStatus.UNBOUNDED if optimality.is_ray(self._qp, moves[0]) else None
        proofs = (optimality.proves_infeasibility(self._qp, ray, largest(step)) for ray in (duals.data, moves[1]))
        return QPStatus.INFEASIBLE if any(proofs) else None

    def _check_solves(self, errors: OptimalityErrors, dual: float, primal: float) -> None:
        """Exact solves would leave the residuals δ (d − d̄) and γ (ν − ν̄), and no more."""
        if errors.dual > 10 * dual / self._qp.cost_scale + _SPOILT or errors.primal > 10 * primal + _SPOILT:
            raise WeakRegularization

    def _round(self, step: Array, duals: Duals, delta: float, gamma: float, slack: float) -> OptimalityErrors:
        self._subproblems.regularize(delta, gamma, step, duals)
        pair = find_optimum(self._subproblems, self._sides, slack, self._block_steps)
        self._sides = pair.sides
        step[:], duals.dynamics[:], duals.rows[:] = pair.rows[: step.size], pair.costates, pair.multipliers
        duals.rows += self._subproblems.pull(pair.rows)
        errors = optimality.measure(self._qp, step, duals)
        return errors._replace(complementarity=0.0) if errors.complementarity <= self._mu else errors
