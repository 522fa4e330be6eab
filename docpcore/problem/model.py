"""A problem laid out as a nonlinear program, with the data of the solve in hand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, suggest, warn_of_input
from ..data.layout import Layout
from ..data.memory import require_room_for_stages
from .constraint import CheckedConstraint
from .functions import ComparisonError, ModelFunction, StageData
from .initial_state import InitialState
from .probes import points_around, truth_valued_entry
from .problem import Problem, check_final_state, items, read_parameter, read_series


@dataclass(frozen=True)
class ConstraintBlock:
    """A constraint's place among one stage's constraint rows. Where it does not hold, it reads 0.

    `function` has `size` values, which are the `rows` of a stage's c, at each stage k with `holds[k]`.
    """

    name: str
    function: ModelFunction
    start: int
    size: int
    holds: NDArray[np.bool_]  # (N+1,)
    terminal: bool  # it is one of the problem's terminal_constraints

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.size)


class Model:
    """minimise J(y)  subject to  f(xᵏ, uᵏ) − xᵏ⁺¹ = 0  and  lower <= (y, c(y)) <= upper.

    The functions are `ModelFunction`s. With (x, u, p) = `arguments(y, k)`, and N = `layout.horizon`:

        J      the sum of `stage_cost` over k < N, and `terminal_cost` at k = N
        f      `dynamics`, with nx values
        cᵏ     for k < N, the `ConstraintBlock`s in `constraints`: nc rows
        c^N    those in `final_constraints`: nc_final rows. A constraint may be in both lists

    p differs between stages: it has the parameters, row k of each series, and k itself. `stage_data` builds it
    from symbols. `lower` and `upper` have the rows of `layout`; where a constraint does not hold they are infinite.

    `parameters` (flat), `series` (N+1 rows), `lower`, `upper` and `guess` are rewritten in place
    between solves. Fixed initial and final entries are equal limits.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dynamics = problem._dynamics
        self.stage_cost = problem._stage_cost
        self.terminal_cost = problem._terminal_cost
        horizon = problem.horizon
        self._parameter_slots, count = _slots({key: v.shape for key, v in problem.parameters.items()})
        self._series_slots, width = _slots({key: v.shape[1:] for key, v in problem.series.items()})
        self.parameters = np.zeros(count)
        self.series = np.zeros((horizon + 1, width))
        self._write_data(problem.parameters, problem.series)

        self.layout = Layout(horizon, problem.nx, problem.nu)
        self.lower, self.upper, self.guess = np.zeros((3, self.layout.n_variables))
        self.sizes = np.ones(self.layout.nz)  # of each state and control in the solve in hand, for steps of differences
        self._initial = InitialState(problem, self.layout, self.lower, self.upper, self.guess)
        self._write_limits(problem._x_final, problem.x_bounds, problem.u_bounds)
        self._write_x0(problem._x0)
        self.constraints: list[ConstraintBlock] = []
        self.final_constraints: list[ConstraintBlock] = []
        self._followers_own: dict[tuple[str, bool], Array] = {}  # their limits, (2, N+1, size), by (name, terminal)
        self._add_constraints()
        problem._reporting.check(*self.arguments(self.guess, 0))
        self.given: tuple[Any, ...] = (None, None, None)  # the data, limits and followed limits of `set_data`
        self._overridden: set[str] = set()
        self._last_row_checked: set[str] = set()

    def _add_constraints(self) -> None:
        problem, horizon = self.problem, self.problem.horizon
        self._output_size(self.dynamics, 0, problem.nx)
        self._output_size(self.stage_cost, 0, 1)
        self._output_size(self.terminal_cost, horizon, 1)
        stage_limits, final_limits = [np.empty((2, horizon, 0))], [np.empty((2, 0))]
        for constraint in problem._constraints:
            if not constraint.stages.size:
                continue
            size = self._output_size(constraint.function, int(constraint.stages[0]))
            self._refuse_comparison(constraint.function, int(constraint.stages[0]), size)
            rows = size + sum(block.size for block in self.constraints)
            require_room_for_stages(horizon, problem.nx, problem.nu, 0 if constraint.final else rows)
            limits = np.array(constraint.limits(size, horizon))
            if constraint.follows:
                self._followers_own[constraint.name, constraint.final] = limits
            if constraint.stages.min() < horizon:
                self.constraints.append(_block(constraint, self.constraints, size, horizon))
                stage_limits.append(limits[:, :-1])
            if constraint.stages.max() == horizon:
                self.final_constraints.append(_block(constraint, self.final_constraints, size, horizon))
                final_limits.append(limits[:, -1])
        stage, final = np.concatenate(stage_limits, axis=2), np.concatenate(final_limits, axis=1)
        self.layout = Layout(horizon, problem.nx, problem.nu, stage.shape[2], final.shape[1])
        self.lower = np.concatenate([self.lower, stage[0].ravel(), final[0]])
        self.upper = np.concatenate([self.upper, stage[1].ravel(), final[1]])
        self._initial.lower, self._initial.upper = self.lower, self.upper

    def _output_size(self, function: ModelFunction, k: int, expected: int | None = None) -> int:
        with np.errstate(all="ignore"):
            return function.evaluate(*self.arguments(self.guess, k), expected).size

    def _refuse_comparison(self, function: ModelFunction, k: int, size: int) -> None:
        """`evaluate` refuses True and False; this finds them once np.array or CasADi has made them 1 and 0."""
        p = self.arguments(self.guess, k)[2]
        if truth_valued_entry(lambda z: self._probe(function, z, p, size), self._points(k)) is not None:
            raise function.comparison_error()

    def _points(self, k: int) -> Iterator[Array]:
        lower, upper = (np.append(x[k], u[k : k + 1]) for x, u in zip(self.x_bounds, self.u_bounds, strict=True))
        return points_around(np.concatenate(self.arguments(self.guess, k)[:2]), lower, upper)

    def _probe(self, function: ModelFunction, z: Array, p: StageData, size: int) -> Array | None:
        """The value at a point that the user did not ask for, where the function is free to fail."""
        try:
            with np.errstate(all="ignore"):
                return function.evaluate(z[: self.layout.nx], z[self.layout.nx :], p, size)
        except ComparisonError:
            raise
        except Exception:
            return None

    def warn_of_unread_rows(self, series: Mapping[str, Array]) -> None:
        """Warn, once for each series, if it has a row N that no function of the final stage reads."""
        horizon = self.layout.horizon
        for key, table in series.items():
            if len(table) > horizon and key not in self._last_row_checked:
                self._last_row_checked.add(key)
                if not self._final_stage_reads(key):
                    warn_of_input(
                        f"series {key!r} has {horizon + 1} rows, but nothing reads the last: the dynamics, the stage "
                        f"cost and constraints of (x, u, p) end at stage {horizon - 1}. To hold a constraint at stage "
                        f"{horizon} too, write Constraint(lambda x, p: ..., state_only=True); to price that stage, "
                        f"read p.{key} in terminal_cost. Otherwise leave that row out."
                    )

    def _final_stage_reads(self, key: str) -> bool:
        """Whether a function of the final stage fails, or gives another value, when `p` lacks the name."""
        horizon = self.layout.horizon
        p = self.arguments(self.guess, horizon)[2]
        without = StageData({name: value for name, value in vars(p).items() if name != key})
        functions = [(self.terminal_cost, 1), *((block.function, block.size) for block in self.final_constraints)]
        for z in self._points(horizon):
            for function, size in functions:
                if function.takes_p and (value := self._probe(function, z, p, size)) is not None:
                    other = self._probe(function, z, without, size)
                    if other is None or not np.array_equal(value, other, equal_nan=True):
                        return True
        return False

    def arguments(self, y: Array, k: int) -> tuple[Array, Array, StageData]:
        """(x, u, p) for a numeric call at stage k; u is empty at the final stage."""
        nx, nz = self.layout.nx, self.layout.nz
        z = y[k * nz : min((k + 1) * nz, self.layout.n_variables)]
        return z[:nx], z[nx:], self.stage_data(self.parameters.copy(), self.series[k].copy(), k)

    def stage_data(self, parameters: Any, series_row: Any, k: Any) -> StageData:
        """The `p` for flat arrays, of numbers or of symbols, laid out like `parameters` and `series[k]`."""
        values = {"k": k}
        for flat, slots in ((parameters, self._parameter_slots), (series_row, self._series_slots)):
            for key, (place, shape) in slots.items():
                values[key] = flat[place].reshape(shape) if shape else flat[place.start]
        return StageData(values)

    def parameter_place(self, name: str) -> slice:
        """Where one of the problem's parameters lies in `parameters`."""
        if name not in self._parameter_slots:
            raise ProblemError(f"The problem has no parameter {name!r}. {suggest(name, self._parameter_slots)}")
        return self._parameter_slots[name][0]

    def set_data(
        self,
        *,
        x0: Any = None,
        x_final: Any = None,
        x_bounds: Any = None,
        u_bounds: Any = None,
        parameters: Mapping[str, Any] | None = None,
        series: Mapping[str, Any] | None = None,
    ) -> None:
        """Take the problem's own data, overridden by what is given. Bad input changes nothing."""
        problem = self.problem
        data = limits = None
        followed: dict[tuple[str, bool], Array] = {}
        if parameters is not None or series is not None:
            data = self._read_data(parameters, series)
        if not (x_final is None and x_bounds is None and u_bounds is None):
            given = {"x_final": x_final, "x_bounds": x_bounds, "u_bounds": u_bounds}
            given = {key: value for key, value in given.items() if value is not None}
            followed = self._read_followers(given)
            limits = self._read_limits(**given)
        first = problem._x0 if x0 is None else problem._end_state("x0", x0, problem._x0)
        self.given = data, limits, followed
        stale, self._overridden = self._overridden, {"data", "limits", "followed"}
        if data or "data" in stale:
            self._write_data(*data or (problem.parameters, problem.series))
        if limits or "limits" in stale:
            self._write_limits(*limits or (problem._x_final, problem.x_bounds, problem.u_bounds))
        self._write_x0(first)
        if followed or "followed" in stale:
            self._write_followers(self._followers_own | followed)
        self._overridden = {name for name, new in (("data", data), ("limits", limits), ("followed", followed)) if new}
        if data and series is not None:
            self.warn_of_unread_rows(data[1])

    def _read_data(self, parameters: Any, series: Any) -> tuple[dict[str, Array], dict[str, Array]]:
        problem = self.problem
        new_parameters, new_series = dict(problem.parameters), dict(problem.series)
        for key, value in items("parameters", parameters):
            new_parameters[key] = read_parameter(key, value)
            _check_slot("parameter", key, new_parameters[key].shape, self._parameter_slots)
        for key, value in items("series", series):
            new_series[key] = read_series(key, value, problem.horizon)
            _check_slot("series", key, new_series[key].shape[1:], self._series_slots)
        problem._check_gaps(new_parameters, new_series)
        return new_parameters, new_series

    def _read_followers(self, given: dict[str, Any]) -> dict[tuple[str, bool], Array]:
        """New limits for the constraints that follow an argument, which is taken out of `given`."""
        tables = {}
        for constraint, new in self.problem._followed_limits(given).items():
            if (own := self._followers_own.get(key := (constraint.name, constraint.final))) is not None:
                tables[key] = np.array(constraint.limits(own.shape[2], self.layout.horizon, new))
        return tables

    def _write_followers(self, tables: dict[tuple[str, bool], Array]) -> None:
        for blocks, view, stages in (
            (self.constraints, self.layout.stage_constraints, slice(-1)),
            (self.final_constraints, self.layout.final_constraints, -1),
        ):
            for block in blocks:
                if (table := tables.get((block.name, block.terminal))) is not None:
                    view(self.lower)[..., block.rows], view(self.upper)[..., block.rows] = table[:, stages]

    def _read_limits(self, x_final: Any = None, x_bounds: Any = None, u_bounds: Any = None) -> tuple[Any, ...]:
        problem = self.problem
        last = problem._x_final if x_final is None else problem._end_state("x_final", x_final, problem._x_final)
        states = arrays.replaced_bounds("x_bounds", x_bounds, problem.x_bounds, problem.state_names[: problem._own_nx])
        controls = arrays.replaced_bounds(
            "u_bounds", u_bounds, problem.u_bounds, problem.control_names[: problem._own_nu]
        )
        if x_final is not None or x_bounds is not None:
            check_final_state(last, states, problem.state_names)
        return last, states, controls

    def _write_data(self, parameters: Mapping[str, Array], series: Mapping[str, Array]) -> None:
        for key, value in parameters.items():
            self.parameters[self._parameter_slots[key][0]] = value.ravel()
        for key, table in series.items():
            columns = self.series[:, self._series_slots[key][0]]
            columns[: len(table)] = table.reshape(len(table), -1)
            columns[-1] = table[-1].ravel()

    def _write_limits(self, x_final: Array, x_bounds: tuple[Array, Array], u_bounds: tuple[Array, Array]) -> None:
        """All but those of x⁰, which with the guess of the states are for `_write_x0`."""
        layout, problem = self.layout, self.problem
        for limits, states, controls in zip((self.lower, self.upper), x_bounds, u_bounds, strict=True):
            layout.states(limits)[...], layout.controls(limits)[...] = states, controls
            np.copyto(layout.states(limits)[-1], x_final, where=x_final == x_final)  # a free entry is NaN
        layout.controls(self.guess)[...] = np.clip(0.0 if problem.u_guess is None else problem.u_guess, *u_bounds)
        self.x_bounds, self.u_bounds, self.x_final = x_bounds, u_bounds, x_final
        self._initial.x_final[:], self._initial.bounds[:] = x_final, (x_bounds[0][0], x_bounds[1][0])

    def _write_x0(self, x0: Array) -> None:
        self._initial.x0[:] = x0
        self._initial.write()

    @property
    def x0_is_fixed(self) -> bool:
        return self._initial.is_fixed

    def project(self, y: Array) -> None:
        """Move the variables into their bounds."""
        np.maximum(y, self.lower[: y.size], out=y)
        np.minimum(y, self.upper[: y.size], out=y)

    def describe_row(self, row: int) -> tuple[str, int]:
        """The name and stage of one of `rows`: a state, a control or an entry of a constraint."""
        layout = self.layout
        if row < layout.n_variables:
            k, i = divmod(row, layout.nz)
            return (self.problem.state_names + self.problem.control_names)[i], k
        offset = row - layout.n_variables
        k = min(offset // layout.nc, layout.horizon) if layout.nc else layout.horizon
        i = offset - k * layout.nc
        blocks = self.final_constraints if k == layout.horizon else self.constraints
        block = next(block for block in blocks if i < block.rows.stop)
        return f"constraint {block.name!r}" + (f" entry {i - block.start}" if block.size > 1 else ""), k


Slots = dict[str, tuple[slice, tuple[int, ...]]]


def straight_line(x0: Array, x_final: Array, length: int) -> Array:
    """The default guess of the states: between the ends that are known."""
    first = np.where(np.isnan(x0), np.nan_to_num(x_final), x0)
    return np.linspace(first, np.where(np.isnan(x_final), first, x_final), length)


def _slots(shapes: Mapping[str, tuple[int, ...]]) -> tuple[Slots, int]:
    slots, end = {}, 0
    for key, shape in shapes.items():
        start, end = end, end + int(np.prod(shape))
        slots[key] = slice(start, end), shape
    return slots, end


def _check_slot(what: str, key: str, shape: tuple[int, ...], slots: Slots) -> None:
    if key not in slots:
        raise ProblemError(f"The problem has no {what} {key!r}. {suggest(key, slots)}")
    if shape != slots[key][1]:
        raise ProblemError(
            f"{what} {key!r} has shape {shape} at a stage, but the problem's has {slots[key][1]}. "
            "Keep the shape, or make a new Problem."
        )


def _block(constraint: CheckedConstraint, before: list[ConstraintBlock], size: int, horizon: int) -> ConstraintBlock:
    holds = np.zeros(horizon + 1, dtype=bool)
    holds[constraint.stages] = True
    start = sum(block.size for block in before)
    return ConstraintBlock(constraint.name, constraint.function, start, size, holds, constraint.final)
