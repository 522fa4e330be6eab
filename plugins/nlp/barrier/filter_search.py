"""The filter line search on the violation θ and the barrier function φ = J − μ Σ log w."""

import math
from typing import Final

import numpy as np

from docpcore.native import (
    Array2,
    Places,
    Shared,
    dot,
    largest,
    routine,
    scalar_kernel,
    vector_kernel,
)
from docpcore.plugin import Array, Indices, Point, Program, Run

from ...shared.interior.kernels import DW, LIMIT, SIGN, P, W, log_sum
from ...shared.interior.primal_dual import Direction
from ..trials import move_to, visit
from .constants import C
from .newton import CorrectedNewton

_NO_ENTRY = (math.inf, math.inf)


class FilterSearch(Shared):
    """A step goes at most `tau` of the way to the boundary, and a rise of φ below `noise` is no rise.

    `share` is how much of its first trial the last search kept.
    """

    tau: float
    noise: float
    share: float
    theta: float
    _program: Program
    _point: Point
    _trial: Point
    _newton: CorrectedNewton
    _max_corrections: Final[int]
    _filter: Array2
    _filter_size: int
    _entry: tuple[float, float]  # what the trial step would add to the filter; θ is infinite for nothing
    _slacks: Array  # at the trial
    _kept: Array  # the residuals, during corrections
    _logs: float
    _trial_theta: float
    _trial_logs: float
    _spare: float
    _least_theta: float
    _theta_min: float
    _mu: float
    _slope: float
    _steepness: float

    def __init__(self, program: Program, point: Point, newton: CorrectedNewton, max_corrections: int) -> None:
        self._program, self._point, self._newton, rows = program, point, newton, program.layout.n_rows
        self._trial, self._max_corrections, self._filter = (
            program.new_point(),
            max_corrections,
            np.zeros((C.filter_room, 2)),
        )
        self._slacks, self._kept = np.zeros(2 * rows), np.zeros(newton.scratch.size + 2 * rows)

    def reset(self) -> None:
        """Begin at the point and slacks as they are."""
        self.forget()
        self.theta, self._logs, self._spare = self._measure(self._point, 0.0)
        self._least_theta = max(1.0, self.theta)
        self._theta_min = C.theta_min * self._least_theta

    def forget(self) -> None:
        """The barrier problem has changed."""
        self._filter_size = 0

    def _measure(self, point: Point, alpha: float) -> tuple[float, float, float]:
        newton = self._newton
        return _violation_and_logs(
            newton.table, newton.index, newton.bound_count, newton.system.equalities,
            point.values, newton.lower, alpha, self._slacks[: newton.count],
        )  # fmt: skip

    @scalar_kernel
    def _visit(self, alpha: float) -> bool:
        trial = self._trial
        if not visit(self._program, self._point, alpha, self._newton.step, trial):
            self._trial_theta = math.inf
            return False
        self._trial_theta, self._trial_logs, self._spare = self._measure(trial, alpha)
        return self._trial_theta <= C.funnel * self._least_theta

    @scalar_kernel
    def search(self, run: Run, direction: Direction, mu: float, *, backtrack: bool) -> float:
        """Move along the direction, or a correction of it. Returns the step length: 0 if none is acceptable."""
        newton, theta = self._newton, self.theta
        self._mu, self.share = mu, 1.0
        self._slope = slope = dot(self._point.gradient, newton.step) - mu * direction.dw_over_w
        self._steepness = min(max(-slope, C.rounding**2), 1.0 / C.rounding) ** C.phi_power
        shortest = C.theta_margin
        if slope < 0.0:
            shortest = min(shortest, C.phi_margin * theta / -slope)
            if theta <= self._theta_min:
                shortest = min(shortest, theta**C.theta_power / self._steepness)
        first = alpha = self._longest(direction)
        while alpha == first or alpha > max(C.shortest_share * shortest, C.rounding):
            if self._visit(alpha) and self._acceptable(alpha) and self.move(run, alpha, direction):
                self.share = alpha / first
                return alpha
            if (
                alpha == first
                and 0.0 < self._trial_theta + self._spare < math.inf
                and self._trial_theta + self._spare >= theta
            ):
                corrected = self._correct(run, alpha)
                if corrected:
                    return corrected
                if backtrack and self._max_corrections:
                    newton.direction(-1.0, accuracy=newton.accuracy)
            if not backtrack:
                break
            alpha *= 0.5
        return 0.0

    def _longest(self, direction: Direction) -> float:
        return min(1.0, self.tau * direction.primal_limit, C.reach / (largest(self._newton.step) or 1.0))

    def force(self, run: Run, direction: Direction) -> float:
        """The longest step, unjudged: for when rounding hides its merit."""
        self.forget()
        alpha, self._entry = self._longest(direction), _NO_ENTRY
        return alpha if self._visit(alpha) and self.move(run, alpha, direction) else 0.0

    def _acceptable(self, alpha: float) -> bool:
        theta, new_theta, slope = self.theta, self._trial_theta, self._slope
        phi = self._point.cost - self._mu * self._logs
        new_phi = self._trial.cost - self._mu * self._trial_logs
        new_phi -= self.noise + C.rounding * (abs(self._point.cost) + abs(self._mu * self._logs))
        for entry in self._filter[: self._filter_size]:
            if new_theta >= entry[0] and new_phi >= entry[1]:
                return False
        self._entry = _NO_ENTRY
        if slope < 0.0 and theta <= self._theta_min and alpha * self._steepness > theta**C.theta_power:
            return new_phi <= phi + C.armijo * alpha * slope
        self._entry = (1.0 - C.theta_margin) * theta, phi - C.phi_margin * theta
        if new_phi - phi > C.phi_growth * max(1.0, abs(phi)):
            return False
        return new_theta < self._entry[0] or new_phi <= self._entry[1]

    def _correct(self, run: Run, first: float) -> float:
        """Second-order corrections: solve again, for residuals α·c + c(trial)."""
        newton, alpha = self._newton, first
        base, p = self._kept[: newton.base.size], self._kept[newton.base.size :][: newton.count]
        base[:], p[:] = newton.base, newton.table[P]
        for _ in range(self._max_corrections):
            before = self._trial_theta + self._spare
            _add_trial_residuals(
                newton.table, newton.index, newton.bound_count, newton.system.equalities,
                self._trial.values, newton.lower, alpha, newton.base[newton.step.size :],
            )  # fmt: skip
            direction = newton.direction(-1.0, accuracy=newton.accuracy)
            alpha = min(1.0, self.tau * direction.primal_limit)
            if self._visit(alpha) and self._acceptable(first) and self.move(run, alpha, direction):
                return alpha
            if not self._trial_theta + self._spare <= C.correction_gain * before:
                break
        newton.base[:], newton.table[P] = base, p
        return 0.0

    @scalar_kernel
    def move(self, run: Run, alpha: float, direction: Direction) -> bool:
        """Go to the trial point, unless its derivatives are not finite."""
        point, newton = self._point, self._newton
        if not move_to(self._program, point, self._trial):
            return False
        newton.advance(run.duals, alpha, min(1.0, self.tau * direction.dual_limit))
        if newton.bound_count < newton.count:
            newton.table[W] = self._slacks[: newton.count]
        if self._entry[0] < math.inf:
            entry = self._filter[self._filter_size % C.filter_room]
            entry[0], entry[1] = self._entry
            self._filter_size += 1
        self.theta, self._logs = self._trial_theta, self._trial_logs
        self._least_theta = max(1.0, min(self._least_theta, self.theta))
        return True


