"""What a result needs of its problem to be read alone: dates, series, outputs, limits and references.

A solve leaves only a `SolveData` with the result. The `Context` is worked out from it when first asked for, and
takes its place in a pickle or a file.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.errors import warn_of_input
from ..problem.constraint import CheckedConstraint
from ..problem.functions import ModelFunction, StageData
from ..problem.problem import Problem, data_at
from ..problem.stage_dates import Dates, dates_of

Sides = tuple[Array, Array]

COARSEST = 1e-6  # of a variable's size: however loose the tolerance, no value moves further than this to its limit
_WEAKLY_HELD = 100.0  # tolerances: an interior-point method leaves a control this far from a bound that barely binds
_REFERENCE_ENDINGS = ("ref", "reference", "target", "setpoint")
_PROBES, _PROBE_STEP = 3, 1e-2  # points near the solution, this share of each size away, at which functions are matched


class SolveData(NamedTuple):
    """A solve's problem, and the checked data that it was given in place of the problem's, or None."""

    problem: Problem
    sizes: Array  # of each state and control, from the scaling
    data: tuple[Mapping[str, Array], Mapping[str, Array]] | None  # all parameters, all series
    limits: tuple[Array, Sides, Sides] | None  # x_final, x_bounds, u_bounds
    followed: Mapping[tuple[str, bool], Array] | None  # (2, N+1, size) for soft limits, by (name, terminal)


@dataclasses.dataclass
class Context:
    """Each array has a row for each stage: N, or N + 1. A limit or a reference that never changes has one."""

    name: str | None = None
    dates: Dates | None = None
    time: Array | None = None
    series: dict[str, Array] = dataclasses.field(default_factory=dict)
    outputs: dict[str, Array] = dataclasses.field(default_factory=dict)
    lower: dict[str, Array] = dataclasses.field(default_factory=dict)
    upper: dict[str, Array] = dataclasses.field(default_factory=dict)
    references: dict[str, Array] = dataclasses.field(default_factory=dict)
    reference_names: dict[str, str] = dataclasses.field(default_factory=dict)
    targets: dict[str, float] = dataclasses.field(default_factory=dict)  # from x_final
    precision: dict[str, float] = dataclasses.field(default_factory=dict)  # the solve tells no finer difference

    def on_limits(self, name: str, values: Array) -> Array:
        """A copy in which a value that the solve cannot tell from its limit is that limit."""
        values, precision = values.copy(), self.precision.get(name, 0.0)
        with np.errstate(invalid="ignore"):
            for side in (self.lower, self.upper):
                if name in side:
                    np.copyto(values, side[name], where=np.abs(values - side[name]) <= precision)
        if abs(values[-1] - self.targets.get(name, np.nan)) <= precision:
            values[-1] = self.targets[name]
        return values


def entries(name: str, table: Array) -> Iterator[tuple[str, Array]]:
    """A named column for each entry of a stage's value."""
    if table[0].size == 1:
        yield name, table.reshape(-1)
        return
    for index in np.ndindex(table.shape[1:]):
        yield f"{name}[{','.join(map(str, index))}]", table[:, *index]


def read_context(source: SolveData, variables: Sequence[Array], tolerance: float) -> Context:
    """`variables` has the trajectory of every state and then of every control, in the problem's order."""
    problem = source.problem
    names = list(problem.state_names)
    names += [name + "'" * (name in names) for name in problem.control_names]  # as the table tells them apart
    parameters, series = source.data or (problem.parameters, problem.series)
    x_final, x_bounds, u_bounds = source.limits or (problem._x_final, problem.x_bounds, problem.u_bounds)
    shares = np.minimum(np.repeat([tolerance, _WEAKLY_HELD * tolerance], [problem.nx, problem.nu]), COARSEST)
    context = Context(
        name=problem.name,
        dates=dates_of(series.items(), problem.horizon) or problem.dates,
        series={key: np.asarray(table) for key, table in series.items() if not key.startswith("_")},
        targets={name: float(end) for name, end in zip(names, x_final, strict=False) if end == end},
        precision=dict(zip(names, (shares * source.sizes).tolist(), strict=True)),
    )
    for name, lower, upper in zip(names, *([*x.T, *u.T] for x, u in zip(x_bounds, u_bounds, strict=True)), strict=True):
        _tighten(context, name, lower, upper)
    columns = [context.on_limits(name, values) for name, values in zip(names, variables, strict=True)]
    x, u = np.transpose(columns[: problem.nx]), np.reshape(columns[problem.nx :], (problem.nu, problem.horizon)).T
    stages = _SolvedStages(x, u, parameters, series)
    reporting = problem._reporting
    with np.errstate(all="ignore"):
        context.outputs = {key: stages.along(function) for key, function in reporting.outputs.items()}
        context.time = stages.times(reporting.time) if isinstance(reporting.time, ModelFunction) else reporting.time
        _add_constraint_limits(context, source, stages)
    for key, table in context.outputs.items():
        for name, column in entries(key, table):
            context.precision[name] = tolerance * float(np.abs(column[np.isfinite(column)]).max(initial=0.0))
    _add_references(context, problem, parameters)
    return context


