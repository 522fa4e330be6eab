"""When to round a model's kinks, when to sharpen them again, and whether a point solves the model as written."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.status import Residuals
from ..program.evaluator import Kinks
from ..program.probe import PROBE_STEP, place_probe
from ..program.program import Program
from ..program.run import Run


class KinkConstants(NamedTuple):
    patience: int = 5  # iterations that do not halve the KKT error, after which a kink nearby gets the blame
    nearby: float = 1e-2  # of the size of its argument
    crossings: int = 2  # of one kink
    short: float = 0.1  # a step this short, that ends on a kink, was stopped by it
    first_level: float = 0.3  # the width of the rounding, as a share of that size
    warm_level: float = 0.03  # after an earlier result, which knows the slopes already
    sharpening: float = 0.2  # of the width, in each round
    loose: float = 0.1  # times the level: a round may end at this KKT error
    most_rounds: int = 30  # the width is at the tolerance after half as many
    most_failures: int = 3  # rounds in which the driver gives up: the width is then hardly the cause
    exact: float = 0.1  # of the tolerance: the gap that leaves room for the model's own residuals


C = KinkConstants()


class KinkWatch:
    """It is shown each iterate, and asks for a pause when the model is to change. `level` is 0 until it does."""

    def __init__(self, kinks: Kinks, plain: Program, program: Program, run: Run) -> None:
        self._kinks, self._plain, self._program, self._run = kinks, plain, program, run
        self._point = plain.new_point()
        self.begin(None)

    def begin(self, state: Array | None) -> None:
        """A solve starts, with the `state` of an earlier result or with the model as written."""
        self.level, self._rounds, self._failures = 0.0 if state is None else C.warm_level, 0, 0
        if state is None:
            self._kinks.reset()
        else:
            self._kinks.resume(state, self.level)
        self._least_error, self._idle, self._measured = math.inf, 0, state is not None
        self._pieces: Array | None = None
        self._crossings: Any = 0

    def _locate(self) -> None:
        self._point.y[:] = self._run.point.y
        self._program.to_plain(self._point.y)

    def _measure(self) -> None:
        plain, check = self._plain, self._run._check
        place_probe.run(
            self._point.y, plain.lower, plain.upper, PROBE_STEP * check.sizes.scales.variables, check.probe.y
        )
        self._kinks.measure(self._point, check.probe, PROBE_STEP)
        self._measured = True

    def _survey(self) -> tuple[Array, Array]:
        self._locate()
        if not self._measured:
            self._measure()
        return self._kinks.locate(self._point)

    def wants_change(self, residuals: Residuals) -> bool:
        error, tolerance = residuals.error, self._run.tolerance
        if not self.level:
            return error > tolerance and self._is_held_up(error)
        if error > max(C.loose * self.level, tolerance):
            return False
        self._locate()
        gap = self._kinks.gap(self._point)
        return gap > max(error, C.exact * tolerance) or (error <= tolerance and not self._holds_as_written())

    def _is_held_up(self, error: float) -> bool:
        """Whether the error has stopped falling, and the iterates cross a kink to and fro or are jammed at one."""
        self._idle += 1
        if error < self._least_error / 2:
            self._least_error, self._idle, self._pieces, self._crossings = error, 0, None, 0
        if self._idle < C.patience - C.crossings:
            return False
        before, (distances, self._pieces) = self._pieces, self._survey()
        self._crossings = self._crossings + (before is not None and before != self._pieces)
        jammed = self._run.history[-1].step < C.short and distances.min() <= C.nearby**2
        return self._idle >= C.patience and bool(jammed or np.max(self._crossings) >= C.crossings)

    def _holds_as_written(self) -> bool:
        """The KKT check with the model's own values, and the slopes of the rounding."""
        run, point = self._run, self._run.point
        rounded_cost, self._kinks.true_values = point.cost, True
        holds = self._program.differentiate(point) and self._is_solution()
        holds = holds and abs(point.cost - rounded_cost) <= math.sqrt(run.tolerance) * run.cost_scale
        if not holds:
            self._kinks.true_values = False
            self._program.differentiate(point)
        self._kinks.true_values = False
        return holds

    def _is_solution(self) -> bool:
        run = self._run
        return run._check.measure(run.point, run.duals, run.tolerance).error <= run.tolerance

    def may_help(self) -> bool:
        """After a failure: whether there is a next round. The first needs a kink that the iterate is at."""
        self._failures += 1
        return self._failures < C.most_failures if self.level else bool(self._survey()[0].min() <= C.nearby)

    def next_round(self) -> bool:
        """False if the rounds are used up."""
        if self._rounds == C.most_rounds:
            return False
        self._locate()
        if not self.level:
            self._measure()
        self.level = max(C.sharpening * self.level, C.exact * self._run.tolerance) if self.level else C.first_level
        self._kinks.round(self._point, self.level)
        self._rounds += 1
        return True

    def finish(self) -> bool:
        """From now on the values are the model's own. False if the slopes belong to no kink at the run's point."""
        if not self.level:
            return True
        self._locate()
        self._kinks.true_values = False
        self._plain.evaluate(self._point)
        rounded_cost, settled = self._point.cost, self._kinks.gap(self._point) <= self._run.tolerance
        self._kinks.true_values = True
        self._plain.evaluate(self._point)
        unit = self._run.cost_scale * self._program.scales.cost
        return bool(settled and abs(self._point.cost - rounded_cost) <= math.sqrt(self._run.tolerance) * unit)

    @property
    def state(self) -> Array | None:
        return self._kinks.state if self.level else None

    def blame(self) -> str:
        """For the message of a failure: the kink or jump that the point lies on."""
        distances, _ = self._survey()
        k, kink = np.unravel_index(distances.argmin(), distances.shape)
        if distances[k, kink] > C.nearby**2:
            return ""
        return (
            f"At stage {k} the point lies on a kink or a jump of the model:\n{self._kinks.place(int(kink))}\n"
            "If the value jumps there, or its slope is infinite, write a smooth form such as a steep tanh."
        )
