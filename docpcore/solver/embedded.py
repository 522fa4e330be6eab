"""A solver as it runs without Python: its data, its solve and its result are all reached from compiled code."""

import math
from collections.abc import Mapping
from typing import Any, Final

import numpy as np

from ..data.arrays import Array
from ..data.errors import ConfigurationError, warn_of_input
from ..data.layout import Layout
from ..data.native.arrays import Array2, Indices2
from ..data.native.c_source import CSource, StaysPython
from ..data.native.marks import NO_COMPILE, compiler
from ..data.native.shared import Shared
from ..data.native.vectors import all_finite
from ..data.native.words import label_number
from ..data.point import Point
from ..data.status import Status
from ..problem.initial_state import InitialState
from ..program.evaluator import Evaluator, Explorer
from ..program.program import Program
from . import record
from .embedded_limits import EmbeddedLimits
from .engine import REFUSED, Engine
from .feedback import Feedback
from .solver import Solver

_LEFT_OUT = {
    "time_limit": "C has no clock here, so the export leaves time_limit out. Limit max_iterations instead.",
    "callback": "The export leaves the callback out, because it is Python.",
}


class EmbeddedSolver(Shared):
    """Made from a fresh copy of a solver. Its annotated methods are in the native subset, and `print_c` prints them.

    A setter returns False, and changes nothing, if it refuses. `result` is the record of the last solve. Parameters
    and series are known by their places in the problem's dicts. A status is its place in `Status`, from 1.
    """

    layout: Layout
    x0: Array  # with the auxiliary states; NaN is free
    result: Array
    _limits: EmbeddedLimits
    _engine: Engine
    _feedback: Feedback | None
    _predicted: Array  # the record of the solve that `linearize` makes
    _linearized: bool
    _plain: Program
    _scratch: Point
    _initial: InitialState
    _stated: Array
    _parameters: Array
    _parameter_starts: Indices2
    _series: Array2
    _columns: Indices2  # of each series: the first, their count, and the rows that the problem gave
    _own_nx: Final[int]

    def __init__(self, solver: Solver) -> None:
        if NO_COMPILE:
            raise ConfigurationError("An export is made from compiled code. Unset DOCP_NO_COMPILE.")
        for key, message in _LEFT_OUT.items():
            if solver._choices.get(key) is not None:
                warn_of_input(message)
        choices = {key: value for key, value in solver._choices.items() if key not in (*_LEFT_OUT, "verbose")}
        self._solver = solver = Solver(solver.problem, **choices)
        model, problem, self._engine = solver._model, solver.problem, solver._engine
        self.layout, self._initial, self._own_nx = model.layout, model._initial, problem._own_nx
        self._limits = EmbeddedLimits(model, self._engine.initial_rows)
        self._feedback, self._predicted = solver._feedback, self._engine.parts.new()
        self.x0, self._stated, self.result = np.array(problem._x0), np.array(problem._x0), self._engine.parts.new()
        self._plain, self._scratch = self._engine._attempts._plain, solver._run._probe
        self._parameters, self._series = model.parameters, model.series
        self._parameter_starts = _table([(place.start,) for place, _ in model._parameter_slots.values()], 1)
        slots = model._series_slots.items()
        self._columns = _table([(at.start, at.stop - at.start, len(problem.series[key])) for key, (at, _) in slots], 3)
        # A solve clips the guess to the bounds that it then has.
        model.layout.controls(model.guess)[...] = 0.0 if problem.u_guess is None else problem.u_guess
        solver._run.started = 0.0

    def print_c(self, methods: Mapping[str, Any], prefix: str) -> CSource:
        """`methods` are bound to this object, or to any other `Shared` one.

        Each object that they reach, and that has a method `prepare_export(model)`, is first called there.
        """
        solver = self._solver

        def prepare(owner: Any) -> None:
            if hasattr(owner, "prepare_export"):
                owner.prepare_export(solver._model)

        try:
            source: CSource = compiler().print_c(methods, prefix, prepare)
        except StaysPython as refusal:
            raise ConfigurationError(_why_not(solver.pipeline, *refusal.args)) from None
        if solver._parts.matrix is not None and not getattr(solver._parts.matrix, "reports_inertia", False):
            name = solver.pipeline["matrix"]["name"]
            raise ConfigurationError(f"Cannot export: matrix {name!r} reports no inertia. Use matrix='lqdocp'.")
        return source

    def set_x0(self, x: Array) -> bool:
        """NaN is free only where the problem has it free. Elsewhere it is more likely a broken sensor."""
        for j in range(x.size):
            if not (math.isfinite(x[j]) or (math.isnan(x[j]) and math.isnan(self._stated[j]))):
                return False
        self.x0[: x.size] = x
        return True

    def forget(self) -> None:
        """The last result, and the auxiliary states' past."""
        self.result.fill(0.0)
        self._linearized = False
        self.x0[self._own_nx :] = self._stated[self._own_nx :]

    def set_parameter(self, number: int, values: Array) -> bool:
        if not all_finite(values):
            return False
        first = self._parameter_starts[number, 0]
        self._parameters[first : first + values.size] = values
        return self._changed(True)

    def set_series(self, number: int, rows: Array2) -> bool:
        """Any number of rows from stage 0 on, of which the last holds. NaN is a gap."""
        first, count = self._columns[number, 0], min(rows.shape[0], self._columns[number, 2])
        for k in range(count):
            for value in rows[k]:
                if math.isinf(value):
                    return False
        for k in range(self._series.shape[0] if count > 0 else 0):
            self._series[k, first : first + rows.shape[1]] = rows[min(k, count - 1)]
        return self._changed(count > 0)

    def set_bounds(self, first: int, stage: int, lower: Array, upper: Array) -> bool:
        return self._changed(self._limits.set_bounds(first, stage, lower, upper))

    def set_final(self, state: Array) -> bool:
        return self._changed(self._limits.set_final(state))

    def _changed(self, taken: bool) -> bool:
        self._linearized &= not taken
        return taken

    def set_max_iterations(self, count: int) -> bool:
        if count >= 0:
            self._engine.max_iterations = count
        return count >= 0

    def solve(self, start: Array, shift: int, iterations: int, real_time: bool = False) -> int:
        """From a record, `shift` stages on; from the guess if it is empty, blank or not finite. See `Engine.solve`."""
        return self._solve_into(self.result, start, shift, iterations, real_time)

    def linearize(self, start: Array) -> None:
        """As `Solver.linearize`, at the state that a record predicts for the next sample. `result` is kept."""
        predicted, feedback = self.variables(start)[self.layout.nz :], self._feedback
        for j in range(self._own_nx):
            self.x0[j] = math.nan if math.isnan(self._stated[j]) else predicted[j]
        usable = self._solve_into(self._predicted, start, 1, 0, True) != label_number(Status.INVALID_NUMBER)
        self._linearized = usable and feedback is not None and feedback.linearize()

    def feed_back(self) -> int:
        """As `Solver.feed_back`, for `x0`. 0 if there is no such step to take."""
        feedback, ready, self._linearized = self._feedback, self._linearized, False
        return feedback.step(self.x0, self.result) if ready and feedback is not None else REFUSED

    def _solve_into(self, out: Array, start: Array, shift: int, iterations: int, real_time: bool) -> int:
        engine, self._linearized = self._engine, False
        usable = start.size > 0 and start[record.STATUS] != 0 and all_finite(self.variables(start))
        engine.initial_rows.restore()
        self._initial.x0[:] = self.x0
        self._initial.write()
        shift = min(shift, self.layout.horizon) if usable else 0
        return engine.solve(self.x0, True, start if usable else start[:0], shift, iterations, real_time, out)

    def variables(self, of: Array) -> Array:
        """The y of a record."""
        return of[self._engine.parts.y : self._engine.parts.duals]

    def read_stage(self, first: int, k: int, out: Array) -> bool:
        """The last result's variables of stage k from `first` on: 0 for the states, nx for the controls."""
        if not (0 <= k < self.layout.horizon + (first == 0) and self.result[record.STATUS] != 0):
            return False
        start = k * self.layout.nz + first
        out[:] = self.variables(self.result)[start : start + out.size]
        return True

    def status(self) -> int:
        return int(self.result[record.STATUS])

    def cost(self) -> float:
        return self.result[record.COST] if self.status() else math.nan

    def violation(self) -> float:
        return self.result[record.RESIDUALS + 3] if self.status() else math.nan

    def iterations(self) -> int:
        return max(int(self.result[record.REPORTS]) - 1, 0)

    def successor(self, control: Array) -> Array:
        """The state after stage 0 of the last result, with its first controls replaced. It lasts until a solve."""
        point, nx, nz = self._scratch, self.layout.nx, self.layout.nz
        point.y[:] = self.variables(self.result)
        point.y[nx : nx + control.size], point.y[nz : nz + nx] = control, 0.0
        self._plain.evaluate(point)
        return point.defects[:nx]


def _table(rows: list[Any], width: int) -> Indices2:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def _why_not(pipeline: dict[str, Any], culprits: list[tuple[type | None, str]]) -> str:
    """A protocol's module is named for the kind of plugin that makes its workers."""
    names = {}
    for protocol, worker in culprits:
        kind = "diff" if protocol in (Evaluator, Explorer) else getattr(protocol, "__module__", "").rpartition(".")[2]
        names[kind] = f"{kind} {pipeline[kind]['name']!r}" if kind in pipeline else worker
    plugins = [name for kind, name in names.items() if kind in pipeline] or list(names.values())
    return (
        f"Cannot export: {' and '.join(plugins)} {'runs' if len(plugins) == 1 else 'run'} in Python. "
        + "A black box has no C form: write the model in NumPy that diff='casadi' can trace. " * ("diff" in names)
        + "The default plugins export; docs/export.md lists the others that do."
    )
