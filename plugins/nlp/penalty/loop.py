"""The method of multipliers: minimise, shift, and raise the weights of what is slow to become feasible."""

import math

import numpy as np

from docpcore import Status
from docpcore.native import largest
from docpcore.plugin import Array, Indices, Layout, Point, Program, Run

from ..control_space.descent import Descent
from ..control_space.driver import ControlSpaceDriver
from .shifted_cost import ShiftedCost

_PROGRESS = 0.25  # a weight stays if a round cuts the violation to this share
_INNER_REDUCTION = 1e-3  # of the gradient, in one round
_RUNAWAY = 10.0  # growth of the violation at which a round is taken back
_PLUNGE = 1e3  # a fall of the cost, in units of its size, that only a nearly feasible point may have
_DOMINANT = 1e8  # how far the penalty must outweigh the cost before the problem is called infeasible
_HEAVY = 1e4  # times the first weights, for a second attempt before a problem is called infeasible
_FAR = 1e16  # times the first iterate: here rounding hides the violation from the core's test of divergence
_MOST_IDLE_ROUNDS = 40


class MultiplierMethod:
    def __init__(self, inner: ControlSpaceDriver, weight: float, growth: float, program: Program, point: Point) -> None:
        self._first_weight, self._growth, self._program, self._point = weight, growth, program, point
        self._cost = cost = ShiftedCost(program, point, inner.honours_bounds)
        self._descent = Descent(cost, inner.make_direction(cost))
        self._quantities, self._probe = _quantities(program.layout), program.new_point()

    def prepare(self) -> None:
        self._descent.prepare()

    def solve(self, run: Run) -> Status:
        cost = self._cost
        cost.begin(run)
        cost.weights.fill(1.0)
        if not self._descent.start.simulate(run):
            return Status.INVALID_NUMBER
        self._set_first_weights()
        start, weights = cost.y.copy(), cost.weights.copy()
        self._round, self._far = 0, _FAR * max(1.0, largest(start))
        self._plunge = self._point.cost - _PLUNGE * max(self._cost_size, abs(self._point.cost))
        status = (run.report() if cost.adopt() else Status.INVALID_NUMBER) or self._rounds(run)
        if status is not Status.INFEASIBLE:
            return status
        # Under a light weight the cost may have led into a local minimum of the violation.
        cost.weights[:] = _HEAVY * weights
        cost.estimates.fill(0.0)
        return self._rounds(run) if cost.return_to(start) else Status.INVALID_NUMBER

    def _rounds(self, run: Run) -> Status:
        self._last_error = self._least_error = math.inf
        self._violations: list[float] = []
        self._idle, status = 0, None
        while status is None:
            self._round += 1
            status = self._minimise(run)
        return status

    def _set_first_weights(self) -> None:
        """Weights that follow the cost's scale, and make a steep constraint count like any other."""
        cost, point, layout = self._cost, self._point, self._program.layout
        steepness = np.ones(layout.n_rows)
        np.maximum.at(steepness, layout.n_variables + point.jacobian.coordinates()[0], np.abs(point.jacobian.data))
        with np.errstate(all="ignore"):
            violation = self._violation() / steepness[cost.penalised]
            self._cost_size = self._size_of_cost()
            weight = self._first_weight * self._cost_size / max(1.0, float(violation @ violation))
            np.clip(weight / steepness**2, 1e-100, 1e100, out=cost.weights)

    def _size_of_cost(self) -> float:
        """The cost's change over a step as large as the variables, from its slope and its curvature."""
        program, point, probe = self._program, self._point, self._probe
        sizes = np.maximum(1.0, np.abs(point.y))
        probe.y[:] = point.y + 1e-3 * sizes
        np.minimum(probe.y, np.maximum(point.y, program.upper[: sizes.size]), out=probe.y)
        bend = 1e3 * np.abs(probe.gradient - point.gradient) if program.differentiate(probe) else 0.0
        return float((np.abs(point.gradient) + bend) @ sizes) or 1.0

    def _violation(self) -> Array:
        rows, program = self._cost.penalised, self._program
        values = self._point.rows[rows]
        return np.abs(values - np.clip(values, program.lower[rows], program.upper[rows]))

    def _nearly_feasible(self, share: float) -> bool:
        """Whether each violation is within this share of the terms that its row is computed from."""
        point, layout = self._point, self._program.layout
        sizes = np.abs(point.y)
        terms = np.append(sizes, abs(point.jacobian.to_sparse()) @ sizes)
        layout.states(terms)[1:] += (abs(point.dynamics.to_sparse()) @ sizes).reshape(-1, layout.nx)
        return bool((self._violation() <= share * np.maximum(1.0, terms[self._cost.penalised])).all())

    def _minimise(self, run: Run) -> Status | None:
        """One round of the inner method, whose every step is an iteration of the run."""
        cost, descent, start = self._cost, self._descent, self._cost.y.copy()
        first_violation = least_violation = largest(self._violation())
        slack, target = max(1.0, 0.01 * largest(start)), _INNER_REDUCTION * cost.largest_slope
        descent.restart()
        while True:
            alpha = descent.advance()
            size, violation = largest(cost.y), largest(self._violation())
            least_violation = min(least_violation, violation)
            if alpha is Status.INVALID_NUMBER and violation > max(run.tolerance, first_violation):
                return self._go_back(run, start)
            if alpha is Status.INVALID_NUMBER or (alpha is Status.STALLED and not cost.penalised.size):
                return alpha
            plunged = self._point.cost < self._plunge
            if violation > max(_RUNAWAY * max(slack, least_violation), 1e-8 * size) or (
                plunged and not self._nearly_feasible(1e-3)
            ):
                return self._go_back(run, start)
            self._stuck = isinstance(alpha, Status)
            note = f"round {self._round} {descent.direction.note}".strip()
            if status := run.report(step=0.0 if isinstance(alpha, Status) else alpha, note=note):
                return status
            if plunged and size > self._far and self._nearly_feasible(1e-8):
                return Status.UNBOUNDED
            left = run.residuals.stationarity
            solved = left <= 0.5 * run.tolerance or (cost.largest_slope <= target and left <= 0.1)
            if self._stuck or (solved and cost.penalised.size):
                return self._shift(run)

    def _go_back(self, run: Run, start: Array) -> Status | None:
        """The weights were too light to hold the iterates near the constraints."""
        cost = self._cost
        cost.weights *= 10.0
        if cost.return_to(start) and largest(cost.weights) < 1e120:
            return run.report(note="weights raised")
        run.advice = "The cost falls faster outside the constraints than any penalty rises."
        return Status.STALLED

    def _shift(self, run: Run) -> Status | None:
        """Take ν as the new estimate μ. (ν − μ)/ρ measures both violation and complementarity."""
        cost, rows, residuals = self._cost, self._cost.penalised, run.residuals
        if self._infeasible(run):
            return Status.INFEASIBLE
        self._idle += 1
        if residuals.error < 0.9 * self._least_error:
            self._least_error, self._idle = residuals.error, 0
        if self._idle > _MOST_IDLE_ROUNDS:
            run.advice = "The penalty's subproblems are too ill-conditioned for its inner method."
            return Status.STALLED
        errors = np.abs(cost.multipliers[rows] - cost.estimates[rows]) / cost.weights[rows]
        if max(residuals.feasibility, residuals.complementarity) > run.tolerance:
            slow = self._quantities[rows[errors > _PROGRESS * self._last_error]]
            cost.weights[np.isin(self._quantities, slow)] *= self._growth
        elif self._stuck:  # only stationarity is missing, and a large weight magnifies rounding
            cost.weights /= self._growth
        self._last_error = largest(errors)
        cost.estimates[:] = cost.multipliers
        return None if cost.adopt() else Status.INVALID_NUMBER

    def _infeasible(self, run: Run) -> bool:
        """The violation has stopped falling at a stationary point of a penalty that dwarfs the cost."""
        cost, violation = self._cost, self._violation()
        self._violations.append(largest(violation))
        if run.residuals.feasibility <= run.tolerance or len(self._violations) < 4:
            return False
        force = largest(cost.multipliers)
        return (
            self._violations[-1] > 0.99 * self._violations[-4]
            and force * self._violations[-1] > _DOMINANT * self._cost_size
            and cost.largest_slope <= 1e-6 * force
        )


def _quantities(layout: Layout) -> Indices:
    """A label for each row, which one state, control or constraint entry keeps over the stages."""
    blocks = [(layout.nz, layout.horizon), (layout.nx, 1), (layout.nc, layout.horizon), (layout.nc_final, 1)]
    return np.concatenate([np.tile(4 * np.arange(size) + i, count) for i, (size, count) in enumerate(blocks)])
