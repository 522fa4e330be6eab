"""Join a problem to a pipeline, run it, and judge the outcome."""

import copy
import functools
import pickle
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from ..compose.pipeline import read_choices
from ..compose.registry import installed, registry
from ..data import clock
from ..data.arrays import Array, whole_number
from ..data.errors import ConfigurationError, ProblemError, suggest
from ..data.loops import use_compiler
from ..data.point import Duals
from ..data.status import UNKNOWN, Status
from ..problem.functions import ModelFunction
from ..problem.model import Model
from ..problem.problem import Problem
from ..program.agreement import require_agreement
from ..program.program import Program
from ..program.run import Run
from ..program.scaled import ScaledProgram
from .attempts import Attempts
from .diagnosis import explain
from .initial_rows import InitialRows
from .last_solve import LastSolve
from .report import print_iteration
from .result import Result
from .transfer import earlier_kinks, earlier_sizes, export_iterate, import_guess

_DEFAULT_MAX_ITERATIONS = 500
_SOLVE_ARGUMENTS = ("x0", "x_final", "x_bounds", "u_bounds", "parameters", "series", "guess", "shift", "iterations")
_ENDS_AT_BEST = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED, Status.STALLED)
_MAY_BE_A_KINK = (Status.ITERATION_LIMIT, Status.STALLED, Status.INFEASIBLE)
_USERS_CODE = (ModelFunction.__call__.__code__, Run._tell_watchers.__code__)


