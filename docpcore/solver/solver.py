"""Join a problem to a pipeline, run it, and judge the outcome."""

import copy
import pickle
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Never, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..check.kkt import KKTCheck
from ..compose.pipeline import read_choices
from ..compose.plugins import create
from ..compose.registry import registry
from ..data import clock
from ..data.arrays import Array, whole_number
from ..data.errors import ConfigurationError, ProblemError, suggest
from ..data.native.lifetimes import calls, retire
from ..data.native.marks import compiler
from ..data.native.words import labels
from ..data.point import Duals
from ..data.status import Status
from ..problem.argument_types import Bounds, Columns, Entries
from ..problem.functions import ModelFunction
from ..problem.model import Model
from ..problem.problem import Problem
from ..program.agreement import require_agreement
from ..program.program import Program
from ..program.run import MOST_ITERATIONS, Run
from ..report.progress import working
from . import record
from .attempts import Attempts
from .diagnosis import explain
from .engine import REFUSED, Engine
from .feedback import Feedback
from .keywords import Guess, SolveKeywords, SolverKeywords
from .last_solve import LastSolve
from .reading import Reader, copy_tables
from .report import print_iteration
from .result import Result
from .transfer import import_guess, require_finite

_DEFAULT_MAX_ITERATIONS = 500
_WITHOUT_MATRIX = "lqdocp"  # serves the check, where the pipeline has no matrix solver
_SOLVE_ARGUMENTS = (
    "x0",
    "x_final",
    "x_bounds",
    "u_bounds",
    "parameters",
    "series",
    "guess",
    "shift",
    "iterations",
    "real_time",
)
_MAY_BE_A_KINK = (Status.ITERATION_LIMIT, Status.STALLED, Status.INFEASIBLE)
_USERS_CODE = (ModelFunction.__call__.__code__, Run._tell_watchers.__code__)
_FLOAT, _CONVERGED, _AT_LIMIT = np.dtype(float), Status.CONVERGED, Status.ITERATION_LIMIT
_STATUSES = labels(Status)
_FLOATS, _NOTHING = {float, int, np.float64}, np.zeros(0)