class _SolvedStages(NamedTuple):
    x: Array
    u: Array
    parameters: Mapping[str, Array]
    series: Mapping[str, Array]

    def arguments(self, k: int) -> tuple[Array, Array, StageData]:
        return self.x[k], self.u[k] if k < len(self.u) else np.empty(0), data_at(self.parameters, self.series, k)

    def times(self, function: ModelFunction) -> Array:
        """Every result of a differential equation has times, so all stages are tried in one call, along a last axis."""
        count = len(self.x)
        rows = {key: np.moveaxis(table.take(range(count), 0, mode="clip"), 0, -1) for key, table in self.series.items()}
        p = StageData(vars(self.arguments(0)[2]) | rows | {"k": np.arange(count)})
        with contextlib.suppress(Exception):
            times = function.evaluate(self.x.T, self.x.T[:0], p, count)
            if all(times[k] == function.evaluate(*self.arguments(k), 1)[0] for k in (0, 1, count // 2, count - 1)):
                return times
        return self.along(function)

    def along(self, function: ModelFunction) -> Array:
        """NaN where the function fails: a result must never be lost for the sake of an output."""
        count, rows, failure = len(self.u if function.takes_u else self.x), {}, ""
        size = None
        for k in range(count):
            try:
                rows[k] = function.evaluate(*self.arguments(k), size)
                size = rows[k].size
            except Exception as error:
                failure = failure or f"{function.name} fails at stage {k} with {error!r}, so it is NaN where it fails."
        if failure:
            warn_of_input(failure)
        table = np.full((count, size or 1), np.nan)
        if size:
            table[list(rows)] = list(rows.values())
        return table[:, 0] if table.shape[1] == 1 else table


def _compact(column: Array) -> Array:
    return (column[:1] if (column == column[0]).all() else column).copy()


def _tighten(context: Context, name: str, lower: Array, upper: Array) -> None:
    for known, new, tighter in ((context.lower, lower, np.maximum), (context.upper, upper, np.minimum)):
        if np.isfinite(new).any():
            known[name] = _compact(tighter(known.get(name, new), new))


def _add_constraint_limits(context: Context, source: SolveData, stages: _SolvedStages) -> None:
    """A constraint on a state, a control or an output itself, hard or soft, is a limit of that trajectory."""
    problem = source.problem
    for given, constraint in zip(problem.constraints + problem.terminal_constraints, problem._constraints, strict=True):
        if not constraint.stages.size or given.part_of_dynamics:
            continue
        try:
            values, known = _probe(constraint, source, stages)
        except Exception:  # the points are not the user's, so a function is free to fail there
            continue
        own = (source.followed or {}).get((constraint.name, constraint.final))
        lower, upper = constraint.limits(values.shape[1], problem.horizon) if own is None else own
        for i, column in enumerate(values.T):
            for name, (length, other) in known.items():
                if np.ptp(column) and np.allclose(column, other, rtol=1e-12, atol=0):
                    if constraint.final and lower[-1, i] == upper[-1, i]:
                        context.targets[name] = float(lower[-1, i])
                    else:
                        _tighten(context, name, lower[:length, i], upper[:length, i])


def _probe(
    constraint: CheckedConstraint, source: SolveData, stages: _SolvedStages
) -> tuple[Array, dict[str, tuple[int, Array]]]:
    """The constraint's values at some points without slack; and for each trajectory, its length and values there."""
    problem, random = source.problem, np.random.default_rng(0)
    nx, horizon = problem.nx, problem.horizon
    names = problem.state_names + problem.control_names
    own = np.r_[: problem._own_nx, nx : nx + problem._own_nu]
    # A slack is an auxiliary control or, for soft limits at the final stage, an auxiliary state.
    slacks = np.r_[problem._own_nx if constraint.follows else nx : nx, nx + problem._own_nu : len(names)]
    values, points, data = [], [], []
    for k in random.choice(constraint.stages, _PROBES).tolist():
        z = np.append(stages.x[k], stages.u[min(k, horizon - 1)])
        z += _PROBE_STEP * source.sizes * random.uniform(0.5, 1, z.size)
        z[slacks] = 0.0
        points.append(z)
        data.append(stages.arguments(k)[2])
        values.append(constraint.function.evaluate(z[:nx], z[nx:], data[-1]))
    known = {names[i]: (horizon + (i < nx), np.array(points)[:, i]) for i in own.tolist()}
    for key, function in problem._reporting.outputs.items():
        table = np.array([function.evaluate(z[:nx], z[nx:], p) for z, p in zip(points, data, strict=True)])
        known |= {name: (horizon + (not function.takes_u), column) for name, column in entries(key, table)}
    return np.array(values), known


def _add_references(context: Context, problem: Problem, parameters: Mapping[str, Array]) -> None:
    """Those that the problem states, and data that are named like one: speed_ref, or x_ref for all the states."""
    tables = {key: value[None] for key, value in parameters.items()} | context.series | context.outputs
    groups = {"x": problem.state_names[: problem._own_nx], "u": problem.control_names[: problem._own_nu]}
    groups |= {name: (name,) for names in groups.values() for name in names}
    groups |= {key: tuple(name for name, _ in entries(key, table)) for key, table in context.outputs.items()}
    stated = {key: name for key in groups for end in _REFERENCE_ENDINGS if (name := f"{key}_{end}") in tables}
    for key, followed in (stated | problem.references).items():
        if not isinstance(followed, str):
            context.references |= {name: np.array([followed], float) for name in groups.get(key, (key,))}
            continue
        whole = followed if followed in tables else followed.partition("[")[0]
        columns = [entry for entry in entries(whole, tables[whole]) if followed in (whole, entry[0])]
        if len(columns) == len(names := groups.get(key, (key,))):
            for name, (label, column) in zip(names, columns, strict=True):
                context.references[name], context.reference_names[name] = _compact(column), label
