"""Move iterates between the flat vectors and the user's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _arrays
from ._errors import ProblemError, suggest
from ._model import Model
from ._point import Duals, Point
from ._result import Multipliers, Result


def export_multipliers(model: Model, duals: Duals) -> Multipliers:
    layout, rows = model.layout, duals.rows.copy()
    constraints, terminal = {}, {}
    for block in model.constraints:
        constraints[block.name] = layout.stage_constraints(rows)[:, block.rows]
    for block in model.final_constraints:
        values = layout.final_constraints(rows)[block.rows]
        if block.terminal:
            terminal[block.name] = values
        else:
            before = constraints.get(block.name, np.zeros((layout.horizon, block.size)))
            constraints[block.name] = np.vstack([before, values])
    return Multipliers(
        duals.costates.copy(), layout.states(rows), layout.controls(rows), constraints, terminal
    )


def import_guess(model: Model, guess: Any, point: Point, duals: Duals) -> bool:
    """Set the starting point. True if it came with multipliers."""
    point.y[:] = model.guess
    duals.data.fill(0.0)
    if guess is None:
        return False
    if isinstance(guess, Mapping):
        for key in guess.keys() - {"x", "u"}:
            raise ProblemError(f"guess has no entry {key!r}. {suggest(key, 'xu')}")
        parts = guess
    else:
        parts = {key: getattr(guess, key) for key in "xu" if hasattr(guess, key)}
        if not parts:
            raise ProblemError(f"guess must be a Result or a dict with 'x', 'u' or both, not {guess!r:.80}.")
    for key, value in parts.items():
        target, name = getattr(point, key), f"guess {key}"
        if value is not None:
            target[...] = _arrays.per_stage(name, _arrays.numbers(name, value), *target.shape)
    model.project(point.y)
    # The multipliers of a failure certify the failure: they are no estimate of a solution's.
    if not isinstance(guess, Result) or guess.status in ("infeasible", "unbounded", "invalid_number"):
        return False
    _import_multipliers(model, guess.multipliers, duals)
    if not np.isfinite(duals.data).all():
        duals.data.fill(0.0)
        return False
    return True


def _import_multipliers(model: Model, multipliers: Multipliers, duals: Duals) -> None:
    layout = model.layout
    duals.costates[...] = multipliers.dynamics
    layout.states(duals.rows)[...] = multipliers.x_bounds
    layout.controls(duals.rows)[...] = multipliers.u_bounds
    # The guess may come from a problem with other constraints: those that it lacks start at zero.
    for block in model.constraints:
        values = multipliers.constraints.get(block.name)
        if values is not None and values.shape[1] == block.size:
            layout.stage_constraints(duals.rows)[:, block.rows] = values[: layout.horizon]
    for block in model.final_constraints:
        values = (multipliers.terminal_constraints if block.terminal else multipliers.constraints).get(
            block.name
        )
        if values is not None and values.shape[-1] == block.size:
            layout.final_constraints(duals.rows)[block.rows] = np.atleast_2d(values)[-1]
