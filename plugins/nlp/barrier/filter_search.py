"""The filter line search on the violation θ and the barrier function φ = J − μ Σ log w."""

import math

import numpy as np

from docpcore.plugin import Array, Indices, Point, Program, Run
from docpnative.arrays import Array2, Places
from docpnative.jit import kernel, vector_kernel
from docpnative.vectors import dot, exchange, step_within

from ...shared.interior.kernels import DW, LIMIT, SIGN, P, W, log_sum
from ...shared.interior.primal_dual import Direction
from .newton import CorrectedNewton

# Wächter and Biegler's γ_θ, γ_φ, η_φ, s_θ and s_φ.
_THETA_MARGIN, _PHI_MARGIN, _ARMIJO, _THETA_POWER, _PHI_POWER = 1e-5, 1e-8, 1e-8, 1.1, 2.3
_ROUNDING = 1e-14


class FilterSearch:
    """`scales` weighs the constraints and then the defects in θ. A rise of φ below `noise` is no rise."""

    def __init__(self, program: Program, point: Point, newton: CorrectedNewton, max_corrections: int) -> None:
        self._program, self._point, self._newton = program, point, newton
        self._max_corrections = max_corrections
        self._trial = program.new_point()
        self.scales = np.ones(program.layout.n_constraints + program.layout.n_dynamics)
        self._filter: list[tuple[float, float]] = []
        self._entry: tuple[float, float] | None = None  # what the trial step would add to the filter
        self._slacks, self.noise = np.zeros(0), 0.0

    def reset(self) -> None:
        """Begin at the point and slacks as they are."""
        newton = self._newton
        if self._slacks.size != newton.count:
            self._slacks = np.zeros(newton.count)
        self._filter.clear()
        self.theta, self._logs = self._measure(self._point, 0.0)
        self._theta_min, self._theta_max = 1e-4 * max(1.0, self.theta), 1e4 * max(1.0, self.theta)

    def forget(self) -> None:
        """The barrier problem has changed."""
        self._filter.clear()

    def _measure(self, point: Point, alpha: float) -> tuple[float, float]:
        newton = self._newton
        return _violation_and_logs(
            newton.table, newton.index, newton.bound_count, newton.system.equalities,
            point.values, newton.lower, self.scales, alpha, self._slacks,
        )  # fmt: skip

    def _visit(self, alpha: float) -> bool:
        program, trial = self._program, self._trial
        step_within(self._point.y, alpha, self._newton.step, program.lower, program.upper, trial.y)
        if not program.evaluate(trial):
            self._trial_theta = math.inf
            return False
        self._trial_theta, self._trial_logs = self._measure(trial, alpha)
        return self._trial_theta <= self._theta_max

    def search(self, run: Run, direction: Direction, mu: float, tau: float, *, backtrack: bool) -> float:
        """Move along the direction, or a correction of it. Returns the step length: 0 if none is acceptable."""
        newton, theta = self._newton, self.theta
        self._mu = mu
        self._slope = slope = (dot(self._point.gradient, newton.step) - mu * direction.dw_over_w) / newton.unit
        shortest = _THETA_MARGIN
        if slope < 0.0:
            shortest = min(shortest, _PHI_MARGIN * theta / -slope)
            if theta <= self._theta_min:
                shortest = min(shortest, theta**_THETA_POWER / max(min(-slope, 1e100) ** _PHI_POWER, 1e-300))
        first = alpha = min(1.0, tau * direction.primal_limit)
        while alpha == first or alpha > max(0.05 * shortest, 1e-14):
            if self._visit(alpha) and self._acceptable(alpha) and self.move(run, alpha, direction, tau):
                return alpha
            if alpha == first and theta <= self._trial_theta < math.inf and self._trial_theta > 0.0:
                if corrected := self._correct(run, alpha, tau):
                    return corrected
                if backtrack and self._max_corrections:
                    newton.direction(-1.0, accuracy=newton.accuracy)
            if not backtrack:
                break
            alpha *= 0.5
        return 0.0

    def force(self, run: Run, direction: Direction, tau: float) -> float:
        """The longest step, unjudged: for when rounding hides its merit."""
        alpha, self._entry = min(1.0, tau * direction.primal_limit), None
        return alpha if self._visit(alpha) and self.move(run, alpha, direction, tau) else 0.0

    def _acceptable(self, alpha: float) -> bool:
        unit, theta, new_theta, slope = self._newton.unit, self.theta, self._trial_theta, self._slope
        phi = (self._point.cost - self._mu * self._logs) / unit
        new_phi = (self._trial.cost - self._mu * self._trial_logs) / unit
        new_phi -= (self.noise + _ROUNDING * (abs(self._point.cost) + abs(self._mu * self._logs))) / unit
        if any(new_theta >= old_theta and new_phi >= old_phi for old_theta, old_phi in self._filter):
            return False
        self._entry = None
        if slope < 0.0 and theta <= self._theta_min and alpha * min(-slope, 1e100) ** _PHI_POWER > theta**_THETA_POWER:
            return new_phi <= phi + _ARMIJO * alpha * slope
        self._entry = (1.0 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta
        if new_phi - phi > 1e5 * max(1.0, abs(phi)):
            return False
        return new_theta < self._entry[0] or new_phi <= self._entry[1]

    def _correct(self, run: Run, first: float, tau: float) -> float:
        """Second-order corrections: solve again, for residuals α·c + c(trial)."""
        newton, alpha = self._newton, first
        kept = newton.base.copy(), newton.table[P].copy()
        for _ in range(self._max_corrections):
            before = self._trial_theta
            _add_trial_residuals(
                newton.table, newton.index, newton.bound_count, newton.system.equalities,
                self._trial.values, newton.lower, alpha, self._slacks, newton.base[newton.step.size :],
            )  # fmt: skip
            direction = newton.direction(-1.0, accuracy=newton.accuracy)
            alpha = min(1.0, tau * direction.primal_limit)
            if self._visit(alpha) and self._acceptable(first) and self.move(run, alpha, direction, tau):
                return alpha
            if not self._trial_theta <= 0.99 * before:
                break
        newton.base[:], newton.table[P] = kept
        return 0.0

    def move(self, run: Run, alpha: float, direction: Direction, tau: float) -> bool:
        """Go to the trial point, unless its derivatives are not finite."""
        point, newton = self._point, self._newton
        exchange(point.y, self._trial.y)
        if not self._program.differentiate(point):
            exchange(point.y, self._trial.y)
            self._program.differentiate(point)
            return False
        newton.advance(run.duals, alpha, min(1.0, tau * direction.dual_limit))
        if newton.bound_count < newton.count:
            newton.table[W] = self._slacks
        if self._entry:
            self._filter.append(self._entry)
        self.theta, self._logs = self._trial_theta, self._trial_logs
        return True


@vector_kernel
def _violation_and_logs(
    table: Array2,
    index: Places,
    bounds: int,
    equalities: Indices,
    values: Array,
    lower: Array,
    scales: Array,
    alpha: float,
    slacks: Array,
) -> tuple[float, float]:
    """θ and Σ log w, with the slacks after a step. A constraint with room to spare keeps it as slack."""
    n, w, dw = values.size - scales.size, table[W], table[DW]
    theta, defects, weights = 0.0, values[lower.size :], scales[lower.size - n :]
    for i in range(defects.size):
        theta += weights[i] * abs(defects[i])
    for row in equalities:
        theta += scales[row - n] * abs(values[row] - lower[row]) if row >= n else 0.0
    for i in range(index.size):
        slacks[i] = w[i] + alpha * dw[i]
    for i in range(bounds, index.size):
        room = table[SIGN, i] * (values[index[i]] - table[LIMIT, i])
        slacks[i] = max(slacks[i], room if alpha else 0.0)
        theta += scales[index[i] - n] * abs(slacks[i] - room)
    return theta, log_sum(slacks)


@kernel
def _add_trial_residuals(
    table: Array2,
    index: Places,
    bounds: int,
    equalities: Indices,
    values: Array,
    lower: Array,
    alpha: float,
    slacks: Array,
    base: Array,
) -> None:
    count = values.size - lower.size
    for i in range(count):
        base[i] = alpha * base[i] - values[lower.size + i]
    for e in range(equalities.size):
        base[count + e] = alpha * base[count + e] + lower[equalities[e]] - values[equalities[e]]
    for i in range(bounds, index.size):
        table[P, i] = alpha * table[P, i] + table[SIGN, i] * (values[index[i]] - table[LIMIT, i]) - slacks[i]
