"""Move a problem and its solution to another time grid.

The new grid is given by `places`: where each of its times lies on the old one, in stages. So 2.5 is the middle of
stage 2. It must have every time that `kept_times` names.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from docpcore import Constraint, Multipliers, Problem, Result
from docpcore.plugin import Array, Indices, Model

from .extension import PHASE, inside, junctions, phase_numbers
from .integrators import Accurate
from .time_axis import GRID, INCREMENT, JUMP, accurately, all_variables, flat_variables

Mask = NDArray[np.bool_]

_ROUGH = 1e-6  # the tolerance of an integration for a guess


def divisible(problem: Problem) -> Mask:
    """The stages that integrate a differential equation."""
    if not (phases := inside(problem).phases):
        return np.ones(problem.horizon, bool)
    return np.array([phase.continuous for phase in phases])[phase_numbers(problem)] & ~junctions(problem)


def _added_controls(problem: Problem, mark: str) -> Mask:
    own = problem.nu - problem.auxiliary[1]
    return np.array([i >= own and mark in name for i, name in enumerate(problem.control_names)], bool)


def limit_tables(model: Model) -> dict[str, Array]:
    """(2, N + 1, size) for each constraint that is not terminal: its lower and upper limits, or none."""
    sizes = {block.name: block.size for block in model.constraints + model.final_constraints if not block.terminal}
    constraints = (own for own in model.problem.functions.constraints if not own.final and own.name in sizes)
    return {own.name: np.array(own.limits(sizes[own.name], model.layout.horizon)) for own in constraints}


def kept_times(model: Model) -> Mask:
    """The ends, and the times at which data or limits change: these belong to the problem, not to the grid."""
    problem, limits = model.problem, limit_tables(model)
    horizon, kept = problem.horizon, np.zeros(problem.horizon + 1, bool)

    def changes(table: Array) -> Mask:
        differ = (table[1:] != table[:-1]) & ~(np.isnan(table[1:]) & np.isnan(table[:-1]))
        return differ.any(axis=tuple(range(1, table.ndim)))

    of_stages = [table for key, table in problem.series.items() if key != GRID]
    of_stages += [side[:, ~_added_controls(problem, JUMP)] for side in problem.u_bounds]
    of_times = list(problem.x_bounds)
    for own in problem.functions.constraints:
        if not own.final and own.name in limits:
            (of_stages if own.function.takes_u else of_times).extend(limits[own.name])
    for table in of_stages:
        kept[1:-1] |= changes(table[:horizon])
    for differ in [*map(changes, of_times), ~divisible(problem)]:
        kept[1:] |= differ
        kept[:-1] |= differ
    kept[[0, -1]] = True
    return kept


def looser(first: Array, second: Array) -> Array:
    """Of two pairs of lower and upper limits."""
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def instants(problem: Problem, holds: Mask) -> Mask:
    """The stages on which a constraint holds, but not on those beside them: it is meant for that time alone."""
    beside, held = (np.pad(mask[: problem.horizon], 1) for mask in (divisible(problem), holds))
    return held[1:-1] & ~(held[:-2] | held[2:]) & (beside[:-2] | beside[2:])


class Regridding:
    def __init__(self, model: Model, places: Array) -> None:
        self._model, self._problem, self._places, self.horizon = model, model.problem, places, len(places) - 1
        self._middles, self._kept = (places[1:] + places[:-1]) / 2, kept_times(model)
        self._parents: Indices = self._middles.astype(np.int64)
        self._around = np.floor(places).astype(np.int64), np.ceil(places).astype(np.int64)
        self._shares = self._at_times(self._problem.series[GRID][:, :1])[:, 0]
        self._ends = np.append(junctions(self._problem)[self._parents], True)  # the last time of each phase
        lengths = np.append(np.diff(self._shares), 0.0)
        self._lengths = np.where(self._ends, np.roll(lengths, 1), lengths)

    def _at_times(self, table: Array) -> Array:
        share = (self._places - self._around[0])[:, None]
        return table[self._around[0]] + share * (table[self._around[1]] - table[self._around[0]])

    def _at_stages(self, table: Array) -> Array:
        """Straight lines between the middles of the old stages, but not across a time that is kept."""
        parents, lengths = self._parents, self._problem.series[GRID][:, 1]
        offset = self._middles - parents - 0.5
        others = np.where(self._kept[parents + (offset > 0)], parents, parents + np.where(offset > 0, 1, -1))
        share = 2 * np.abs(offset) * lengths[parents] / (lengths[parents] + lengths[others])
        return table[parents] + share[:, None] * (table[others] - table[parents])

    def _limits_at_times(self, limits: Array) -> Array:
        return looser(limits[:, self._around[0]], limits[:, self._around[1]])

    def _constraints(self) -> list[Constraint]:
        problem, tables, constraints = self._problem, limit_tables(self._model), []
        for given, own in zip(problem.constraints, problem.functions.constraints, strict=False):
            if own.name not in tables:
                continue
            holds = np.isin(np.arange(problem.horizon + 1), own.stages)
            if own.function.takes_u:
                inherits = ~instants(problem, holds)[self._parents] | (self._places[:-1] == self._parents)
                limits, holds = tables[own.name][:, self._parents], holds[self._parents] & inherits
            else:
                limits, holds = self._limits_at_times(tables[own.name]), holds[self._around[0]] & holds[self._around[1]]
            lower, upper = limits[:, holds]
            stages = np.flatnonzero(holds).tolist()
            constraints.append(dataclasses.replace(given, lower=lower, upper=upper, stages=stages, name=own.name))
        return constraints

    def _moved(self, problem: Problem, x: Array, u: Array) -> tuple[Array, Array]:
        u, increments, jumps = u.copy(), _added_controls(problem, INCREMENT), _added_controls(problem, JUMP)
        u[:, increments] /= problem.series[GRID][:-1, 1:]
        u = self._at_stages(u)
        u[:, increments] *= self._lengths[:-1, None]
        u[:, jumps] = 0.0
        return self._at_times(x), u

    def problem(self, solved: Problem, result: Result | None) -> Problem:
        """On the new grid. Its guess is the `result` of `solved`, which may have more variables; or the old guess."""
        old, parents, layout = self._problem, self._parents, self._model.layout
        series = {key: np.concatenate([table[parents], table[old.horizon :]]) for key, table in old.series.items()}
        series[GRID] = np.column_stack([self._shares, self._lengths])
        if PHASE in series:
            series[PHASE][:, 1] = np.searchsorted(self._places, series[PHASE][:, 1])
        u_bounds, numbers = np.array(old.u_bounds)[:, parents], phase_numbers(old)[parents]
        for column in np.flatnonzero(_added_controls(old, JUMP)):  # free at each stage of its phase but the last
            owners = [phase.number for phase in inside(old).phases if column in phase.controls] or [0]
            inner = np.isin(numbers, owners) & ~self._ends[1:] & ~self._ends[:-1]
            u_bounds[:, inner, column] = [[-np.inf], [np.inf]]
        if result is None:
            x, u = self._moved(old, layout.states(self._model.guess), layout.controls(self._model.guess))
        else:
            x, u = self._moved(solved, *all_variables(solved, result))
        return old.replace(
            horizon=self.horizon,
            series=series,
            constraints=self._constraints(),
            x_bounds=tuple(self._limits_at_times(np.array(old.x_bounds))),
            u_bounds=tuple(u_bounds),
            x_guess=x[:, : old.nx],
            u_guess=u[:, : old.nu],
            auxiliary=old.auxiliary,
        )

    def warm_start(self, solved: Problem, result: Result) -> Result:
        """The result with its multipliers, as a guess on the new grid."""
        old, widths = result.multipliers, np.diff(self._places)[:, None]
        exact = (self._around[0] == self._around[1]) & self._kept[self._around[0]]

        def of_times(table: Array) -> Array:
            """A limit's multiplier is in proportion to the time that it stands for, unless that time is kept."""
            spread = self._at_times(table * ~self._kept[:, None]) * np.gradient(self._places)[:, None]
            return np.where(exact[:, None], table[self._around[0]], spread)

        def of_constraint(name: str, table: Array) -> Array:
            if len(table) > solved.horizon:
                return of_times(table)
            return self._at_stages(table) * (1.0 if name == "collocation" else widths)

        costates = self._at_times(np.vstack([-old.x_bounds[:1], old.dynamics]))[1:]
        constraints = {name: of_constraint(name, table) for name, table in old.constraints.items()}
        multipliers = Multipliers(
            costates,
            of_times(old.x_bounds),
            self._at_stages(old.u_bounds) * widths,
            constraints,
            old.terminal_constraints,
        )
        (x, u), nx, nu = self._moved(solved, *all_variables(solved, result)), result.x.shape[1], result.u.shape[1]
        names = solved.state_names[nx:] + solved.control_names[nu:]
        auxiliary: dict[str, Any] = dict(zip(names, [*x.T[nx:], *u.T[nu:]], strict=True))
        return dataclasses.replace(result, x=x[:, :nx], u=u[:, :nu], auxiliary=auxiliary, multipliers=multipliers)


def with_true_increments(problem: Problem, guess: Result) -> Result:
    """A guess whose implicit steps follow the model. Straight lines through a stiff transient are far from that."""
    if not _added_controls(problem, INCREMENT).any():
        return guess
    model, auxiliary = Model(problem), {name: values.copy() for name, values in guess.auxiliary.items()}
    y = flat_variables(model, guess)
    for k in np.flatnonzero(divisible(problem)).tolist():
        (x, u, p), request = model.arguments(y, k), Accurate(_ROUGH)
        model.dynamics.evaluate(x, u, accurately(p, request))
        for name, value in request.increments.items():
            auxiliary[name][k] = value
    return dataclasses.replace(guess, auxiliary=auxiliary)