class Solver:
    """A problem set up once, to be solved many times. Threads that share it take turns.

    Each of `nlp`, `qp`, `matrix`, `hessian`, `diff` and `scaling` takes a registered name, a dict with `name`
    and options, or an object that implements the protocol. The settings are `tolerance`,
    `max_iterations`, `time_limit`, `verbose` and `callback`.

    A copy, or a pickle, sets itself up anew from the problem and the choices, and shares no state.
    """

    def __init__(self, problem: Problem, **choices: Unpack[SolverKeywords]) -> None:
        with working("Setting up the solver"), compiler().with_helpers():
            self._set_up(problem, dict(choices))

    def _set_up(self, problem: Problem, choices: dict[str, Any]) -> None:
        started = perf_counter()
        if not isinstance(problem, Problem):
            raise ProblemError(f"The solver needs a docpcore.Problem, not {problem!r:.80}.")
        self.problem = problem
        self._parts, settings = read_choices(choices)
        self._choices, self._lock, self._busy = copy_tables(choices), threading.RLock(), False
        self._model = model = Model(problem)
        model.warn_of_unread_rows(problem.series)
        self._parts.check(model)
        driver, second_order = self._parts.nlp, self._parts.second_order
        evaluator = self._parts.diff.make_evaluator(model, second_order=second_order)
        require_agreement(model, evaluator, self._parts.describe()["diff"]["name"])
        plain = Program(model, evaluator)
        plain._second_order = second_order
        self._program = program = (
            plain._scaled(getattr(driver, "takes_offsets", False)) if getattr(driver, "scaled", False) else plain
        )

        tolerance = settings.tolerance or max(evaluator.tolerance, getattr(driver, "tolerance_default", 0.0))
        max_iterations = settings.max_iterations
        if max_iterations is None:
            max_iterations = getattr(driver, "max_iterations_default", _DEFAULT_MAX_ITERATIONS)
        self.verbose = bool(settings.verbose)
        self._run = run = Run(program, tolerance, max_iterations, settings.time_limit, settings.callback)
        self._method = driver.make_nlp_method(program, run.point, self._parts)
        matrix = self._parts.matrix or create("matrix", _WITHOUT_MATRIX)
        check = KKTCheck(program, run.point, run.duals, run._probe, run._errors, matrix)
        self._kinks, kink_state = None, 0
        if (kinks := getattr(evaluator, "kinks", None)) is not None and getattr(driver, "follows_kinks", False):
            from .kinks import KinkWatch

            self._kinks, kink_state = KinkWatch(kinks, plain, run, check), kinks.state_size
        attempts = Attempts(plain, run, check, self._method, self._parts.scaling, self._kinks, kink_state)
        self._engine = Engine(run, attempts, check, kink_state)
        self._feedback = Feedback(self._engine, self._method) if hasattr(self._method, "feed_back") else None
        self._linearized = self._real_time = False
        self._description = self._parts.describe() | {
            "tolerance": tolerance,
            "max_iterations": max_iterations,
            "time_limit": settings.time_limit,
        }
        self._reader, self._setup_time = Reader(model, self._engine.parts, self._description), 0.0
        self._last: Result | None = None
        self._x0_shapes, self._native_solve = ((problem.nx,), (problem._own_nx,)), self._engine.solve
        self._as_stated = not run._watched  # the model has the problem's data but for x0, and nobody watches
        self.prepare()
        self._setup_time = perf_counter() - started

    def prepare(self) -> None:
        """Compile what a plugin has put off. Setting a solver up does that already."""
        started = perf_counter()
        with self._lock:
            for worker in (self._program.evaluator, self._method, self._kinks):
                if hasattr(worker, "prepare"):
                    worker.prepare()  # type: ignore[union-attr]
            compiler().compile_kernels()
            self._setup_time += perf_counter() - started

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "Solver":
        choices = self._choices if memo is None else copy.deepcopy(self._choices, memo)
        return _rebuild(type(self), self.problem, choices, self.verbose)

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # plain pickle refuses lambdas

        return _unpickle, (cloudpickle.dumps((type(self), self.problem, self._choices, self.verbose)),)

    @property
    def pipeline(self) -> dict[str, Any]:
        """Every choice and option, as resolved: `Solver(problem, **pipeline)` makes the same solver."""
        return copy_tables(self._description)

    def solve(
        self,
        *,
        x0: Entries | None = None,
        x_final: Entries | None = None,
        x_bounds: Bounds | None = None,
        u_bounds: Bounds | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        series: Columns | None = None,
        guess: Guess | None = None,
        shift: int = 0,
        iterations: int | None = None,
        real_time: bool = False,
        **unknown: Never,
    ) -> Result:
        """Solve with the problem's data, overridden for this call by what is given.

        `guess` is an earlier Result, or a dict with `x`, `u` or both; `shift` moves it that many stages
        on, as a controller does. `iterations` plans a stop after that many: the result is then the last iterate,
        and no diagnosis is made. With `real_time` that number is 1 by default, and each iteration solves a whole QP.
        After Ctrl-C, the KeyboardInterrupt carries the best iterate as its attribute `result`.
        """
        for key in unknown:
            raise ConfigurationError(
                f"Solver.solve has no argument {key!r}; plugins and settings are given to Solver(). "
                + suggest(key, _SOLVE_ARGUMENTS)
            )
        with self._lock:
            if self._busy:
                raise ConfigurationError("A solver was called from within its own solve. Give that call a copy of it.")
            self._busy, outer_clock, clock.current.clock = True, clock.current.clock, self._run._clock
            self._linearized, self._real_time = False, bool(real_time)
            iterations = 1 if self._real_time and iterations is None else iterations
            try:
                if x_final is x_bounds is u_bounds is parameters is series is None and self._as_stated:
                    result = self._solve_at_once(x0, guess, shift, iterations)
                    if result is not None:
                        return result
                data = {"x_final": x_final, "x_bounds": x_bounds, "u_bounds": u_bounds}
                return self._check_and_solve(x0, data, parameters, series, guess, shift, iterations)
            finally:
                self._busy, clock.current.clock = False, outer_clock
                if calls.retired:
                    retire()

    def _solve_at_once(self, x0: Any, guess: Any, shift: Any, iterations: Any) -> Result | None:
        """A control loop gives only x0 and the last result, which compiled code can check. None for any other call."""
        is_own = guess is None or (type(guess) is Result and guess._flat and guess._flat[0] is self._reader)
        stops = iterations is None or (type(iterations) is int and 0 <= iterations < MOST_ITERATIONS)
        if not (is_own and stops and type(shift) is int and 0 <= shift < MOST_ITERATIONS):
            return None
        if x0 is not None:
            if type(x0) in (list, tuple) and {*map(type, x0)} <= _FLOATS:
                x0 = np.array(x0)
                x0 = x0 + 0.0 if x0.dtype.kind == "i" else x0
            if not (type(x0) is np.ndarray and x0.dtype is _FLOAT and x0.shape in self._x0_shapes):
                return None
        if self.verbose or registry.is_watched:
            return None
        first, start = (
            _NOTHING if x0 is None else x0 if x0.strides == (8,) else +x0,
            _NOTHING if guess is None else guess._flat[1],
        )
        return self._iterate(first, False, start, shift, iterations)

    def _check_and_solve(
        self, x0: Any, limits: dict[str, Any], parameters: Any, series: Any, guess: Any, shift: Any, iterations: Any
    ) -> Result:
        model, hook = self._model, registry.hooks.hook
        self._engine.initial_rows.restore()
        model.set_data(x0=x0, parameters=parameters, series=series, **limits)
        self._last, self._as_stated = None, False
        if any(limit is not None for limit in limits.values()) or not (x0 is None or model.x0_is_fixed):
            self._parts.check(model)
        iterations = None if iterations is None else min(whole_number("iterations", iterations, 0), MOST_ITERATIONS)
        shift, start = min(whole_number("shift", shift, 0), model.layout.horizon), _NOTHING
        if isinstance(guess, Result) and guess._flat and guess._flat[0] is self._reader:
            start = guess._flat[1]
        elif guess is not None:
            start = import_guess(model, guess, self._engine.parts)
        observers = [hook.docp_iteration] if registry.is_watched and hook.docp_iteration.get_hookimpls() else []
        if observers or self.verbose or self._run._watched:
            self._run._watch([*observers, print_iteration] if self.verbose else observers)
        self._as_stated = not (model._overridden or self._run._watched)
        if registry.is_watched:
            hook.docp_start(problem=self.problem, pipeline=self.pipeline)
        if (result := self._iterate(_NOTHING, True, start, shift, iterations)) is None:
            require_finite(guess)
        assert result is not None
        return result

    def successor(self) -> list[float]:
        """The state, with the auxiliary ones, to which the last result's first control leads. NaN if it is unknown."""
        return self._engine.successor.tolist()

    def linearize(self) -> None:
        """The first half of a real-time iteration: prepare one step from the last result, for `feed_back`."""
        if self._feedback is None:
            raise ConfigurationError(
                f"nlp {self.pipeline['nlp']['name']!r} cannot split an iteration. "
                "Choose barrier, powell or schittkowski."
            )
        with self._lock:
            if self._busy or self._last is None:
                raise ConfigurationError("linearize() goes on from a solve's result: call it after solve().")
            usable, self._last, self._busy = self._last.status is not Status.INVALID_NUMBER, None, True
            try:
                self._linearized = usable and self._feedback.linearize()
            finally:
                self._busy = False

    def feed_back(self, x0: Entries) -> Result | None:
        """The second half: take that step, for this x0 in place of the solve's, without evaluating the model.

        So the result's cost is NaN, and its residuals are infinite. None if no step is prepared, the step fails,
        or x0 is too far from the solve's: call `solve` then.
        """
        with self._lock:
            if not self._linearized or self._feedback is None or self._busy:
                return None
            if not (type(x0) is np.ndarray and x0.dtype == float and x0.shape in self._x0_shapes):
                x0 = self.problem._end_state("x0", x0, self._model._initial.x0)
            out, self._linearized = np.empty(self._engine.parts.size), False
            if (number := self._feedback.step(+x0, out)) == REFUSED:
                return None
            result, self._last = self._result(number, out, True), None
            return result

    @contextmanager
    def last_solve(self) -> Iterator[LastSolve | None]:
        """For a tool: the last solve, or None if it gave no result. Other threads wait until the block ends."""
        with self._lock:
            if self._last is None:
                yield None
                return
            program = Program(self._model, self._program.evaluator)
            point, duals = program.new_point(), Duals(program.layout)
            point.y[:], duals.data[:] = self._run.point.y, self._run.duals.data
            self._program.to_plain(point.y, duals.data)
            yield LastSolve(self._last, program, point, duals, self._binding(), self._parts.matrix)

    def _binding(self) -> np.ndarray:
        """Judged in the units that the driver worked in."""
        run, lower, upper = self._run, self._program.lower, self._program.upper
        with np.errstate(all="ignore"):
            gaps = np.where(run.duals.rows > 0, upper - run.point.rows, run.point.rows - lower)
            return (lower == upper) | (np.abs(run.duals.rows) > run.cost_scale * np.abs(gaps))

    def _iterate(self, x0: Array, keep_x0: bool, start: Array, shift: int, iterations: int | None) -> Result | None:
        """None if the engine refuses x0 or the start."""
        out, last, self._last = np.empty(self._engine.parts.size), self._last, None
        try:
            planned = -1 if iterations is None else iterations
            number = self._native_solve(x0, keep_x0, start, shift, planned, self._real_time, out)
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._result(self._engine.abandon(Status.INTERRUPTED, out), out, False)  # type: ignore[attr-defined]
            raise
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            codes = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
            if any(code in _USERS_CODE for code in codes):
                raise
            self._run.advice = f"Its arithmetic broke down in {codes[-1].co_qualname}: {error!r}."
            number = self._engine.abandon(Status.STALLED, out)
        if number == REFUSED:
            self._last = last
            return None
        return self._result(number, out, iterations is not None)

    def _result(self, number: int, out: Array, planned: bool) -> Result:
        status, result = _STATUSES[number], Result.__new__(Result)
        known, history = result._known, self._run._history
        known["status"], known["setup_time"] = status, self._setup_time
        known["_flat"] = (
            self._reader,
            out,
            None if out[record.REPORTS] <= record.LINES else +history.table[: history.count],
        )
        known["_given"] = self._model.given
        if not (status is _CONVERGED or (planned and status is _AT_LIMIT)):
            known["message"] = self._explain(status, out[self._engine.parts.y : self._engine.parts.duals])
        self._last = result
        if self.verbose:
            print(f"{status}: {result.message}")
        if registry.is_watched:
            registry.hooks.hook.docp_finish(result=result)
        return result

    def _explain(self, status: Status, y: Array) -> str:
        with np.errstate(all="ignore"):
            message = explain(status, self._program, self._run, y)
            return f"{message} {self._kinks.blame()}".strip() if self._kinks and status in _MAY_BE_A_KINK else message


def solve(problem: Problem, **keywords: Unpack[SolveKeywords]) -> Result:
    """Set up and solve once. Takes the keywords of `Solver` and of `Solver.solve`."""
    choices: dict[str, Any] = dict(keywords)
    data = {key: choices.pop(key) for key in _SOLVE_ARGUMENTS if key in choices}
    return Solver(problem, **choices).solve(**data)


def _rebuild(kind: type[Solver], problem: Problem, choices: dict[str, Any], verbose: bool) -> Solver:
    solver = kind.__new__(kind)
    Solver.__init__(solver, problem, **choices)
    solver.verbose = verbose
    return solver


def _unpickle(content: bytes) -> Solver:
    return _rebuild(*pickle.loads(content))
