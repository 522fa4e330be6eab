"""A step of Fletcher's Sℓ₁QP method, whose weight rises until the step reduces the violation."""

from docpcore import Status
from docpcore.plugin import QPStatus, Run
from docpnative.vectors import dot, largest

from .line import Line
from .subproblem import Subproblem

_FIRST_WEIGHT, _LAST_WEIGHT = 1e2, 1e8  # in units of the cost's gradient
_FAIR_SHARE, _NO_SHARE = 1e-2, 1e-6  # of the violation that the step is predicted to remove


class ElasticStep:
    def __init__(self, line: Line, subproblem: Subproblem) -> None:
        self._line, self._subproblem = line, subproblem
        self._weight = 0.0

    def reset(self) -> None:
        self._weight, self.needed = 0.0, False

    def take(self, run: Run) -> float | Status:
        """The step length, 0 for none, or INFEASIBLE at a stationary point of the violation."""
        line, subproblem = self._line, self._subproblem
        unit = max(run.cost_scale, largest(run.point.gradient))
        violation = line.violation(line.soft)
        self._weight = max(self._weight, _FIRST_WEIGHT * unit)
        while True:
            if subproblem.solve_elastic(run, 1e-10, self._weight) is not QPStatus.SOLVED:
                self.needed = False
                return 0.0
            gain = violation - line.violation(line.soft + subproblem.changes())
            heaviest = self._weight >= _LAST_WEIGHT * max(unit, 1.0)
            if heaviest or gain >= _FAIR_SHARE * violation:
                break
            self._weight *= 100.0
        self.needed = gain < 0.999 * violation
        infeasible = heaviest and run.residuals.feasibility > 100 * run.tolerance
        alpha = 0.0
        if not (infeasible and gain <= _NO_SHARE * violation):
            weight = self._weight

            def change(_: float) -> float:
                return line.trial.cost - line.point.cost + weight * (line.violation(line.trial_soft) - violation)

            slope = dot(run.point.gradient, line.step) - weight * gain
            alpha = line.backtrack(run, change, slope, 0.0)
        if alpha == 0.0 and infeasible and gain <= _FAIR_SHARE * violation:
            run.duals.data[:] = subproblem.duals.data  # they show which limits conflict
            run.advice = "nlp='barrier' is less easily trapped, and gives a second opinion."
            return Status.INFEASIBLE
        return alpha
