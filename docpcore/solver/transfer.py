"""Move iterates between the flat vectors and the user's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, suggest
from ..data.loops import CoreLoop
from ..data.point import Duals, Multipliers, Point
from ..problem.model import Model
from ..program.kkt import Sizes
from ..program.program import all_finite
from .result import Result

_NO_ESTIMATE = ("infeasible", "unbounded", "invalid_number")


def export_iterate(model: Model, y: Array, duals: Array) -> dict[str, Any]:
    """The fields of a Result that are views of these vectors."""
    layout, problem = model.layout, model.problem
    x, u, nx, nu = layout.states(y), layout.controls(y), problem._own_nx, problem._own_nu
    auxiliary = {name: x[:, i] for i, name in enumerate(problem.state_names[nx:], nx)}
    auxiliary |= {name: u[:, i] for i, name in enumerate(problem.control_names[nu:], nu)}
    return {
        "x": x[:, :nx],
        "u": u[:, :nu],
        "multipliers": _export_multipliers(model, duals),
        "state_names": problem.state_names[:nx],
        "control_names": problem.control_names[:nu],
        "auxiliary": auxiliary,
    }


def _export_multipliers(model: Model, duals: Array) -> Multipliers:
    layout, nx, nu = model.layout, model.problem._own_nx, model.problem._own_nu
    costates, rows = duals[: layout.n_dynamics].reshape(-1, layout.nx), duals[layout.n_dynamics :]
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
        costates[:, :nx], layout.states(rows)[:, :nx], layout.controls(rows)[:, :nu], constraints, terminal
    )


def import_guess(model: Model, guess: Any, shift: int, point: Point, duals: Duals) -> bool:
    """Set the starting point, `shift` stages on. True if it came with multipliers."""
    if isinstance(guess, Result) and guess._flat and guess._flat[0] is model.layout:
        _, point.y[:], duals.data[:], *_ = guess._flat
        _require_finite(guess, point.y)
    else:
        point.y[:] = model.guess
        duals.data.fill(0.0)
        if guess is None:
            return False
        _import_arrays(model, guess, point, duals)
    if shift:
        layout = model.layout
        _shift.run(point.y, duals.data, layout.horizon, layout.nx, layout.nz, layout.nc, shift)
    model.project(point.y)
    # The multipliers of a failure certify the failure: they are no estimate of a solution's.
    if isinstance(guess, Result) and guess.status not in _NO_ESTIMATE and all_finite.run(duals.data):
        return True
    duals.data.fill(0.0)
    return False


def earlier_sizes(model: Model, guess: Any) -> Sizes | None:
    return guess._flat[3] if guess._flat and guess._flat[0] is model.layout else None


def earlier_kinks(model: Model, guess: Any, shift: int) -> Array | None:
    """How that solve rounded the kinks, moved on as the guess is."""
    state = guess._flat[4] if guess._flat and guess._flat[0] is model.layout else None
    if state is None or not shift:
        return state
    horizon = model.layout.horizon
    return state[:, np.append(np.minimum(np.arange(horizon) + shift, horizon - 1), horizon)]


def _require_finite(guess: Result, y: Array) -> None:
    if not all_finite.run(y):
        for name, value in ({"x": guess.x, "u": guess.u} | guess.auxiliary).items():
            arrays.numbers(f"guess {name}", value)


@CoreLoop
def _shift(y: Array, duals: Array, horizon: int, nx: int, nz: int, nc: int, shift: int) -> None:
    """Each stage takes the values of a later one, or of the last. The final stage keeps its multipliers."""
    bounds, constraints = duals[horizon * nx :], duals[horizon * nx + y.size :]
    for k in range(horizon):
        later = min(k + shift, horizon - 1)
        for j in range(nz):
            y[k * nz + j] = y[(min(k + shift, horizon) if j < nx else later) * nz + j]
            bounds[k * nz + j] = bounds[later * nz + j]
        for j in range(nc):
            constraints[k * nc + j] = constraints[later * nc + j]
        for j in range(nx):
            if k == 0:  # the multiplier of x⁰ takes over from the costate that led to it
                bounds[j] -= duals[(min(shift, horizon) - 1) * nx + j]
            duals[k * nx + j] = duals[later * nx + j]


def _import_arrays(model: Model, guess: Any, point: Point, duals: Duals) -> None:
    problem = model.problem
    if isinstance(guess, Mapping):
        for key in guess.keys() - {"x", "u"}:
            raise ProblemError(f"guess has no entry {key!r}. {suggest(key, 'xu')}")
        parts = guess
    else:
        parts = {key: getattr(guess, key) for key in "xu" if hasattr(guess, key)}
        if not parts:
            raise ProblemError(f"guess must be a Result or a dict with 'x', 'u' or both, not {guess!r:.80}.")
    targets = {"x": point.x[:, : problem._own_nx], "u": point.u[:, : problem._own_nu]}
    for key, value in parts.items():
        target, name = targets[key], f"guess {key}"
        if value is not None:
            target[...] = arrays.per_stage(name, arrays.numbers(name, value), *target.shape)
    if isinstance(guess, Result):
        for names, table in ((problem.state_names, point.x), (problem.control_names, point.u)):
            for i, name in enumerate(names):
                if len(guess.auxiliary.get(name, ())) == len(table):
                    table[:, i] = arrays.numbers(f"guess {name}", guess.auxiliary[name])
        _import_multipliers(model, guess.multipliers, duals)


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
