"""Make a record to start from, out of a guess that is not this solver's own result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, suggest
from ..data.native.words import label_number
from ..data.point import Duals, Multipliers
from ..data.status import Status
from ..problem.model import Model
from . import record
from .record import RecordLayout
from .result import Result


def import_guess(model: Model, guess: Any, parts: RecordLayout) -> Array:
    start, duals = parts.new(), Duals(model.layout)
    y = start[parts.y : parts.duals]
    y[:] = model.guess
    _import_arrays(model, guess, y)
    if isinstance(guess, Result):
        _import_multipliers(model, guess.multipliers, duals)
        start[parts.duals : parts.kinks], start[record.STATUS] = duals.data, label_number(Status(guess.status))
    return start


def require_finite(guess: Result) -> None:
    for name, value in ({"x": guess.x, "u": guess.u} | guess.auxiliary).items():
        arrays.numbers(f"guess {name}", value)


def _import_arrays(model: Model, guess: Any, y: Array) -> None:
    problem, x, u = model.problem, model.layout.states(y), model.layout.controls(y)
    if isinstance(guess, Mapping):
        for key in guess.keys() - {"x", "u"}:
            raise ProblemError(f"guess has no entry {key!r}. {suggest(key, 'xu')}")
        parts = guess
    else:
        parts = {key: getattr(guess, key) for key in "xu" if hasattr(guess, key)}
        if not parts:
            raise ProblemError(f"guess must be a Result or a dict with 'x', 'u' or both, not {guess!r:.80}.")
    targets = {"x": x[:, : problem._own_nx], "u": u[:, : problem._own_nu]}
    for key, value in parts.items():
        target, name = targets[key], f"guess {key}"
        if value is not None:
            target[...] = arrays.per_stage(name, arrays.numbers(name, value), *target.shape)
    if isinstance(guess, Result):
        for names, table in ((problem.state_names, x), (problem.control_names, u)):
            for i, name in enumerate(names):
                if len(guess.auxiliary.get(name, ())) == len(table):
                    table[:, i] = arrays.numbers(f"guess {name}", guess.auxiliary[name])


def _import_multipliers(model: Model, multipliers: Multipliers, duals: Duals) -> None:
    layout, nx, nu = model.layout, model.problem._own_nx, model.problem._own_nu
    duals.costates[:, :nx] = multipliers.dynamics
    layout.states(duals.rows)[:, :nx] = multipliers.x_bounds
    layout.controls(duals.rows)[:, :nu] = multipliers.u_bounds
    # The guess may come from a problem with other constraints: those that it lacks start at zero.
    for block in model.constraints:
        values = multipliers.constraints.get(block.name)
        if values is not None and values.shape[1] == block.size:
            layout.stage_constraints(duals.rows)[:, block.rows] = values[: layout.horizon]
    for block in model.final_constraints:
        values = (multipliers.terminal_constraints if block.terminal else multipliers.constraints).get(block.name)
        if values is not None and values.shape[-1] == block.size:
            layout.final_constraints(duals.rows)[block.rows] = np.atleast_2d(values)[-1]