@vector_kernel
def _violation_and_logs(
    table: Array2,
    index: Places,
    bounds: int,
    equalities: Indices,
    values: Array,
    lower: Array,
    alpha: float,
    slacks: Array,
) -> tuple[float, float, float]:
    """θ and Σ log w, with the slacks after a step; and the room to spare, which constraints keep as slack."""
    w, dw = table[W], table[DW]
    theta, spare, defects = 0.0, 0.0, values[lower.size :]
    for i in range(defects.size):
        theta += abs(defects[i])
    for row in equalities:
        theta += abs(values[row] - lower[row])
    for i in range(index.size):
        slacks[i] = w[i] + alpha * dw[i]
    for i in range(bounds, index.size):
        room = table[SIGN, i] * (values[index[i]] - table[LIMIT, i])
        spare += max(room - slacks[i], 0.0)
        slacks[i] = max(slacks[i], room if alpha else 0.0)
        theta += abs(slacks[i] - room)
    return theta, log_sum(slacks), spare


@routine
def _add_trial_residuals(
    table: Array2,
    index: Places,
    bounds: int,
    equalities: Indices,
    values: Array,
    lower: Array,
    alpha: float,
    base: Array,
) -> None:
    count = values.size - lower.size
    for i in range(count):
        base[i] = alpha * base[i] - values[lower.size + i]
    for e in range(equalities.size):
        base[count + e] = alpha * base[count + e] + lower[equalities[e]] - values[equalities[e]]
    for i in range(bounds, index.size):
        room = table[SIGN, i] * (values[index[i]] - table[LIMIT, i])
        table[P, i] = alpha * table[P, i] + room - (table[W, i] + alpha * table[DW, i])
