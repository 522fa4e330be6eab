"""Run a driver: from a good start, in units that fit, and again where its verdict may be the start's fault."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..data.arrays import Array
from ..data.status import Status
from ..program.evaluator import Kinks
from ..program.kkt import Sizes
from ..program.program import Program
from ..program.run import Run
from ..protocols import NLPMethod
from .kinks import KinkWatch
from .sizes import SizeFinder
from .starts import Starts


class AttemptConstants(NamedTuple):
    most_rescalings: int = 30  # each follows a change of 30 times, so no real problem needs as many
    most_escapes: int = 3  # from saddles; a nudge breaks every symmetry at once, so one is the rule
    stretch: float = 10.0  # a free duration that seems too short is tried this many times longer, and then again


C = AttemptConstants()
_OUT_OF_BUDGET = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Attempts:
    """`program` is the one that the driver sees, and `plain` is in the user's units. They may be the same."""

    def __init__(self, plain: Program, program: Program, run: Run, method: NLPMethod, kinks: Kinks | None) -> None:
        self._plain, self._program, self._run, self._method = plain, program, run, method
        self._finder, self._starts = SizeFinder(plain, run._check.probe), Starts(plain, run._check.probe)
        run._find_sizes = self._finder.find if program is plain else None
        self.kinks = None if kinks is None else KinkWatch(kinks, plain, program, run)
        run._wants_change = None if self.kinks is None else self.kinks.wants_change

    def solve(self, sizes: Sizes | None, states_guessed: bool) -> Status:
        """Start from the run's point, in the user's units. `sizes` are those of an earlier result."""
        run, self._seen_feasible = self._run, False
        if not self._enter(sizes, keep=True):
            return Status.INVALID_NUMBER
        if not run.warm and (simulated := self._starts.better_simulation(*self._plain_point())) is not None:
            if states_guessed and (status := run.report()) is not None:
                return status
            self._move_to(simulated, "simulated", fresh=not states_guessed)
        first, status = self.plain_y(), self._descend()
        if status is Status.CONVERGED and 0 < len(run.history) <= run.max_iterations:
            return self._leave_saddles()
        if status in (Status.INFEASIBLE, Status.STALLED):
            status = self._try_other_starts(status, first)
        feasible = self._seen_feasible or run._best.has_seen_feasible
        return Status.STALLED if status is Status.INFEASIBLE and feasible else status

    def plain_y(self) -> Array:
        y = self._run.point.y.copy()
        self._program.to_plain(y)
        return y

    def _plain_point(self) -> tuple[Array, Sizes]:
        return self.plain_y(), self._run._check.sizes

    def _enter(self, sizes: Sizes | None, *, keep: bool = False) -> bool:
        """Differentiate the run's point, which is in the user's units, and bring it to the driver's."""
        run, plain = self._run, self._plain
        if sizes is None:
            self._finder.suggest_steps(run.point.y)
        finite = plain.differentiate(run.point) or self._starts.leave_bounds(run.point)
        if finite and not (keep and sizes):
            sizes = self._finder.find(run.point, sizes)
        run._use(sizes or run._check.sizes)
        self._program.to_scaled(run.point, run.duals)
        return finite

    def _move_to(self, y: Array, note: str, *, fresh: bool = False) -> bool:
        """Make a cold start at y, on the model as written."""
        run = self._run
        if self.kinks is not None:
            self.kinks.begin(None)
        run.point.y[:], run.duals.data[:], run.warm, run._note, run.advice = y, 0.0, False, note, ""
        return self._plain.explore(run.point) and self._enter(None if fresh else run._check.sizes)

    def _descend(self) -> Status:
        """The driver's verdict. It is paused for new sizes, and for each change in the rounding of kinks."""
        run, kinks, rescalings = self._run, self.kinks, 0
        while True:
            run._may_pause = rescalings < C.most_rescalings
            status, warm = Status(self._method.solve(run)), True
            failed = not run._paused and status in (Status.STALLED, Status.INFEASIBLE)
            if kinks is not None and (run._model_changes or (failed and kinks.may_help())):
                warm = bool(kinks.level) and not failed
                self._seen_feasible |= not kinks.level and run._best.has_seen_feasible
                if not kinks.next_round():
                    run._paused = False
                    return Status.STALLED
                run._note = "kinks rounded"
                run._best.reset(warm=False)
            elif run._paused:
                rescalings += 1
            else:
                return status
            keep = warm and not run._check.outgrown
            self._program.to_plain(run.point.y, run.duals.data)
            run.warm, run.advice = warm, ""
            run.duals.data *= warm
            if not self._enter(run._check.sizes, keep=keep):
                return Status.INVALID_NUMBER

    def _leave_saddles(self) -> Status:
        """Where a solution may be no minimum, solve again from beside it, and keep the better."""
        run, at_saddle = self._run, getattr(self._method, "at_saddle", None)
        for _ in range(C.most_escapes):
            # Without a test of its own, a driver is doubted only if it has not moved from a cold start.
            unmoved = not run.warm and len(run.history) == 1
            doubtful = at_saddle(run) if at_saddle else unmoved
            if not doubtful and not self._starts.hides_slope(run.point, self._program, run._check.sizes):
                break
            solution, cost = run._best.copy(), run.history[-1].cost
            rounding = None if self.kinks is None else self.kinks.state
            margin = math.sqrt(run.tolerance) * run.cost_scale * self._program.scales.cost
            run._best.reset(warm=False)
            moved = self._move_to(self._starts.nudged(*self._plain_point()), "nudged")
            status = self._descend() if moved else Status.INVALID_NUMBER
            if status is not Status.UNBOUNDED and not run._best.least_feasible_cost < cost - margin:
                run._best = solution
                run._restore_best()
                return self._take_up(rounding)
            if status is not Status.CONVERGED:
                return Status.STALLED if status is Status.INFEASIBLE else status
        return Status.CONVERGED

    def _take_up(self, rounding: Array | None) -> Status:
        """The run is back at a solution, which was found with this rounding of the kinks."""
        if self.kinks is not None:
            self.kinks.begin(rounding)
        if rounding is None:
            return Status.CONVERGED
        self._run.warm = True
        self._program.differentiate(self._run.point)
        return self._descend()

    def _try_other_starts(self, status: Status, first: Array) -> Status:
        """A local minimum of the violation proves nothing, unless the dynamics and constraints are linear."""
        run, (last, sizes) = self._run, self._plain_point()
        if status is Status.INFEASIBLE and self._starts.is_linear(last, first):
            return status
        verdict, violation, advice = run._snapshot(), run.residuals.violation, run.advice
        for note, y in self._other_starts(first, last, sizes, run.residuals.feasibility <= run.tolerance**0.5):
            if len(run.history) > run.max_iterations:
                break
            if y is not None and self._move_to(y, note, fresh=True):
                outcome = self._descend()
                if outcome is Status.CONVERGED:
                    return self._leave_saddles()
                if outcome is Status.UNBOUNDED or outcome in _OUT_OF_BUDGET:
                    return outcome
                if outcome is not Status.INVALID_NUMBER and run.residuals.violation < violation / 2:
                    verdict, violation, advice, status = run._snapshot(), run.residuals.violation, run.advice, outcome
        run._restore(verdict)
        run.advice = advice
        return status

    def _other_starts(self, first: Array, last: Array, sizes: Sizes, near: bool) -> Iterator[tuple[str, Array | None]]:
        starts = self._starts
        if near:
            yield "afresh", last
            return
        yield "longer", starts.stretched(first, last, C.stretch)
        yield "simulated", starts.simulated(first)
        yield "nudged", starts.nudged(last, sizes)
        yield "longer", starts.stretched(first, last, C.stretch**2)
        yield "nudged", starts.nudged(last, sizes, far=True)
