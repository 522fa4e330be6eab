"""An infeasible primal-dual method: measure, factor, let the rule choose a step, move."""

import math
from time import perf_counter
from typing import Final, Protocol

from docpcore.native import Shared, largest, routine, scalar_kernel
from docpcore.plugin import Array, Duals, MatrixSolver, QPOutcome, QPStatus, QuadraticProgram

from ...shared.interior.primal_dual import Errors
from .iterate import QPIterate

_ROUNDING = 4e-15
# Iterations without headway, after which the best that can be had is judged.
_PATIENCE = 8
# A QP that is not convex is given up after this many iterations with a corrected inertia.
_MOST_CORRECTIONS = 10


@routine
def _patience(gap_closed: bool, alpha: float, error: float) -> int:
    if gap_closed and (alpha > 0.5 or error < 1e-3):
        return 3
    return _PATIENCE if error < 1e-6 else 4 * _PATIENCE


class StepRule(Protocol):
    def start(self, iterate: QPIterate, warm: bool) -> None:
        """Set d, the slacks and the multipliers. If `warm`, d and `iterate.duals` hold an estimate."""

    def step(self, iterate: QPIterate) -> float:
        """Leave a direction in the factored iterate, and return the step along it."""

    def abandons_warm_start(self, iterate: QPIterate, iterations: int) -> bool: ...


class InteriorPointQP(Shared):
    _iterate: QPIterate
    _rule: StepRule
    _max_iterations: Final[int]

    def __init__(self, qp: QuadraticProgram, matrix: MatrixSolver, rule: StepRule, max_iterations: int) -> None:
        self._iterate, self._rule, self._max_iterations = QPIterate(qp, matrix), rule, min(max_iterations, 2**62)

    @scalar_kernel
    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        iterate, status, spent = self._iterate, QPStatus.FAILED, 0
        if step.size != iterate.d.size or duals.data.size != iterate.duals.data.size:
            raise ValueError("the step or the multipliers do not have the QP's size")
        if warm:
            iterate.d[:], iterate.duals.data[:] = step, duals.data
            status, spent = self._attempt(tolerance, True, deadline)
        if not warm or (status is QPStatus.FAILED and iterate.qp.convex and perf_counter() < deadline):
            iterate.d[:], iterate.duals.data[:] = 0.0, 0.0
            status, more = self._attempt(tolerance, False, deadline)
            spent += more
        step[:], duals.data[:] = iterate.d, iterate.duals.data
        return QPOutcome(status, spent)

    def _attempt(self, tolerance: float, warm: bool, deadline: float) -> tuple[QPStatus, int]:
        iterate, rule, count = self._iterate, self._rule, 0
        iterate.begin(tolerance)
        rule.start(iterate, warm)
        alpha, residual, best, idle, corrections = 0.0, math.inf, math.inf, 0, 0
        for count in range(self._max_iterations + 1):
            errors = iterate.measure()
            dual, primal, gap = self._scaled(errors)
            error = max(dual, primal, gap)
            if not dual + primal + gap < math.inf:
                break
            if error <= tolerance and count:
                return QPStatus.SOLVED, count
            if count and primal > tolerance and alpha < 0.5 and iterate.proves_infeasibility():
                return QPStatus.INFEASIBLE, count
            if count and dual > tolerance and dual > 0.5 * residual and iterate.is_ray(1e15):
                return QPStatus.UNBOUNDED, count
            # The residuals are linear: if a step did not cut them as it should, the solves need refining.
            corrected = not iterate.qp.convex and iterate.system.primal_regularization > 0.0
            if not corrected and max(dual, primal) > max(tolerance, (1.01 - 0.9 * alpha) * residual):
                iterate.accuracy = 1e-14
            residual = max(dual, primal)
            best, idle = (error, 0) if error < 0.9 * best else (best, idle + 1)
            if corrected:
                corrections += 1
                if corrections > _MOST_CORRECTIONS or not iterate.count:
                    break
            elif idle >= _patience(gap <= tolerance, alpha, error):
                return self._verdict(dual, primal, gap), count
            if count == self._max_iterations or perf_counter() >= deadline:
                break
            if (warm and rule.abandons_warm_start(iterate, count)) or not iterate.factor():
                break
            alpha = rule.step(iterate) if iterate.count else self._newton_step()
            iterate.move(alpha)
        return QPStatus.FAILED, count

    def _newton_step(self) -> float:
        self._iterate.direction(0.0, accuracy=self._iterate.accuracy)
        return 1.0

    def _scaled(self, errors: Errors) -> tuple[float, float, float]:
        """The three residuals, less what rounding explains."""
        iterate, primal = self._iterate, errors.primal
        if iterate.tolerance < primal < 1e-3:
            primal -= 10 * _ROUNDING * largest(iterate.values)
        dual = errors.dual - _ROUNDING * errors.dual_terms
        return dual / iterate.scale, primal, errors.complementarity / iterate.scale

    def _verdict(self, dual: float, primal: float, gap: float) -> QPStatus:
        """Rounding may stop the iteration just short. Equalities that contradict stop it far off."""
        near = max(1e-7, 10 * self._iterate.tolerance)
        if max(dual, primal, gap) <= near:
            return QPStatus.SOLVED
        if dual > near and self._iterate.is_ray(1e10):
            return QPStatus.UNBOUNDED
        return QPStatus.INFEASIBLE if primal > near else QPStatus.FAILED
