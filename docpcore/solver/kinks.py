"""When to round a model's kinks, when to sharpen them again, and whether a point solves the model as written."""

import math
from typing import NamedTuple

from ..check.kkt import KKTCheck
from ..data.arrays import Array
from ..data.native.marks import inline, scalar_kernel
from ..data.native.shared import Shared
from ..data.point import Point
from ..data.progress import Progress
from ..program import history
from ..program.evaluator import Kinks
from ..program.extents import ROUNDING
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


class KinkWatch(Shared):
    """It is shown each iterate, and asks for a pause when the model is to change. The level is 0 until it does."""

    _kinks: Kinks
    _plain: Program
    _run: Run
    _check: KKTCheck
    _point: Point  # the run's, in the user's units
    _progress: Progress
    _level: float
    _rounds: int
    _failures: int
    _measured: bool

    def __init__(self, kinks: Kinks, plain: Program, run: Run, check: KKTCheck) -> None:
        self._kinks, self._plain, self._run, self._check = kinks, plain, run, check
        self._point, self._progress = plain.new_point(), Progress()
        run._model_watch = self

    def prepare(self) -> None:
        if hasattr(self._kinks, "prepare"):
            self._kinks.prepare()

    @scalar_kernel
    def begin(self, state: Array, shift: int) -> None:
        """A solve starts, with the `state` of an earlier result; or if that is empty, with the model as written."""
        self._level, self._measured = C.warm_level if state.size else 0.0, state.size > 0
        self._rounds = self._failures = 0
        self._progress.reset()
        if state.size:
            self._kinks.resume(state, self._level, shift)
        else:
            self._kinks.reset()

    @scalar_kernel
    def is_rounded(self) -> bool:
        return self._level > 0.0

    @scalar_kernel
    def save(self, state: Array) -> bool:
        """False if the model is as written."""
        if self._level:
            self._kinks.save(state)
        return self._level > 0.0

    @scalar_kernel
    def _locate(self, measure: bool) -> None:
        plain, probe, point = self._plain, self._run._probe, self._point
        point.y[:] = self._run.point.y
        self._run._program.to_plain(point.y)
        if measure:
            place_probe(
                point.y, plain.lower, plain.upper, self._run._errors.sizes.scales.variables, PROBE_STEP, probe.y
            )
            self._kinks.measure(point, probe, PROBE_STEP)
            self._measured = True

    def _nearest(self) -> tuple[float, int, int]:
        self._locate(not self._measured)
        return self._kinks.nearest(self._point)

    @scalar_kernel
    def wants_change(self) -> bool:
        error, tolerance = self._run.residuals.error, self._run.tolerance
        if not self._level:
            return error > tolerance and self._is_held_up(error)
        if error > max(C.loose * self._level, tolerance):
            return False
        self._locate(False)
        return self._kinks.gap(self._point) > max(error, C.exact * tolerance)

    def _is_held_up(self, error: float) -> bool:
        """Whether the error has stopped falling, and the iterates cross a kink to and fro or are jammed at one."""
        idle = self._progress.record(error)
        if idle < C.patience - C.crossings:
            return False
        distance = self._nearest()[0]
        crossings = self._kinks.crossings(idle == C.patience - C.crossings)
        jammed = self._run._history.last[history.STEP] < C.short and distance <= C.nearby**2
        return idle >= C.patience and (jammed or crossings >= C.crossings)

    @scalar_kernel
    def holds_as_written(self) -> bool:
        """The KKT check with the model's own values and the rounding's slopes. The costs' difference is a gap."""
        run, point, rounded_cost = self._run, self._run.point, self._run.point.cost
        if not self._level:
            return True
        self._kinks.use_true_values(True)
        holds = run._program.differentiate(point) and run._errors.measure(point, run.duals).error <= run.tolerance
        holds = holds and self._check.judge(run.tolerance, _difference(point.cost, rounded_cost)).error <= run.tolerance
        self._kinks.use_true_values(False)
        if not holds:
            run._program.differentiate(point)
        return holds

    @scalar_kernel
    def may_help(self) -> bool:
        """After a failure: whether there is a next round. The first needs a kink that the iterate is at."""
        self._failures += 1
        return self._failures < C.most_failures if self._level else self._nearest()[0] <= C.nearby

    @scalar_kernel
    def next_round(self) -> bool:
        """False if the rounds are used up."""
        if self._rounds == C.most_rounds:
            return False
        self._locate(not self._level)
        self._level = max(C.sharpening * self._level, C.exact * self._run.tolerance) if self._level else C.first_level
        self._kinks.round(self._point, self._level)
        self._rounds += 1
        return True

    @scalar_kernel
    def finish(self) -> float:
        """From now on the values are the model's own. Returns the cost that the rounding hides, in the run's units.

        That is infinite if the slopes belong to no kink at the run's point.
        """
        if not self._level:
            return 0.0
        point = self._point
        self._locate(False)
        self._kinks.use_true_values(False)
        self._plain.evaluate(point)
        rounded_cost, settled = point.cost, self._kinks.gap(point) <= self._run.tolerance
        self._kinks.use_true_values(True)
        self._plain.evaluate(point)
        return _difference(point.cost, rounded_cost) / self._run._program.scales.cost if settled else math.inf

    def blame(self) -> str:
        """For the message of a failure: the kink or jump that the point lies on."""
        distance, k, kink = self._nearest()
        if distance > C.nearby**2:
            return ""
        return (
            f"At stage {k} the point lies on a kink or a jump of the model:\n{self._kinks.lines[kink]}\n"
            "If the value jumps there, or its slope is infinite, write a smooth form such as a steep tanh."
        )


@inline
def _difference(cost: float, other: float) -> float:
    return max(abs(cost - other) - ROUNDING * abs(cost), 0.0)
