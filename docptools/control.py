"""Receding-horizon control."""

import copy
import math
import threading
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple, Unpack

import numpy as np

from docpcore import ConfigurationError, Problem, ProblemError, Result, Solver, Status
from docpcore.plugin import Array, Model
from docpcore.tool import SolverKeywords, numbers

from .first_stage import first_stage
from .references import for_one_step, records, window

USABLE = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
OLDEST_GUESS = 2  # samples: after two failures the plan is more likely the cause than the cure


class Step(NamedTuple):
    """`u` is the control to apply. With `fallback`, the solve failed, and `u` is from the last good plan."""

    u: Array
    result: Result
    fallback: bool


def carried_states(problem: Problem) -> list[int]:
    """An auxiliary state that a control sets, such as the last input or a delayed one, is carried along."""
    auxiliary = range(problem.nx - problem.auxiliary[0], problem.nx)
    return [i for i in auxiliary if i in problem.carried or problem.x0[i] is not None]


class Controller:
    """Model predictive control: each `step` solves from the measured state, starting from the last plan.

    With `real_time`, each step after the first is one iteration of the driver: a QP for the SQP drivers, and for
    `barrier` as many Newton steps as follow the limits that bind. `series` is given to `follow`.
    `choices` are the keywords of `Solver`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        real_time: bool = False,
        series: Mapping[str, Any] | None = None,
        **choices: Unpack[SolverKeywords],
    ) -> None:
        self._adopt(Solver(problem, **choices), real_time)
        if series is not None:
            self.follow(series)

    @classmethod
    def from_solver(cls, solver: Solver, *, real_time: bool = False) -> "Controller":
        """A controller that steps with this solver, such as one from `docpcore.load`."""
        controller = cls.__new__(cls)
        cls._adopt(controller, solver, real_time)
        return controller

    def _adopt(self, solver: Solver, real_time: bool) -> None:
        self.solver, self.real_time, problem = solver, real_time, solver.problem
        self._own = problem.nx - problem.auxiliary[0]
        self._carried = carried_states(problem)
        self._records: dict[str, Array] = {}
        self._attach()
        self.reset()

    def _attach(self) -> None:
        self._lock, self._model = threading.RLock(), Model(self.solver.problem)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {key: value for key, value in vars(self).items() if key not in ("_lock", "_model")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach()

    def __copy__(self) -> "Controller":
        return copy.deepcopy(self)

    def reset(self) -> None:
        """Forget the past, as for a new run of the plant. Each record that is followed starts again."""
        with self._lock:
            self._plan: Result | None = None
            # The data of `prepare`; and with the records' rows, if the solver has a step ready for them.
            self._prepared: tuple[dict[str, Any], dict[str, Any] | None] | None = None
            self._applied: Array | None = None  # a control whose effect on the carried states is yet to be found
            self._age = 0  # of the plan, in samples
            self._memory = self.solver.problem.x0[self._own :]
            self._last: tuple[Mapping[str, Any], Result | None] = {}, None  # the last solve's keywords and result
            self._rows = dict.fromkeys(self._records, 0)  # of each record, at stage 0 of the next step

    def follow(self, series: Mapping[str, Any]) -> None:
        """From the next step on, take these series from a set-point, or from a record of any length.

        Each step moves on by a row of the record, and its last row holds for ever.
        """
        with self._lock:
            new, self._prepared = records(self.solver.problem, series), self._prepared and (self._prepared[0], None)
            self._records, self._rows = self._records | new, self._rows | dict.fromkeys(new, 0)

    @property
    def followed(self) -> dict[str, Array]:
        """The whole record of each series that is followed."""
        return dict(self._records)

    def next_series(self, series: Mapping[str, Any] | None = None) -> dict[str, Array]:
        """The tables that the next step would solve with, if given `series`. The problem's own are left out."""
        with self._lock:
            problem = self.solver.problem
            followed = {name: window(problem, name, self._records[name], row) for name, row in self._rows.items()}
            return followed if series is None else followed | for_one_step(problem, series)

    def prepare(self, **data: Any) -> None:
        """Between two samples, do all of the next real-time step that does not need the measurement.

        `data` is that of the next `step`, which then only has to finish the iteration.
        """
        if not self.real_time:
            raise ConfigurationError("Only a real-time iteration can be prepared: give Controller real_time=True.")
        with self._lock:
            self._prepared, plan = (data, None), self._plan
            if self._applied is not None:
                self._remember()
            if plan is not None and self._age == 1:
                whole = data | {"series": self.next_series(data.get("series")) or None}
                stated = self.solver.problem.x0
                x0 = [None if stated[j] is None else entry for j, entry in enumerate(plan.x[1].tolist())]
                start: dict[str, Any] = {"guess": plan, "shift": 1, **whole, "iterations": 0, "real_time": True}
                self.solver.solve(x0=x0 + self._memory, **start)
                self.solver.linearize()
                self._prepared = data, whole

    def step(self, x: Any, *, applied: Any = None, **data: Any) -> Step:
        """Solve from the measured state. `data` holds for this step: series, parameters, bounds or x_final.

        `applied` is the control that the plant really got at the last sample, if that was not the last `u`.
        An entry of `x` that is None is free, as in x0. The auxiliary states may follow the plant's in `x`;
        one of these that is None or left out is remembered.
        """
        with self._lock:
            if applied is not None:
                self._applied = self._checked_control(applied)
            if self._applied is not None:
                self._remember()
            solver, plan, x0, result = self.solver, self._plan, self._with_memory(x) if self._memory else x, None
            if self._prepared is not None:
                (given, solved_with), self._prepared = self._prepared, None
                result = None if data or solved_with is None else solver.feed_back(x0)
                data = given | data if result is None or solved_with is None else solved_with
            if result is None:
                if self._rows or "series" in data:
                    data["series"] = self.next_series(data.get("series"))
                guess = plan if self._age <= OLDEST_GUESS else None
                if "guess" not in data:
                    data = {"guess": guess, "shift": self._age if guess else 0} | data
                if self.real_time and self._age == 1 and "iterations" not in data:
                    data["real_time"] = True
                result = solver.solve(x0=x0, **data)
            fallback = result.status not in USABLE
            if not fallback or plan is None:
                plan, self._age = result, 0
            u = plan.u[self._age if self._age < solver.problem.horizon else -1].copy()
            if self._carried:
                self._last = data, result
                following = solver.successor()
                if fallback or following[-1] != following[-1]:  # u is from another plan, or was not evaluated
                    self._applied = u.copy()
                else:
                    for i in self._carried:
                        self._memory[i - self._own] = following[i]
            if self._rows:
                self._rows = {name: row + 1 for name, row in self._rows.items()}
            if not fallback or self._plan is not None:
                self._plan, self._age = plan, self._age + 1
            return tuple.__new__(Step, (u, result, fallback))

    def _with_memory(self, x: Any) -> list[float | None]:
        if type(x) is np.ndarray and x.shape == (self._own,) and x.dtype == float:  # the solver checks its entries
            return [*x, *self._memory]
        given, own = numbers("x", x, none=np.nan), self._own
        if given.ndim > 1 or given.size not in (own, own + len(self._memory)):
            names = self.solver.problem.state_names
            raise ProblemError(
                f"x must be a flat list with an entry for each state ({own}), which may go on with "
                f"{', '.join(names[own:])}; got shape {given.shape}."
            )
        known = [None] * own + self._memory
        return [old if new is None or new != new else new for old, new in zip_longest(known, given.ravel().tolist())]

    def _checked_control(self, applied: Any) -> Array:
        problem, control = self.solver.problem, numbers("applied", applied)
        count = problem.nu - problem.auxiliary[1]
        if control.ndim > 1 or control.size != count:
            raise ProblemError(
                f"applied must be a flat list with an entry for each control ({count}); got shape {control.shape}."
            )
        return control

    def _remember(self) -> None:
        """The carried states that the applied control leads to, from stage 0 of the last solve."""
        control, self._applied = self._applied, None
        if self._carried and control is not None:
            x, u, p = first_stage(self._model, *self._last)
            u[: control.size] = control
            with np.errstate(all="ignore"):
                following = self._model.dynamics.evaluate(x, u, p).tolist()
            for i in self._carried:
                self._memory[i - self._own] = (
                    following[i] if math.isfinite(following[i]) else self._memory[i - self._own]
                )
