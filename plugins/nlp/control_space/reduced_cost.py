"""The cost as a function of v = (x⁰, u⁰, …, u^{N−1}), with the states found by simulation."""

import math

import numpy as np

from docpcore.plugin import Array, Duals, Point, Program, Run, StageMatrix

from . import sweeps
from .decisions import decision_rows

_ROUNDING = 1e-13


class ReducedCost:
    """The iterate is `values`, `gradient`, `cost` and the trajectory `y`.

    `point` and `duals` are at the iterate too, except that a line search moves them to its trials.
    With `feedback`, a change of v is applied under the law u + K (x − x̄), with K in `gains`. The
    gradient and costates are then those of the closed loop, which stay accurate if the plant is unstable.
    """

    duals: Duals

    def __init__(self, program: Program, point: Point) -> None:
        self.program, self.point, self.layout = program, point, program.layout
        layout = program.layout
        if hasattr(program.evaluator, "prepare_rollout"):
            program.evaluator.prepare_rollout()
        self.rows = decision_rows(layout)
        self.size, self.n_controls = self.rows.size, layout.horizon * layout.nu
        self.values, self.gradient, self._slopes = np.zeros((3, self.size))
        self._bounds = np.zeros((2, self.size))
        self.lower, self.upper = self._bounds
        self.y, self.gains = np.zeros(layout.n_variables), np.zeros((layout.horizon, layout.nu, layout.nx))
        self.full_gradient = point.gradient  # with respect to y
        self.feedback = self.free_start = self.bounded_controls = False
        self.cost = self.noise = self.largest_slope = math.nan
        self._stage_work = np.zeros(layout.nz)
        self._trial_cost = self._sensitivity = self._least_noise = 0.0

    def begin(self, run: Run) -> None:
        """Take the data of a new solve."""
        self.duals, self.feedback = run.duals, False
        self._set_bounds()
        nx = self.layout.nx
        self.free_start = bool((self.lower[:nx] < self.upper[:nx]).any())
        self.bounded_controls = bool(np.isfinite(self._bounds[:, nx:]).any())
        self.duals.rows.fill(0.0)
        # A cost that cancels to zero at the solution keeps the rounding of its terms.
        self._least_noise = 1e-2 * _ROUNDING * min(1.0, abs(self.point.cost))

    def adopt(self) -> bool:
        """Make the simulated `point` the iterate. False if it has no finite gradient."""
        self._trial_cost = self._value()
        if not (math.isfinite(self._trial_cost) and self._differentiate()):
            return False
        self.accept()
        return True

    def accept(self) -> None:
        """Make the last trial, whose slope is known, the iterate."""
        self.y[:], self.cost = self.point.y, self._trial_cost
        self.noise = _ROUNDING * (abs(self.cost) + self._sensitivity) + self._least_noise
        self.largest_slope = sweeps.settle(
            self.y, self.rows, self._slopes, self.lower, self.upper, self.values, self.gradient, self.duals.rows
        )

    def return_to(self, y: Array) -> bool:
        """Make an earlier trajectory the iterate."""
        self.point.y[:] = y
        return self.program.evaluate(self.point) and self.adopt()

    def first_slope(self, step: Array) -> float:
        """The slope at α = 0 of the path along `step`, under the present gains."""
        if self.feedback:
            self._adjoint(sweeps.ALL_CONTROLS, self.gradient)
        return sweeps.slope_along(step, self.gradient, self.lower, self.upper, self.rows, self.y, True)

    def try_step(self, alpha: float, step: Array) -> tuple[float, float]:
        """The cost at α, infinite if the simulation fails, and its change to first order."""
        point = self.point
        change = sweeps.place(self.values, alpha, step, self.lower, self.upper, self.rows, point.y, self.gradient)
        finite = self.program.rollout(point, self.gains, self.y) if self.feedback else self.program.rollout(point)
        self._trial_cost = self._value() if finite else math.inf
        return self._trial_cost, change

    def trial_slope(self, step: Array) -> float:
        """The slope of the path at the last trial; NaN if it has none."""
        if not self._differentiate():
            return math.nan
        return sweeps.slope_along(step, self._slopes, self.lower, self.upper, self.rows, self.point.y, False)

    def new_hessian(self) -> StageMatrix:
        return self.program.new_hessian()

    def hessian(self, weights: Duals, out: StageMatrix) -> bool:
        """out = ∇²(cost + λᵀf) with respect to y, for the costates in `weights`."""
        return self.program.hessian(self.point, weights, out)

    def _set_bounds(self) -> None:
        self.program.lower.take(self.rows, out=self.lower)
        self.program.upper.take(self.rows, out=self.upper)

    def _value(self) -> float:
        return self.point.cost

    def _set_full_gradient(self) -> bool:
        return self.program.differentiate(self.point)

    def _differentiate(self) -> bool:
        if not self._set_full_gradient():
            return False
        feedback = sweeps.UNCLIPPED_CONTROLS if self.feedback else sweeps.OPEN_LOOP
        self._sensitivity = self._adjoint(feedback, self._slopes)
        return math.isfinite(self._sensitivity)

    def _adjoint(self, feedback: int, out: Array) -> float:
        a = self.point.dynamics
        return sweeps.adjoint(
            self.full_gradient, a.stages, a.entries, self.point.y, self.lower, self.upper,
            self.gains, feedback, self.duals.costates, out, self._stage_work,
        )  # fmt: skip
