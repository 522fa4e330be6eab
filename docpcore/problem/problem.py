"""The discrete-time optimal control problem, as the user states it."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Never

import numpy as np
from numpy.typing import ArrayLike

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, shown
from ..data.memory import require_room_for_stages
from .argument_types import Bounds, Columns, DateLike, Entries, Function
from .constraint import CheckedConstraint, Constraint
from .display import shown_by, summarize_problem
from .frames import require_columns, require_numbers, warn_of_other_order
from .functions import ModelFunction, StageData
from .gaps import require_guards
from .reporting import Reporting
from .slips import keywords_checked
from .stage_dates import date_index_of, dates_of, read_dates, with_index
from .state_space import linear_system


class Simulation(NamedTuple):
    """The states, (N+1, nx), and the cost that a control sequence gives."""

    x: Array
    cost: float


class Functions(NamedTuple):
    """A problem's functions behind the one signature (x, u, p), for a tool that builds on them."""

    dynamics: ModelFunction
    stage_cost: ModelFunction
    terminal_cost: ModelFunction
    constraints: tuple[CheckedConstraint, ...]  # `constraints`, and then `terminal_constraints`
    outputs: Mapping[str, ModelFunction] = {}
    time: ModelFunction | None = None  # if it is a function


@shown_by(summarize_problem)
class Problem:
    """Minimise Σ stage_cost(x, u) + terminal_cost(x_N) subject to x⁺ = dynamics(x, u) and limits.

    A problem does not change once made: `replace` gives a variant, and `Solver.solve` takes new data.
    docs/modelling.md says more of each argument.

    - `horizon`: N, the number of stages. `nu`: the number of controls.
    - `x0`, `x_final`: the first and the last state. An entry that is None is free.
    - `dynamics`, `stage_cost`: NumPy functions of (x, u) or (x, u, p). `terminal_cost` takes (x) or (x, p).
    - `x_bounds`, `u_bounds`: (lower, upper), each a number, one row, or a row for each stage.
    - `constraints`, `terminal_constraints`: lists of `Constraint`.
    - `parameters`, `series`: what the functions read as `p.name`. A series has N or N + 1 rows.
    - `x_guess`, `u_guess`: where the solver starts, shaped like a bound.
    - `x_scale`, `u_scale`: typical sizes. By default they are found.
    - `state_names`, `control_names`, `name`: for messages, tables and plots.
    - `outputs`: functions by name, reported with the result. `references`: what a plot compares a trajectory with.
    - `dates`, `time`: the axis of the result's table and plot.

    The last `auxiliary` = (states, controls) belong to a modelling aid. A result shows them apart, and
    new data leave them out. `carried` holds the indices of auxiliary states that keep the past, such as the last
    control: a controller carries these, and those with a fixed start, from one sample to the next.
    """

    @keywords_checked
    def __init__(
        self,
        *,
        horizon: int,
        x0: Entries,
        nu: int,
        dynamics: Function | Any,  # or a state-space system
        stage_cost: Function | None = None,
        terminal_cost: Function | None = None,
        x_final: Entries | None = None,
        x_bounds: Bounds | None = None,
        u_bounds: Bounds | None = None,
        constraints: Iterable[Constraint] = (),
        terminal_constraints: Iterable[Constraint] = (),
        parameters: Mapping[str, ArrayLike] | None = None,
        series: Columns | None = None,
        x_guess: ArrayLike | None = None,
        u_guess: ArrayLike | None = None,
        x_scale: Entries | None = None,
        u_scale: Entries | None = None,
        state_names: Sequence[str] | None = None,
        control_names: Sequence[str] | None = None,
        name: str | None = None,
        outputs: Mapping[str, Function] | None = None,
        references: Mapping[str, str | float] | None = None,
        dates: Iterable[DateLike] | None = None,
        time: ArrayLike | Function | None = None,
        auxiliary: tuple[int, int] = (0, 0),
        carried: Sequence[int] = (),
        **unknown: Never,
    ) -> None:
        self.name = name
        self.horizon = arrays.whole_number("horizon", horizon, 1)
        self.nu = arrays.whole_number("nu", nu, 0)
        self._x0 = arrays.end_state("x0", x0, None)
        self.nx = self._x0.size
        require_room_for_stages(self.horizon, self.nx, self.nu)
        self.auxiliary = _auxiliary(auxiliary, self.nx, self.nu)
        self._own_nx, self._own_nu = self.nx - self.auxiliary[0], self.nu - self.auxiliary[1]
        self._x_final = arrays.end_state("x_final", x_final, self.nx)
        if system := linear_system(dynamics):
            if not system.discrete:
                raise ProblemError(
                    "dynamics is a continuous-time system. Give it to docptools.discretize in place of the `ode`, or "
                    "sample it first, with .to_discrete(dt) in SciPy or .sample(dt) in python-control."
                )
            state_names = system.state_names if state_names is None else state_names
            control_names = system.control_names if control_names is None else control_names
        step = system.function(self.nx, self.nu) if system else dynamics
        self.state_names = _names("state_names", state_names, "x", self.nx)
        self.control_names = _names("control_names", control_names, "u", self.nu)
        for key, given in {"x0": x0, "x_final": x_final, "x_bounds": x_bounds, "x_guess": x_guess}.items():
            warn_of_other_order(key, given, self.state_names)
        for key, given in {"u_bounds": u_bounds, "u_guess": u_guess}.items():
            warn_of_other_order(key, given, self.control_names)
        self.carried = tuple(arrays.whole_number("carried", i, 0) for i in _as_tuple(carried))
        if any(i >= self.nx for i in self.carried):
            raise ProblemError(f"carried must hold indices of states, below {self.nx}, not {shown(carried)}.")
        self.x_bounds = arrays.bounds("x_bounds", x_bounds, self.horizon + 1, self.state_names)
        self.u_bounds = arrays.bounds("u_bounds", u_bounds, self.horizon, self.control_names)
        check_final_state(self._x_final, self.x_bounds, self.state_names)
        self.x_guess = _guess("x_guess", x_guess, self.horizon + 1, self.nx)
        self.u_guess = _guess("u_guess", u_guess, self.horizon, self.nu)
        self.x_scale, x_sizes = _scale("x_scale", x_scale, self._own_nx, self.nx)
        self.u_scale, u_sizes = _scale("u_scale", u_scale, self._own_nu, self.nu)
        self._scales = np.append(x_sizes, u_sizes)

        self.parameters = {key: read_parameter(key, value) for key, value in items("parameters", parameters)}
        tables = {key: read_series(key, value, self.horizon) for key, value in items("series", series)}
        self.series = {key: np.asarray(table) for key, table in tables.items()}
        self.dates = read_dates(dates, self.horizon) or dates_of(tables.items(), self.horizon, warn=True)
        for key in self.parameters.keys() & self.series.keys():
            raise ProblemError(f"{key!r} is in both `parameters` and `series`. Rename one of them.")

        self.dynamics, self.stage_cost, self.terminal_cost = dynamics, stage_cost, terminal_cost
        self._dynamics = ModelFunction("dynamics", step, final=False)
        self._stage_cost = ModelFunction("stage_cost", _or_zero(stage_cost), final=False)
        self._terminal_cost = ModelFunction("terminal_cost", _or_zero(terminal_cost), final=True)
        self.constraints = _as_tuple(constraints)
        self.terminal_constraints = _as_tuple(terminal_constraints)
        self._constraints = self._check_constraints()
        self._reporting = Reporting(outputs, references, time, self.state_names + self.control_names, self.horizon)
        self.outputs, self.references = self._reporting.given_outputs, self._reporting.references
        self.time = time if time is None or callable(time) else arrays.numbers("time", time)[()]
        self._check_gaps(self.parameters, self.series)
        self._sealed = True

    def _check_constraints(self) -> list[CheckedConstraint]:
        checked = [
            CheckedConstraint(constraint, f"{argument}[{i}]", self.horizon, final=final)
            for argument, final in (("constraints", False), ("terminal_constraints", True))
            for i, constraint in enumerate(getattr(self, argument))
        ]
        seen: dict[tuple[str, bool], int] = {}
        for constraint in checked:
            key = constraint.name, constraint.final
            seen[key] = seen.get(key, 0) + 1
            if seen[key] > 1:
                constraint.name += f" ({seen[key]})"
        return checked

    def __setattr__(self, name: str, value: Any) -> None:
        if self.__dict__.get("_sealed"):
            raise ProblemError(f"A Problem does not change. Use problem.replace({name}=...) for a new one.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, horizon={self.horizon}, nx={self.nx}, nu={self.nu})"

    @property
    def x0(self) -> list[float | None]:
        return _with_none(self._x0)

    @property
    def x_final(self) -> list[float | None]:
        return _with_none(self._x_final)

    @property
    def functions(self) -> Functions:
        outputs, time = self._reporting.outputs, self._reporting.time
        costs, timer = (self._stage_cost, self._terminal_cost), time if isinstance(time, ModelFunction) else None
        return Functions(self._dynamics, *costs, tuple(self._constraints), outputs, timer)

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with some arguments changed. Auxiliary states and controls keep what they have."""
        if "auxiliary" not in changes:
            followed = {own.follows.argument for own in self._constraints if own.follows} & changes.keys()
            if followed and len(followed) < len(changes):  # the other changes may add or drop a follower
                limits = {key: changes.pop(key) for key in followed}
                return self.replace(**changes).replace(**limits)
            if followed:
                changes = self._as_new_constraints(changes)
            else:  # an aid may hang on its dynamics a function that keeps its own data and constraints
                changes = getattr(self.dynamics, "amend_changes", lambda _, same: same)(self, changes)
                if any(self.auxiliary):
                    changes = {key: self._with_auxiliary(key, value) for key, value in changes.items()}
        arguments = {key: getattr(self, key) for key in _ARGUMENTS}
        for key in ("x_bounds", "u_bounds"):
            arguments[key] = tuple(_compact(side) for side in arguments[key])
        for key in ("x_guess", "u_guess"):
            arguments[key] = None if arguments[key] is None else _compact(arguments[key])
        if changes.get("horizon", self.horizon) != self.horizon:  # other stages, whose dates and times are not known
            arguments |= {"dates": None} | ({"time": None} if isinstance(self.time, np.ndarray) else {})
        if any(date_index_of(value) is not None for _, value in items("series", changes.get("series"))):
            arguments["dates"] = None
        return Problem(**arguments | changes)

    def _as_new_constraints(self, changes: dict[str, Any]) -> dict[str, Any]:
        limits = self._followed_limits(changes)
        constraints = [
            dataclasses.replace(given, lower=limits[own][0], upper=limits[own][1]) if own in limits else given
            for given, own in zip(self.constraints + self.terminal_constraints, self._constraints, strict=True)
        ]
        split = len(self.constraints)
        return {"constraints": constraints[:split], "terminal_constraints": constraints[split:]}

    def _with_auxiliary(self, key: str, value: Any) -> Any:
        """A new argument for the user's own states or controls, widened. One for all of them stays as it is."""
        if key in ("x0", "x_final"):
            return _with_none(self._end_state(key, value, getattr(self, f"_{key}")))
        if key not in ("x_bounds", "u_bounds", "x_guess", "u_guess") or (old := getattr(self, key)) is None:
            return value
        names, own = (self.state_names, self._own_nx) if key[0] == "x" else (self.control_names, self._own_nu)
        stages = self.horizon + (key[0] == "x")
        parts = value if key.endswith("bounds") and isinstance(value, tuple | list) else [value]
        if own == len(names) or any(np.shape(part)[-1:] == (len(names),) != (stages,) for part in parts):
            return value
        if key.endswith("bounds"):
            return arrays.replaced_bounds(key, (None, None) if value is None else value, old, names[:own])
        return value if (guess := _guess(key, value, stages, own)) is None else np.hstack([guess, old[:, own:]])

    def _followed_limits(self, changes: dict[str, Any]) -> dict[CheckedConstraint, tuple[Array, Array]]:
        """The new limits of the constraints that follow one of `changes`. What they follow is taken out of it."""
        values: dict[str, Any] = {}
        limits = {}
        for constraint in self._constraints:
            if constraint.follows is None:
                continue
            key = constraint.follows.argument
            if key in changes:
                values[key] = self._own_limits(key, changes.pop(key))
            if key in values:
                lower, upper = constraint.follows.limits(values[key])
                limits[constraint] = arrays.limit(key, lower, -np.inf), arrays.limit(key, upper, np.inf)
        return limits

    def _own_limits(self, key: str, value: Any) -> Any:
        if key == "x_final":
            return arrays.end_state(key, value, self._own_nx)
        names = self.state_names[: self._own_nx] if key == "x_bounds" else self.control_names[: self._own_nu]
        return arrays.bounds(key, value, self.horizon + (key == "x_bounds"), names)

    def simulate(self, u: ArrayLike, x0: Entries | None = None) -> Simulation:
        """Apply the controls `u` from x0, in plain NumPy. Bounds and constraints are not enforced."""
        if self.auxiliary[1] and np.shape(u)[-1:] != (self.nu,):
            raise ProblemError(
                f"The problem has auxiliary controls, so a simulation needs all of {', '.join(self.control_names)}. "
                "Or simulate the problem from before they were added."
            )
        controls = arrays.per_stage("u", arrays.numbers("u", u), self.horizon, self.nu)
        x = np.empty((self.horizon + 1, self.nx))
        x[0] = self._x0 if x0 is None else self._end_state("x0", x0, self._x0)
        if np.isnan(x[0]).any():
            free = ", ".join(name for name, entry in zip(self.state_names, x[0], strict=True) if np.isnan(entry))
            raise ProblemError(
                f"x0 has free entries ({free}), so a simulation needs one: simulate(u, x0=[...]), with a number for "
                f"each of {', '.join(self.state_names)}."
            )
        cost = 0.0
        for k, control in enumerate(controls):
            p = data_at(self.parameters, self.series, k)
            x[k + 1] = self._dynamics.evaluate(x[k], control, p, self.nx)
            cost += self._stage_cost.evaluate(x[k], control, p, 1)[0]
        p = data_at(self.parameters, self.series, self.horizon)
        cost += self._terminal_cost.evaluate(x[-1], np.empty(0), p, 1)[0]
        return Simulation(x[:, : self._own_nx], float(cost))

    def _end_state(self, name: str, given: Any, own: Array) -> Array:
        """A new x0 or x_final. The auxiliary states keep their `own` entries, unless they are given too."""
        if not self.auxiliary[0] or (len(given) if isinstance(given, list | tuple) else np.size(given)) == self.nx:
            return arrays.end_state(name, given, self.nx)
        return np.append(arrays.end_state(name, given, self._own_nx), own[self._own_nx :])

    def _check_gaps(self, parameters: Mapping[str, Array], series: Mapping[str, Array]) -> None:
        def calls(k: int) -> list[tuple[ModelFunction, Array, Array, StageData]]:
            x = np.nan_to_num(self._x0) if self.x_guess is None else self.x_guess[k]
            x, u = np.clip(x, self.x_bounds[0][k], self.x_bounds[1][k]), np.empty(0)
            functions = [self._dynamics, self._stage_cost] if k < self.horizon else [self._terminal_cost]
            functions += [constraint.function for constraint in self._constraints if k in constraint.stages]
            if k < self.horizon:
                u = np.clip(0.0 if self.u_guess is None else self.u_guess[k], self.u_bounds[0][k], self.u_bounds[1][k])
            return [(function, x, u, data_at(parameters, series, k)) for function in functions]

        require_guards(series, self.horizon, calls)


def data_at(parameters: Mapping[str, Array], series: Mapping[str, Array], k: int) -> StageData:
    rows = {key: table[min(k, len(table) - 1)] for key, table in series.items()}
    return StageData({key: value[()] for key, value in parameters.items()} | rows | {"k": k})


_ARGUMENTS = [key for key in inspect.signature(Problem).parameters if key != "unknown"]


def items(argument: str, mapping: Any) -> Iterable[tuple[str, Any]]:
    if mapping is None:
        return ()
    if not hasattr(mapping, "items"):
        raise ProblemError(f"{argument} must be a dict of names and values, not {shown(mapping)}.")
    if not isinstance(mapping, dict):
        require_columns(argument, mapping)
    for key, _ in mapping.items():
        if not isinstance(key, str) or key == "k":
            raise ProblemError(f"{argument} cannot have the key {key!r}: use a name other than 'k', the stage.")
    return mapping.items()


def read_parameter(key: str, value: Any) -> Array:
    array = arrays.numbers(f"parameter {key!r}", value)
    array.flags.writeable = False
    return array


def read_series(key: str, value: Any, horizon: int) -> Array:
    require_numbers(key, value)
    table = arrays.numbers(f"series {key!r}", value, gaps=True)
    if table.ndim == 0 or len(table) not in (horizon, horizon + 1):
        is_record = date_index_of(value) is not None and len(table) > horizon
        raise ProblemError(
            f"series {key!r} has shape {table.shape}, but it needs a row for each stage: {horizon} or "
            f"{horizon + 1} rows. A value that is the same at every stage belongs in `parameters`."
            + (f" Choose a window of a longer record, as in .loc['2024-01':].iloc[:{horizon}]." * is_record)
        )
    table.flags.writeable = False
    return with_index(key, table, value)


def check_final_state(x_final: Array, x_bounds: tuple[Array, Array], names: Sequence[str]) -> None:
    lower, upper = x_bounds[0][-1], x_bounds[1][-1]
    for i in np.flatnonzero((x_final < lower) | (x_final > upper)).tolist():
        raise ProblemError(
            f"x_final fixes {names[i]} at {x_final[i]:g}, outside its x_bounds [{lower[i]:g}, {upper[i]:g}], "
            "which also hold at the final stage. Move the target or widen the bounds."
        )


def _auxiliary(counts: Any, nx: int, nu: int) -> tuple[int, int]:
    if arrays.numbers("auxiliary", counts).shape != (2,) or not (0 <= counts[0] < nx and 0 <= counts[1] <= nu):
        raise ProblemError(f"auxiliary must count the last few states and controls, as in (1, 0); got {counts!r}.")
    return int(counts[0]), int(counts[1])


def _names(argument: str, given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}[{i}]" for i in range(count))
    names = _as_tuple(given)
    if len(names) != count or not all(isinstance(n, str) for n in names) or len(set(names)) != count:
        raise ProblemError(f"{argument} must be {count} different strings, not {shown(given)}.")
    return names


def _guess(argument: str, value: Any, stages: int, width: int) -> Array | None:
    return None if value is None else arrays.per_stage(argument, arrays.numbers(argument, value), stages, width)


def _scale(argument: str, value: Any, own: int, count: int) -> tuple[list[float | None] | None, Array]:
    """The argument as it is kept, and a size for each variable: NaN where it is to be found."""
    if value is None:
        return None, np.full(count, np.nan)
    sizes = arrays.numbers(argument, value, none=np.nan)
    sizes = np.full(own, sizes) if sizes.ndim == 0 else sizes
    if sizes.ndim != 1 or not own <= sizes.size <= count or (sizes <= 0).any():
        raise ProblemError(
            f"{argument} must be a typical size above 0, or a flat list of {own} of them with None where the solver "
            f"should find it; got {value!r:.80}."
        )
    return _with_none(sizes), np.append(sizes, np.full(count - sizes.size, np.nan))


def _as_tuple(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _zero(*_: Any) -> float:
    return 0.0


def _or_zero(cost: Callable[..., Any] | None) -> Callable[..., Any]:
    return _zero if cost is None else cost


def _with_none(state: Array) -> list[float | None]:
    return [None if np.isnan(entry) else float(entry) for entry in state]


def _compact(table: Array) -> Array:
    """One row, if all are the same, so that the table suits another horizon."""
    return table[0] if (table == table[0]).all() else table
