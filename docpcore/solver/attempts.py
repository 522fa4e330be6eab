"""Run a driver: from a good start, in units that fit, and again where its verdict may be the start's fault."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..check.kkt import KKTCheck
from ..check.verdicts import Verdicts
from ..data.arrays import Array
from ..data.native.marks import rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.status import Status
from ..program import history
from ..program.best import BestIterate
from ..program.program import Program
from ..program.run import Run
from ..program.scales import Sizes
from ..protocols import NLPMethod
from .rescaling import Rescaling
from .starts import Starts


class AttemptConstants(NamedTuple):
    most_escapes: int = 3  # from saddles; a nudge breaks every symmetry at once, so one is the rule
    same_violation: float = 1e-2  # two minima of the violation that differ by this share are taken for one
    stretch: float = 10.0  # a free duration that seems too short is tried this many times longer, and then again


C = AttemptConstants()
_OUT_OF_BUDGET = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
_FAILURES = (Status.STALLED, Status.INFEASIBLE)
_OTHER_STARTS = ("longer", "simulated", "nudged", "longer", "nudged")  # the second time, much more so
_FRESH, _REVISED, _KEPT = range(3)  # the sizes at a start


class SaddleJudge(Protocol):
    def at_saddle(self, run: Run) -> bool: ...


class Rounds(Protocol):
    """See `KinkWatch`. It is compiled only for a model that has kinks."""

    def begin(self, state: Array, shift: int) -> None: ...

    def is_rounded(self) -> bool: ...

    def may_help(self) -> bool: ...

    def next_round(self) -> bool: ...

    def finish(self) -> float: ...

    def save(self, state: Array) -> bool: ...


class Attempts(Shared):
    """`_program` is the one that the driver sees, and `_plain` is in the user's units. They may be the same."""

    kinks: Rounds | None
    _plain: Program
    _program: Program
    _run: Run
    _method: NLPMethod
    _judge: SaddleJudge | None
    _rescaling: Rescaling
    _verdicts: Verdicts
    _starts: Starts
    _earlier: Sizes  # those of the result that the solve starts from; later, those of a failure
    _has_earlier: bool
    _seen_feasible: bool
    _dead_end: float  # the violation at the last verdict of infeasibility
    _first: Array  # the first start, in the user's units
    _last: Array
    _aside: BestIterate  # a solution or a verdict, while other starts are tried
    _rounding: Array  # the state of the kinks at that solution

    def __init__(
        self,
        plain: Program,
        run: Run,
        check: KKTCheck,
        method: Any,
        scaling: Any,
        kinks: Rounds | None,
        kink_state: int,
    ) -> None:
        self._plain, self._program, self._run, self.kinks = plain, run._program, run, kinks
        self._method, self._judge, layout = method, method if hasattr(method, "at_saddle") else None, plain.layout
        self._rescaling, self._starts = Rescaling(plain, run, check, scaling), Starts(plain, run._probe)
        self._verdicts = Verdicts(self._program, run.point, run.duals, check, run._errors.sizes)
        self._earlier, self._aside, self._rounding = Sizes(layout), BestIterate(layout), np.zeros(kink_state)
        self._first, self._last = np.zeros((2, layout.n_variables))
        run._check, run._runaway_test, run._scale_watch = check, self._verdicts, self._rescaling

    def begin(self, sizes: Array, kink_state: Array, shift: int, predicted: Array) -> None:
        """The run's point is the start, in the user's units. Sizes and state are an earlier result's, or empty."""
        self._has_earlier, self._seen_feasible, self._dead_end = sizes.size > 0, False, 0.0
        self._earlier.data[: sizes.size] = sizes
        self._first[:] = self._run.point.y
        self._run._errors.sizes.seen[:] = 0.0
        if self._has_earlier:
            self._run._errors.sizes.seen[:] = self._earlier.seen
        self._rescaling.begin()
        if self.kinks is not None:
            self.kinks.begin(kink_state, shift)
        if self._has_earlier and shift:
            self._starts.follow_jump(self._run.point.y, predicted, self._earlier)

    def recover(self) -> None:
        """After an exception, make the run's point the best iterate; or if there is none just now, the first start."""
        run = self._run
        run.point._revision += 1
        if run._best.offers:
            run._restore(run._best.kept)
        else:
            run.point.y[:], run.duals.data[:] = self._first, 0.0
            self._program.use(run._errors.sizes.scales)
            self._program.to_scaled(run.point, run.duals)

    @rare_kernel
    def solve(self, states_guessed: bool) -> Status:
        run = self._run
        if not self._enter(self._earlier, _KEPT if self._has_earlier else _FRESH):
            return Status.INVALID_NUMBER
        if not run.warm and self._starts.find_better_simulation(self._plain_y(self._last), run._errors.sizes):
            verdict = run.report() if states_guessed else None
            if verdict is not None:
                return verdict
            self._move_to(self._starts.found, "simulated", _REVISED if states_guessed else _FRESH)
        self._plain_y(self._first)
        status = self._descend()
        if status is Status.CONVERGED and 0 < run.reports <= run.max_iterations:
            return self._leave_saddles()
        if status in _FAILURES and not run.real_time:
            status = self._try_other_starts(status)
        feasible = self._seen_feasible or run._best.has_seen_feasible
        return Status.STALLED if status is Status.INFEASIBLE and feasible else status

    def _plain_y(self, out: Array) -> Array:
        out[:] = self._run.point.y
        self._program.to_plain(out)
        return out

    @scalar_kernel
    def _enter(self, sizes: Sizes, how: int) -> bool:
        """Differentiate the run's point, which is in the user's units, and bring it to the driver's."""
        run, rescaling = self._run, self._rescaling
        if how == _FRESH:
            rescaling.suggest_steps(run.point.y)
        finite = self._plain.differentiate(run.point) or self._starts.leave_bounds(run.point)
        if finite and how != _KEPT:
            rescaling.find(run.point, sizes, how == _FRESH)
            run._use(rescaling.found)
        else:
            run._use(run._errors.sizes if how == _FRESH else sizes)
        self._program.to_scaled(run.point, run.duals)
        return finite

    def _move_to(self, y: Array, note: str, how: int) -> bool:
        """Make a cold start at y, on the model as written."""
        run = self._run
        if self.kinks is not None:
            self.kinks.begin(self._rounding[:0], 0)
        self._rescaling.begin()
        run.point.y[:], run.duals.data[:], run.warm, run._note, run.advice = y, 0.0, False, note, ""
        return self._plain.explore(run.point) and self._enter(run._errors.sizes, how)

    def _descend(self) -> Status:
        """The driver's verdict. It is paused for new sizes, and for each change in the rounding of kinks."""
        run, kinks, rescaling = self._run, self.kinks, self._rescaling
        while True:
            status, warm, how = self._method.solve(run), True, _REVISED
            if status is None:
                raise ValueError("the driver's solve() must return a Status, not None")
            if run.real_time and not run._paused:
                return status
            if not run._paused:
                status = self._review(status)
            failed = not run._paused and status in _FAILURES and not self._is_known_dead_end(status)
            if rescaling.is_due:
                if kinks is not None:  # the widths are of the old scales
                    if kinks.is_rounded():
                        run._best.reset(warm=False)
                    kinks.begin(self._rounding[:0], 0)
            elif kinks is not None and (run._model_changes or (failed and kinks.may_help())):
                how, warm = _KEPT if kinks.is_rounded() else _REVISED, kinks.is_rounded() and not failed
                self._seen_feasible |= not kinks.is_rounded() and run._best.has_seen_feasible
                if not kinks.next_round():
                    run._paused = False
                    return Status.STALLED
                run._note = "kinks rounded"
                run._best.reset(warm=False)
            else:
                return status
            self._program.to_plain(run.point.y, run.duals.data)
            run.warm, run.advice = warm, ""
            if not warm:
                run.duals.data.fill(0.0)
            if not self._enter(run._errors.sizes, how):
                return Status.INVALID_NUMBER

    @rare_kernel
    def _review(self, status: Status) -> Status:
        """A driver's own verdict stands only on the check's evidence."""
        run, verdicts = self._run, self._verdicts
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.STALLED) or not run.reports:
            return status
        if not self._program.differentiate(run.point):
            return Status.STALLED
        if status is Status.INFEASIBLE and verdicts.is_infeasible(run.tolerance):
            return status
        if run._is_unbounded():
            return Status.UNBOUNDED
        if status is Status.UNBOUNDED:
            run.advice = "The driver took the problem for unbounded, but the check found no ray."
        return Status.STALLED

    def _is_known_dead_end(self, status: Status) -> bool:
        """Whether an earlier descent ended at this least violation. Then no rounding of kinks is its cause."""
        if status is not Status.INFEASIBLE:
            return False
        before, self._dead_end = self._dead_end, self._run.residuals.violation
        return abs(self._dead_end - before) <= C.same_violation * before

    def _is_doubtful(self) -> bool:
        """Without a test of its own, a driver is doubted only if it has not moved from a cold start."""
        run, judge = self._run, self._judge
        return judge.at_saddle(run) if judge is not None else not run.warm and run.reports == 1

    def _leave_saddles(self) -> Status:
        """Where a solution may be no minimum, solve again from beside it, and keep the better."""
        run, kinks = self._run, self.kinks
        for _ in range(C.most_escapes):
            is_flat = self._starts.hides_slope(run.point, self._program, run._errors.sizes)
            if not (is_flat or self._is_doubtful()):
                break
            self._aside.copy_from(run._best)
            cost, rounded = run._history.last[history.COST], kinks is not None and kinks.save(self._rounding)
            cost -= math.sqrt(run.tolerance) * run.cost_scale * self._program.scales.cost
            self._plain_y(self._last)
            status = self._descend_beside(False)
            if is_flat and status is not Status.UNBOUNDED and not run._best.least_feasible_cost < cost:
                status = self._descend_beside(True)  # a point of inflection falls away on one side only
            if status is not Status.UNBOUNDED and not run._best.least_feasible_cost < cost:
                return self._take_up(rounded)
            if status is not Status.CONVERGED:
                return Status.STALLED if status is Status.INFEASIBLE else status
        return Status.CONVERGED

    def _descend_beside(self, mirrored: bool) -> Status:
        self._run._best.reset(warm=False)
        self._starts.nudge(self._last, self._aside.kept.sizes, far=False)
        if mirrored:
            self._starts.mirror(self._last)
        return self._descend() if self._move_to(self._starts.found, "nudged", _REVISED) else Status.INVALID_NUMBER

    def _take_up(self, rounded: bool) -> Status:
        """Go back to the solution that was put aside."""
        run = self._run
        run._best.copy_from(self._aside)
        run._restore(run._best.kept)
        if self.kinks is not None:
            self.kinks.begin(self._rounding if rounded else self._rounding[:0], 0)
        if not rounded:
            return Status.CONVERGED
        run.warm = True
        self._program.differentiate(run.point)
        return self._descend()

    def _try_other_starts(self, status: Status) -> Status:
        """A local minimum of the violation proves nothing, unless the dynamics and constraints are linear."""
        run, verdict, last = self._run, self._aside.kept, self._plain_y(self._last)
        if status is Status.INFEASIBLE and self._starts.is_linear(last, self._first):
            return status
        run._keep(verdict)
        self._earlier.data[:], violation, advice = run._errors.sizes.data, run.residuals.violation, run.advice
        near = run.residuals.feasibility <= math.sqrt(run.tolerance)
        for number in range(1 if near else len(_OTHER_STARTS)):
            if run.reports > run.max_iterations:
                break
            note = "afresh" if near else _OTHER_STARTS[number]
            if (near or self._find_start(note, number > 2)) and self._move_to(
                last if near else self._starts.found, note, _FRESH
            ):
                outcome = self._descend()
                if outcome is Status.CONVERGED:
                    return self._leave_saddles()
                if outcome is Status.UNBOUNDED or outcome in _OUT_OF_BUDGET:
                    return outcome
                if outcome is not Status.INVALID_NUMBER and run.residuals.violation < violation / 2:
                    run._keep(verdict)
                    violation, advice, status = run.residuals.violation, run.advice, outcome
        run._restore(verdict)
        run.advice = advice
        return status

    def _find_start(self, kind: str, again: bool) -> bool:
        if kind == "longer":
            return self._starts.stretch(self._first, self._last, C.stretch**2 if again else C.stretch)
        if kind == "simulated":
            return self._starts.simulate(self._first)
        self._starts.nudge(self._last, self._earlier, far=again)
        return True
