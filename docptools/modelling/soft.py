"""Soft constraints: lower <= c + s⁺ − s⁻ <= upper, with a price on the slacks.

A slack is a control; at the final stage, which has none, it is a constant state.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.data.errors import suggest
from docpcore.plugin import Array, Model

from .extension import Extension, Term, entries


def soften(problem: Problem, names: Iterable[str] | str | None = None, *, l1: Any = 0.0, l2: Any = 0.0) -> Problem:
    """Let limits be broken, at a cost of l1 · |violation| + l2 · violation² for each entry and stage.

    `names` are those of constraints, "x_bounds" or "x_final"; by default the constraints and the state bounds.
    An `l1` above the multiplier gives the hard solution wherever there is one.
    """
    hard = Extension(problem)
    constraints = [str(c.name) for c in hard.constraints + hard.terminal_constraints if c.name != "collocation"]
    names = [*constraints, "x_bounds"] if names is None else [names] if isinstance(names, str) else list(names)
    for name in set(names) - (valid := {*constraints, "x_bounds", "x_final"}):
        raise ProblemError(f"The problem has no constraint {name!r}. {suggest(name, valid)}")
    problem = _limits_as_constraints(problem, names)
    model, extension = Model(problem), Extension(problem)
    extension.constraints = [c for c in extension.constraints if c.name not in names]
    extension.terminal_constraints = [c for c in extension.terminal_constraints if c.name not in names]
    for final, blocks in ((False, model.constraints), (True, model.final_constraints)):
        view = model.layout.final_constraints if final else model.layout.stage_constraints
        for block in blocks:
            if block.name in names:
                lower, upper = (view(side)[..., block.rows] for side in (model.lower, model.upper))
                prices = [
                    entries(f"{key} of {block.name!r}", value, block.size) for key, value in (("l1", l1), ("l2", l2))
                ]
                _add(extension, block.name, extension.lift(block.function), lower, upper, *prices, final=final)
    if len(extension.state_names + extension.control_names) == problem.nx + problem.nu:
        raise ProblemError(f"There is nothing to soften in {', '.join(names)}: no limit is finite.")
    return extension.build()


def _limits_as_constraints(problem: Problem, names: list[Any]) -> Problem:
    own = problem.nx - problem.auxiliary[0]
    lower, upper = (side.copy() for side in problem.x_bounds)
    bounded = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper))[:, :own].any(axis=0))
    if "x_bounds" in names and bounded.size:
        limits = lower[:, bounded], upper[:, bounded]
        fixed = ~np.isnan(problem._x0[bounded])
        limits[0][0, fixed], limits[1][0, fixed] = -np.inf, np.inf
        lower[:, bounded], upper[:, bounded] = -np.inf, np.inf
        constraint = Constraint(lambda x: x[bounded], *limits, name="x_bounds")
        problem = problem.replace(x_bounds=(lower, upper), constraints=[*problem.constraints, constraint])
    if "x_final" in names and (ends := np.flatnonzero(~np.isnan(problem._x_final))).size:
        constraint = Constraint(lambda x: x[ends], problem._x_final[ends], problem._x_final[ends], name="x_final")
        problem = problem.replace(x_final=None, terminal_constraints=[*problem.terminal_constraints, constraint])
    return problem


def _add(
    extension: Extension, name: str, function: Term, lower: Array, upper: Array, l1: Array, l2: Array, *, final: bool
) -> None:
    if (l1 < 0).any() or (l2 < 0).any() or not (l1 + l2).all():
        raise ProblemError(f"Breaking {name!r} must cost something: give l1, l2 or both above 0.")
    # Without an l1 price, one free slack serves both sides.
    signs, rows, floors = [], [], []
    for i, (low, high) in enumerate(zip(np.atleast_2d(lower).T, np.atleast_2d(upper).T, strict=True)):
        sides = [sign for sign, side in ((1.0, low), (-1.0, high)) if np.isfinite(side).any()]
        for sign in sides if l1[i] else sides[:1]:
            signs.append(sign)
            rows.append(i)
            floors.append(0.0 if l1[i] else -np.inf)
    if not rows:
        return
    spread = np.eye(l1.size)[:, rows] * signs
    names = [
        f"{'final ' * final}slack {name}[{i}]{'+' if sign > 0 else '-'}" for i, sign in zip(rows, signs, strict=True)
    ]
    if final:
        place = extension.add_states(names, [None] * len(rows), floors, np.inf, 0.0)
        extension.dynamics.append(lambda x, u, p: x[place])
    else:
        place = extension.add_controls(names, floors, np.inf)

    def price(x: Any, u: Any, p: Any) -> Any:
        slack = (x if final else u)[place]
        return np.sum((l1[rows] + l2[rows] * slack) * slack)

    if final:
        extension.terminal_costs.append(price)
        extension.terminal_constraints.append(
            Constraint(lambda x, p: function(x, x[:0], p) + spread @ x[place], lower, upper, name=name)
        )
    else:
        extension.stage_costs.append(price)
        extension.constraints.append(
            Constraint(lambda x, u, p: function(x, u, p) + spread @ u[place], lower, upper, name=name)
        )
