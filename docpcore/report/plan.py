"""A result's trajectories by name, in the order of its table."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.errors import ProblemError, suggest
from .context import COARSEST, Context, SolveData, entries, read_context

if TYPE_CHECKING:
    import pandas

Role = Literal["state", "control", "series", "output", "value", "auxiliary"]


class NoTrajectoryError(ProblemError, KeyError):
    """A result was asked for a name that it does not have."""

    __str__ = Exception.__str__  # KeyError's would quote the message


class Trajectory(NamedTuple):
    """One column of a plan. A limit or a reference is None, or has a value for each stage."""

    name: str
    role: Role
    values: Array
    lower: Array | None = None
    upper: Array | None = None
    reference: Array | None = None
    reference_name: str | None = None
    target: float | None = None  # at the final stage


def context_of(result: Any) -> Context:
    """Worked out once. A result with no source, as from an older file, has an empty one."""
    known = result._known
    if known.get("_context") is None:
        source = result._flat and result._flat[0]._source(result._flat[1], known["_given"])
        known["_context"] = Context() if source is None else _from_source(result, SolveData(*source))
    return known["_context"]


def table_of(result: Any) -> "ResultTable":
    if "_table" not in result._known:
        result._known["_table"] = ResultTable(result)
    return result._known["_table"]


def _from_source(result: Any, source: SolveData) -> Context:
    problem = source.problem
    own = [*result.x.T, *(result.auxiliary[name] for name in problem.state_names[problem._own_nx :])]
    own += [*result.u.T, *(result.auxiliary[name] for name in problem.control_names[problem._own_nu :])]
    return read_context(source, own, _precision(result))


def _precision(result: Any) -> float:
    return min(result.pipeline.get("tolerance") or 0.0, COARSEST)


class ResultTable:
    """`columns` has the states, controls, series, outputs, the value of each state, and what modelling aids added.

    `dates` and `time` have N + 1 entries, or are None.
    """

    def __init__(self, result: Any) -> None:
        self._context = context = context_of(result)
        self.name, self.dates, self.time, self.rows = context.name, context.dates, context.time, len(result.x)
        self.columns: dict[str, Trajectory] = {}
        self._wholes: dict[str, Array] = {}
        for role, names, table in (
            ("state", result.state_names, result.x),
            ("control", result.control_names, result.u),
        ):
            for name, values in zip(names, table.T, strict=True):
                self._add(name, role, values)
        # An output keeps its name, even if a series has it too.
        taken = {*self.columns, *context.outputs}
        for key, table in context.series.items():
            self._add_entries(f"{key} (series)" if key in taken else key, "series", table)
        for key, table in context.outputs.items():
            self._add_entries(key, "output", table)
        for name, values in zip(result.state_names, _state_values(result).T, strict=True):
            self._add(f"value of {name}", "value", values)
        for name, values in result.auxiliary.items():
            self._add(name, "auxiliary", values)

    def _add_entries(self, key: str, role: Role, table: Array) -> None:
        self._wholes[key] = table
        for name, values in entries(key, table):
            self._add(name, role, values)

    def _add(self, name: str, role: Any, values: Array) -> None:
        context = self._context
        while name in self.columns:
            name += "'"

        def along(known: Mapping[str, Array]) -> Array | None:
            column = known[name][: len(values)] if name in known else None
            return None if column is None else np.pad(column, (0, len(values) - len(column)), "edge")

        self.columns[name] = Trajectory(
            name,
            role,
            context.on_limits(name, values),
            along(context.lower),
            along(context.upper),
            along(context.references),
            context.reference_names.get(name),
            context.targets.get(name),
        )

    def axes(self) -> dict[str, Any]:
        """The columns that say when each row is, under names that no trajectory has."""
        axes = {"stage": np.arange(self.rows), "date": self.dates, "time": self.time}
        return {name + "'" * (name in self.columns): axis for name, axis in axes.items() if axis is not None}

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.axes(), *self.columns, *self._wholes]))

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str):
            if name in self.columns:
                return self.columns[name].values.copy()
            if name in self._wholes:
                return self._wholes[name].copy()
            if (axis := self.axes().get(name)) is not None:
                is_naive = isinstance(axis, tuple) and not axis[0].tzinfo
                return np.array(axis, "datetime64[us]" if is_naive else None)
        raise NoTrajectoryError(f"The result has no trajectory {name!r}. {suggest(name, self)}")

    def padded(self) -> dict[str, Array]:
        """Each column with N + 1 rows: NaN where the final stage has no value."""
        return {
            name: np.pad(column.values, (0, self.rows - len(column.values)), constant_values=np.nan)
            for name, column in self.columns.items()
        }

    def to_frame(self) -> "pandas.DataFrame":
        import pandas  # half a second, which a solve should not pay

        stage, *others = (
            date_index(axis, name) if axis is self.dates else pandas.Index(axis, name=name)
            for name, axis in self.axes().items()
        )
        index, *rest = others or [stage]
        return pandas.DataFrame({axis.name: axis.to_numpy() for axis in rest} | self.padded(), index)


def date_index(dates: Any, name: str) -> "pandas.DatetimeIndex":
    """Dates whose offsets from UTC differ, with no zone to explain that, are given in UTC."""
    import pandas

    zones = {entry.tzinfo for entry in dates}
    index = pandas.to_datetime(list(dates), utc=zones != {None}).rename(name)
    return index.tz_convert(zones.pop()) if len(zones) == 1 and index.tz else index


def _state_values(result: Any) -> Array:
    """−∂J*/∂xᵏ: the cost saved by one more unit of a state at stage k. That is ν at stage 0, and then −λ."""
    values = np.vstack([result.multipliers.x_bounds[0], -result.multipliers.dynamics])
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(values) < _precision(result) * np.abs(values).max(axis=0), 0.0, values + 0.0)
