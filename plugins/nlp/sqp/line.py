"""The line along a QP's step, and Armijo's rule on it."""

from typing import Protocol

import numpy as np

from docpcore.native import Shared, dot, largest, scalar_kernel, step_within, vector_kernel, vector_routine
from docpcore.plugin import Array, Duals, Point, Program, Run

from ..trials import move_to, visit
from .constants import C


class Search(Protocol):
    """A merit function, and the way that a step is accepted by it."""

    def reset(self, run: Run) -> None: ...

    def prepare(self, run: Run) -> float:
        """Adapt the merit function to the subproblem's solution. Returns its slope along the step."""

    def change(self, alpha: float) -> float:
        """The merit at the line's trial, which is at this step length, less that at the iterate."""

    def is_settled(self) -> bool:
        """False while steps that were taken on credit are owed."""

    def advance(self, run: Run, slope: float, noise: float) -> tuple[float, str]:
        """Move the run's point and multipliers. Returns the step length, 0 for none, and a note."""

    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        """As `advance`, when the subproblem has no solution: undo any steps taken on credit."""


class Line(Shared):
    """Bounds always hold, so only (constraints, defects), the *soft* values, enter a merit function."""

    program: Program
    point: Point
    trial: Point
    trial_is_finite: bool
    step: Array
    target: Duals
    soft: Array
    trial_soft: Array
    lower: Array
    upper: Array
    _ones: Array

    def __init__(self, program: Program, point: Point, step: Array, target: Duals) -> None:
        self.program, self.point, self.step, self.target = program, point, step, target
        self.trial = program.new_point()
        n = program.layout.n_variables
        self.soft, self.trial_soft = point.values[n:], self.trial.values[n:]
        self.lower, self.upper = np.zeros((2, self.soft.size))
        self._ones = np.ones(self.soft.size)

    def reset(self) -> None:
        program, layout = self.program, self.program.layout
        self.lower[: layout.n_constraints] = program.lower[layout.n_variables :]
        self.upper[: layout.n_constraints] = program.upper[layout.n_variables :]

    def violation(self, soft: Array, weights: Array | None = None) -> float:
        return _violation(soft, self.lower, self.upper, self._ones if weights is None else weights)

    @scalar_kernel
    def visit(self, alpha: float) -> bool:
        """Evaluate `trial` at a step length. False if it is no place to go."""
        most = C.violation_growth * max(1.0, self.violation(self.soft))
        self.trial_is_finite = visit(self.program, self.point, alpha, self.step, self.trial)
        return self.trial_is_finite and self.violation(self.trial_soft) <= most

    @scalar_kernel
    def accept(self, run: Run, alpha: float) -> bool:
        """Move to `trial`, unless its derivatives are not finite."""
        if not move_to(self.program, self.point, self.trial):
            return False
        _blend(run.duals.data, alpha, self.target.data)
        return True

    def follow_ray(self) -> bool:
        """Whether the problem itself stays feasible, and its cost falls, very far along the step. If so, go there."""
        program, point, trial, size = self.program, self.point, self.trial, largest(self.step)
        if not 0.0 < size < np.inf:
            return False
        alpha = C.far * max(1.0, largest(point.y)) / size
        step_within(point.y, alpha, self.step, program.lower, program.upper, trial.y)
        if (
            not program.differentiate(trial)
            or not trial.cost - point.cost < 0.5 * alpha * dot(point.gradient, self.step) < 0.0
        ):
            return False
        soft, nx, nz = self.trial_soft, point.layout.nx, point.layout.nz
        for i in range(soft.size):
            defect = i - trial.constraints.size
            state = trial.y[(defect // nx + 1) * nz + defect % nx] if defect >= 0 else 0.0
            if max(self.lower[i] - soft[i], soft[i] - self.upper[i]) > C.ray_violation * (1.0 + abs(state)):
                return False
        point.copy_from(trial)
        return True

    def backtrack(self, run: Run, search: Search, slope: float, noise: float) -> float:
        """Armijo's rule with quadratic interpolation."""
        alpha = C.reach / max(largest(self.step), C.reach)
        while alpha >= C.shortest:
            rise = search.change(alpha) if self.visit(alpha) else np.inf
            if rise <= C.armijo * alpha * min(slope, 0.0) + alpha * noise and self.accept(run, alpha):
                return alpha
            excess = rise - alpha * slope
            alpha *= (
                min(max(-0.5 * alpha * slope / excess, C.least_cut), C.most_cut)
                if 0.0 < excess < np.inf
                else C.least_cut**0.5
            )
        return 0.0


@vector_kernel
def _violation(soft: Array, lower: Array, upper: Array, weights: Array) -> float:
    total = 0.0
    for i in range(soft.size):
        total += weights[i] * max(lower[i] - soft[i], soft[i] - upper[i], 0.0)
    return total


@vector_routine
def _blend(current: Array, alpha: float, target: Array) -> None:
    for i in range(current.size):
        current[i] = (1.0 - alpha) * current[i] + alpha * target[i]
