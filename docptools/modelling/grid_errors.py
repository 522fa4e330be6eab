"""Estimate, for each stage of a solution, how far the grid keeps it from that of the continuous problem."""

from typing import NamedTuple

import numpy as np

from docpcore import Result
from docpcore.plugin import Array, Model
from docpcore.tool import StageData

from .extension import extended
from .integrators import Accurate
from .regridding import divisible, instants, kept_times, limit_tables, looser
from .time_axis import ALGEBRAIC, GRID, accurately, all_variables, flat_variables

_REFERENCE = 0.02  # of the tolerance: that of the accurate integration
_NOISE = 1e-6  # of the largest state: the least size of another, since one that stays at 0 has rounding alone
_PROBE = 1e-3  # of each state's size, to find that of a constraint which stays at 0


class GridErrors(NamedTuple):
    """Each has an entry for each stage, relative to the size of what it is an error of. It is infinite if unknown."""

    integration: Array  # of the step, and of its part of the cost
    holding: Array  # of the state at the stage's middle, as the control is held while it should go on changing
    limits: Array  # by which a limit is broken at the stage's middle
    orders: Array  # of the stage's method

    @property
    def largest(self) -> Array:
        return np.max(self[:3], axis=0)


def grid_errors(model: Model, result: Result, tolerance: float) -> GridErrors:
    problem, y = model.problem, flat_variables(model, result)
    x, stages, reference = (
        model.layout.states(y),
        np.flatnonzero(divisible(problem)),
        max(_REFERENCE * tolerance, 1e-13),
    )
    ends, middles, shifted = x[1:].copy(), x[:-1].copy(), x[:-1].copy()
    costs, orders = np.zeros((2, problem.horizon)), np.ones(problem.horizon)
    changes = _changes_within(model, result)
    for k in stages.tolist():
        state, u, p = model.arguments(y, k)
        request = Accurate(reference)
        ends[k] = model.dynamics.evaluate(state, u, accurate := accurately(p, request))
        costs[:, k] = [model.stage_cost.evaluate(state, u, data)[0] for data in (p, accurate)]
        orders[k], request.share = request.order, 0.5
        middles[k], shifted[k] = (model.dynamics.evaluate(state, own, accurate) for own in (u, u + changes[k]))

    own = result.x.shape[1]
    sizes = np.abs(x).max(axis=0)
    sizes = np.maximum(sizes, _NOISE * sizes[:own].max())
    for i, given in enumerate(problem.x_scale or ()):
        sizes[i] = given or sizes[i]
    stepped = [i for i, name in enumerate(problem.state_names) if i < own or not name.startswith(ALGEBRAIC)]
    whole = np.abs(costs[0]).sum() + abs(result.cost - costs[0].sum())
    integration = np.maximum(
        _relative(ends - x[1:], sizes)[:, stepped].max(axis=1), _relative(costs[1] - costs[0], whole)
    )
    holding = _relative(shifted - middles, sizes)[:, :own].max(axis=1)
    return GridErrors(integration, holding, _broken_limits(model, y, middles, sizes), orders)


def _relative(error: Array, size: Array | float) -> Array:
    with np.errstate(all="ignore"):
        return np.where(error == 0, 0.0, np.nan_to_num(np.abs(error) / size, nan=np.inf, posinf=np.inf))


def _changes_within(model: Model, result: Result) -> Array:
    """By how much each control's mean over the first half of a stage would differ, by its slope to a neighbour."""
    problem, u = model.problem, all_variables(model.problem, result)[1]
    lengths, movable, own = problem.series[GRID][:-1, 1:], divisible(problem), result.u.shape[1]
    slopes = np.pad(2 * np.diff(u, axis=0) / (lengths[1:] + lengths[:-1]), ((1, 1), (0, 0)))
    slopes[1:-1][~(movable[1:] & movable[:-1])] = slopes[:, own:] = 0.0
    # A control may well jump where the data do. That counts only for a stage with no other neighbour.
    kept = kept_times(model)[:, None]
    before, after = slopes[:-1] * (~kept[:-1] | kept[1:]), slopes[1:] * (~kept[1:] | kept[:-1])
    change = np.maximum(np.abs(before), np.abs(after)) * lengths / 4
    lower, upper = problem.u_bounds
    moved = np.clip(u + np.where(upper - u >= u - lower, change, -change), lower, upper)
    return np.where(change > 0, moved - u, 0.0)


def _excess(values: Array, limits: Array) -> Array:
    return np.maximum(np.maximum(limits[0] - values, values - limits[1]), 0.0)


def _broken_limits(model: Model, y: Array, middles: Array, sizes: Array) -> Array:
    """Beyond what they are broken by at the stage's start, as a fixed x0 may do."""
    problem, x, movable = model.problem, model.layout.states(y), divisible(model.problem)
    bounds = np.array(problem.x_bounds)
    bounds = looser(bounds[:, :-1], bounds[:, 1:])
    errors = _relative(np.maximum(_excess(middles, bounds) - _excess(x[:-1], bounds), 0.0), sizes).max(axis=1)
    tables, step = limit_tables(model), _PROBE * sizes * np.random.default_rng(0).uniform(0.5, 1, sizes.size)
    of_method = {own.name for own in problem.constraints if own.part_of_dynamics}
    for block in model.constraints:
        function, limits, holds = block.function, tables[block.name], block.holds
        if function.takes_u:
            limits, stages = limits[:, :-1], np.flatnonzero(movable & holds[:-1] & ~instants(problem, holds))
        else:
            limits, stages = looser(limits[:, :-1], limits[:, 1:]), np.flatnonzero(movable & holds[:-1] & holds[1:])
        if block.name in of_method or not stages.size:
            continue
        arguments = [model.arguments(y, k) for k in stages.tolist()]
        with np.errstate(all="ignore"):
            starts = np.array([function.evaluate(*own) for own in arguments])
            within = [
                function.evaluate(middles[k], u, _later_half(p)) for k, (_, u, p) in zip(stages, arguments, strict=True)
            ]
            state, u, p = arguments[len(stages) // 2]
            moved = function.evaluate(np.clip(state + step, *bounds[:, p.k]), u, p)
        size = np.fmax(np.abs(starts).max(axis=0), np.abs(moved - starts[len(stages) // 2]) / _PROBE)
        broken = np.maximum(_excess(np.array(within), limits[:, stages]) - _excess(starts, limits[:, stages]), 0.0)
        errors[stages] = np.maximum(errors[stages], _relative(broken, size).max(axis=1))
    return errors


def _later_half(p: StageData) -> StageData:
    start, length = p[GRID]
    return extended(p, **{GRID: np.array([start + length / 2, length / 2])})