class Solver:
    """A problem set up once, to be solved many times. Threads that share it take turns.

    Each of `nlp`, `qp`, `matrix`, `hessian` and `diff` takes a registered name, a dict with `name`
    and options, or an object that implements the protocol. The settings are `tolerance`,
    `max_iterations`, `time_limit`, `verbose` and `callback`.

    A copy, or a pickle, sets itself up anew from the problem and the choices, and shares no state.
    """

    def __init__(self, problem: Problem, **choices: Any) -> None:
        started = perf_counter()
        if not isinstance(problem, Problem):
            raise ProblemError(f"The solver needs a docpcore.Problem, not {problem!r:.80}.")
        self.problem = problem
        self._parts, settings = read_choices(choices)
        self._choices, self._lock, self._busy = _copy_tables(choices), threading.RLock(), False
        use_compiler(_runtime("jit"))
        self._model = model = Model(problem)
        model.warn_of_unread_rows(problem.series)
        self._parts.check(model)
        evaluator = self._parts.diff.make_evaluator(model, second_order=self._parts.second_order)
        require_agreement(model, evaluator, self._parts.describe()["diff"]["name"])
        self._evaluator, self._plain = evaluator, Program(model, evaluator)
        self._program = ScaledProgram(self._plain) if getattr(self._parts.nlp, "scaled", False) else self._plain
        self._initial_rows = InitialRows(model, evaluator.constraint_sparsity.stage)
        self._last: tuple[Result, Array, Array] | None = None  # with y and the multipliers, in the user's units

        reachable = max(evaluator.tolerance, getattr(self._parts.nlp, "tolerance_default", 0.0))
        tolerance, max_iterations = settings.tolerance or reachable, settings.max_iterations
        if max_iterations is None:
            max_iterations = getattr(self._parts.nlp, "max_iterations_default", _DEFAULT_MAX_ITERATIONS)
        self._max_iterations = max_iterations
        self.verbose = bool(settings.verbose)
        self._run = Run(self._program, tolerance, max_iterations, settings.time_limit, settings.callback)
        self._method = self._parts.nlp.make_nlp_method(self._program, self._run.point, self._parts)
        kinks = getattr(evaluator, "kinks", None) if getattr(self._parts.nlp, "follows_kinks", False) else None
        self._attempts = Attempts(self._plain, self._program, self._run, self._method, kinks)
        self._description = self._parts.describe() | {
            "tolerance": tolerance,
            "max_iterations": max_iterations,
            "time_limit": settings.time_limit,
        }
        _runtime("compile")()
        self._setup_time = perf_counter() - started

    def prepare(self) -> None:
        """Compile now what is otherwise put off until a solve needs it, such as a restoration phase."""
        started = perf_counter()
        with self._lock:
            for worker in (self._program.evaluator, self._method):
                if hasattr(worker, "prepare"):
                    worker.prepare()
            _runtime("compile")()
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
        return _copy_tables(self._description)

    def solve(
        self,
        *,
        x0: Any = None,
        x_final: Any = None,
        x_bounds: Any = None,
        u_bounds: Any = None,
        parameters: Mapping[str, Any] | None = None,
        series: Mapping[str, Any] | None = None,
        guess: Any = None,
        shift: int = 0,
        iterations: int | None = None,
        **unknown: Any,
    ) -> Result:
        """Solve with the problem's data, overridden for this call by what is given.

        `guess` is an earlier Result, or a dict with `x`, `u` or both; `shift` moves it that many stages
        on, as a controller does. `iterations` plans a stop after that many: the result is then the last iterate,
        and no diagnosis is made. After Ctrl-C, the KeyboardInterrupt carries the best iterate as its attribute
        `result`.
        """
        for key in unknown:
            raise ConfigurationError(
                f"Solver.solve has no argument {key!r}; plugins and settings are given to Solver(). "
                + suggest(key, _SOLVE_ARGUMENTS)
            )
        with self._lock:
            if self._busy:
                raise ConfigurationError("A solver was called from within its own solve. Give that call a copy of it.")
            self._busy, outer_clock = True, clock.current.clock
            try:
                model = self._model
                self._initial_rows.restore()
                model.set_data(
                    x0=x0, x_final=x_final, x_bounds=x_bounds, u_bounds=u_bounds, parameters=parameters, series=series
                )
                self._last = None
                same_limits = x_final is None and x_bounds is None and u_bounds is None
                if not (same_limits and (x0 is None or model.x0_is_fixed)):
                    self._parts.check(model)
                self._initial_rows.release()
                self._begin(guess, shift, iterations)
                return self._iterate(guess)
            finally:
                self._busy, clock.current.clock = False, outer_clock

    @contextmanager
    def last_solve(self) -> Iterator[LastSolve | None]:
        """For a tool: the last solve, or None if it gave no result. Other threads wait until the block ends."""
        with self._lock:
            if self._last is None:
                yield None
                return
            program = Program(self._model, self._evaluator)
            point, duals = program.new_point(), Duals(program.layout)
            result, point.y[:], duals.data[:] = self._last
            yield LastSolve(result, program, point, duals, self._binding(), self._parts.matrix)

    def _binding(self) -> np.ndarray:
        """Judged in the units that the driver worked in."""
        run, lower, upper = self._run, self._program.lower, self._program.upper
        with np.errstate(all="ignore"):
            gaps = np.where(run.duals.rows > 0, upper - run.point.rows, run.point.rows - lower)
            return (lower == upper) | (np.abs(run.duals.rows) > run.cost_scale * np.abs(gaps))

    def _begin(self, guess: Any, shift: int, iterations: int | None) -> None:
        run, hook = self._run, registry.hooks.hook
        self._planned = iterations is not None
        run.max_iterations = whole_number("iterations", iterations, 0) if self._planned else self._max_iterations
        warm = import_guess(self._model, guess, whole_number("shift", shift, 0), run.point, run.duals)
        if self._attempts.kinks is not None:
            self._attempts.kinks.begin(earlier_kinks(self._model, guess, shift) if warm else None)
        observers = [hook.docp_iteration] if hook.docp_iteration.get_hookimpls() else []
        run._begin(warm=warm, observers=[*observers, print_iteration] if self.verbose else observers)
        clock.current.clock = run._clock
        self._program.counts.update(values=0, derivatives=0, hessians=0)
        if hook.docp_start.get_hookimpls():
            hook.docp_start(problem=self.problem, pipeline=self.pipeline)

    def _iterate(self, guess: Any) -> Result:
        run, guessed = self._run, guess is not None or self.problem.x_guess is not None
        try:
            with np.errstate(all="ignore"):  # a trial may overflow
                status = self._attempts.solve(earlier_sizes(self._model, guess) if run.warm else None, guessed)
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._finish(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            codes = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
            if any(code in _USERS_CODE for code in codes):
                raise
            status, run.advice = Status.STALLED, f"Its arithmetic broke down in {codes[-1].co_qualname}: {error!r}."
        return self._finish(Status(status))

    def _finish(self, status: Status) -> Result:
        """Evaluate the returned point afresh: the driver's word is never taken for success."""
        program, run, point = self._program, self._run, self._run.point
        as_planned = self._planned and status is Status.ITERATION_LIMIT
        if status in _ENDS_AT_BEST and not as_planned:
            run._restore_best()
        run._use(run._check.sizes)
        kinks = self._attempts.kinks
        settled = kinks is None or kinks.finish()
        finite = program.differentiate(point)
        run.residuals = run._check.measure(point, run.duals, run.tolerance) if finite else UNKNOWN
        if run.residuals.error <= run.tolerance and settled:
            status = Status.CONVERGED
        elif not finite and status is not Status.INTERRUPTED:
            status = Status.INVALID_NUMBER
        elif status is Status.CONVERGED:
            status, run.advice = Status.STALLED, "The driver claimed a solution that fails the KKT check."
        y, duals, cost = point.y.copy(), run.duals.data.copy(), point.cost * program.scales.cost
        program.to_plain(y, duals)
        if as_planned and status is Status.ITERATION_LIMIT:
            message = "The planned iterations were made."
        else:
            with np.errstate(all="ignore"):
                message = explain(status, program, run, y)
                if kinks is not None and status in _MAY_BE_A_KINK:
                    message = f"{message} {kinks.blame()}".strip()
        result = Result(
            status=status,
            message=message,
            cost=float(cost),
            iterations=max(len(run.history) - 1, 0),
            qp_iterations=run.qp_iterations,
            setup_time=self._setup_time,
            residuals=run.residuals,
            evaluation_counts=dict(program.counts),
            history=run.history,
            pipeline=self.pipeline,
            **export_iterate(self._model, y, duals),
            time=perf_counter() - run.started,
        )
        vars(result)["_flat"] = point.layout, y, duals, run._check.sizes, None if kinks is None else kinks.state
        vars(result)["_source"] = self.problem, run._check.sizes.scales.variables.copy(), *self._model.given
        self._last = result, y.copy(), duals.copy()
        if self.verbose:
            print(f"{status}: {result.message}")
        if registry.hooks.hook.docp_finish.get_hookimpls():
            registry.hooks.hook.docp_finish(result=result)
        return result


def solve(problem: Problem, **keywords: Any) -> Result:
    """Set up and solve once. Takes the keywords of `Solver` and of `Solver.solve`."""
    data = {key: keywords.pop(key) for key in _SOLVE_ARGUMENTS if key in keywords}
    return Solver(problem, **keywords).solve(**data)


@functools.cache
def _runtime(name: str) -> Callable[..., Any]:
    (entry,) = installed().select(group="docp.runtime", name=name)
    return entry.load()


def _rebuild(kind: type[Solver], problem: Problem, choices: dict[str, Any], verbose: bool) -> Solver:
    solver = kind.__new__(kind)
    Solver.__init__(solver, problem, **choices)
    solver.verbose = verbose
    return solver


def _unpickle(content: bytes) -> Solver:
    return _rebuild(*pickle.loads(content))


def _copy_tables(table: dict[str, Any]) -> dict[str, Any]:
    copied = table.copy()
    for key, value in table.items():
        if type(value) is dict:
            copied[key] = _copy_tables(value)
        elif type(value) is list:
            copied[key] = copy.deepcopy(value)
    return copied
