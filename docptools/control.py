"""Receding-horizon control."""

import copy
import math
import threading
from collections.abc import Callable, Mapping
from itertools import zip_longest
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from docpcore import ConfigurationError, Problem, ProblemError, Result, Solver, Status
from docpcore.plugin import Array, Model
from docpcore.tool import StageData, numbers, whole_number

from .modelling.discretization import true_step

_USABLE = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Step(NamedTuple):
    """`u` is the control to apply. With `fallback`, the solve failed, and `u` is from the last good plan."""

    u: Array
    result: Result
    fallback: bool


class Controller:
    """Solves at each sample, from the last plan and its multipliers, shifted by a stage.

    With `real_time`, each step after the first is one iteration of the driver: a QP for the SQP drivers,
    a Newton step for `barrier`. `choices` are the keywords of `Solver`.
    """

    def __init__(self, problem: Problem, *, real_time: bool = False, **choices: Any) -> None:
        self.solver, self.real_time = Solver(problem, **choices), real_time
        self._own = problem.nx - problem.auxiliary[0]
        # An auxiliary state that a control sets, such as the last input or a delayed one, is carried along.
        self._carried = [i for i in range(self._own, problem.nx) if i in problem.carried or problem.x0[i] is not None]
        self._lock = threading.RLock()
        self.solver.prepare()
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {key: value for key, value in vars(self).items() if key != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        self.solver.prepare()

    def __copy__(self) -> "Controller":
        return copy.deepcopy(self)

    def reset(self) -> None:
        """Forget the past, as for a new run of the plant."""
        with self._lock:
            self._plan: Result | None = None
            self._age = 0  # of the plan, in samples
            self._memory = self.solver.problem.x0[self._own :]

    def step(self, x: Any, **data: Any) -> Step:
        """Solve from the measured state. `data` holds for this step: series, parameters, bounds or x_final.

        The auxiliary states may follow the plant's in `x`, as when the plant got another control than the last
        `u`. One that is None or left out is remembered.
        """
        with self._lock:
            solver, plan = self.solver, self._plan
            # After two failures the plan is more likely the cause than the cure.
            guess = plan if self._age <= 2 else None
            if "guess" not in data:
                data = {"guess": guess, "shift": self._age if guess else 0} | data
            if self.real_time and self._age == 1:
                data.setdefault("iterations", 1)
            result = solver.solve(x0=self._with_memory(x) if self._memory else x, **data)
            fallback = result.status not in _USABLE
            if not fallback or plan is None:
                plan, self._age = result, 0
            u = plan.u[min(self._age, solver.problem.horizon - 1)].copy()
            if self._carried:
                self._remember(result, u)
            if not fallback or self._plan is not None:
                self._plan, self._age = plan, self._age + 1
            return Step(u, result, fallback)

    def _with_memory(self, x: Any) -> list[float | None]:
        given, own = numbers("x", x, none=np.nan), self._own
        if given.ndim > 1 or given.size not in (own, own + len(self._memory)):
            names = self.solver.problem.state_names
            raise ProblemError(
                f"x must be a flat list with an entry for each state ({own}), which may go on with "
                f"{', '.join(names[own:])}; got shape {given.shape}."
            )
        known = [None] * own + self._memory
        return [old if new is None or new != new else new for old, new in zip_longest(known, given.ravel().tolist())]

    def _remember(self, result: Result, u: Array) -> None:
        problem = self.solver.problem
        if result.success:
            following = [result.auxiliary[problem.state_names[i]][1] for i in self._carried]
        else:  # the iterate need not obey the dynamics, and u may be from another plan
            with np.errstate(all="ignore"):
                following = _next_state(self.solver, result, u, _model_step)[self._carried].tolist()
        for i, value in zip(self._carried, following, strict=True):
            self._memory[i - self._own] = value if math.isfinite(value) else self._memory[i - self._own]


class ClosedLoop(NamedTuple):
    x: Array  # (steps + 1, nx)
    u: Array  # (steps, nu)
    statuses: list[Status]
    iterations: Array
    times: Array  # seconds for each step of the controller


def closed_loop(
    controller: Controller,
    steps: int,
    *,
    x0: Any = None,
    plant: Callable[[Array, Array, int], Any] | None = None,
    data: Callable[[int], Mapping[str, Any]] | None = None,
) -> ClosedLoop:
    """Simulate from `x0`, by default the problem's. `plant(x, u, k)` gives the next state, and `data(k)` the
    keywords for step k. Without a plant, the problem's own dynamics serve, with that step's data.
    """
    if not (isinstance(controller, Controller) and all(given is None or callable(given) for given in (plant, data))):
        raise ProblemError("closed_loop needs a Controller(problem); `plant` and `data`, if given, are functions.")
    problem, steps = controller.solver.problem, whole_number("steps", steps, 1)
    own = problem.nx - problem.auxiliary[0]
    x, u = np.empty((steps + 1, own)), np.empty((steps, problem.nu - problem.auxiliary[1]))
    x[0] = _state("x0", problem.x0[:own] if x0 is None else x0, own)
    statuses, (iterations, times) = [], np.zeros((2, steps))
    controller.reset()
    for k in range(steps):
        keywords, started = data(k) if data else {}, perf_counter()
        u[k], result, _ = controller.step(x[k], **keywords)
        times[k], iterations[k] = perf_counter() - started, result.iterations
        statuses.append(result.status)
        following = (
            plant(x[k].copy(), u[k].copy(), k)
            if plant
            else _next_state(controller.solver, result, u[k], true_step)[:own]
        )
        x[k + 1] = _state(f"The plant's state after step {k}", following, own)
    return ClosedLoop(x, u, statuses, iterations, times)


def _next_state(
    solver: Solver, result: Result, control: Array, step: Callable[[Model, Array, Array, StageData], Array]
) -> Array:
    """From stage 0 of the solve that gave `result`, with its data and this control."""
    with solver.last_solve() as last:
        if last is None or last.result is not result:
            raise ConfigurationError("The controller's solver was used elsewhere during a step. Give that use a copy.")
        x, u, p = last.program.model.arguments(last.point.y, 0)
        u[: control.size] = control
        return step(last.program.model, x, u, p)


def _model_step(model: Model, x: Array, u: Array, p: StageData) -> Array:
    return model.dynamics.evaluate(x, u, p)


def _state(name: str, value: Any, size: int) -> Array:
    state = numbers(name, value).ravel()
    if state.size != size:
        raise ProblemError(f"{name} has {state.size} entries, but the problem has {size} states.")
    return state
