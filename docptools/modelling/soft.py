"""Soft constraints: lower <= c + s⁺ − s⁻ <= upper, with a price on the slacks.

A slack is a control; at the final stage, which has none, it is a constant state.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Array, Indices, Model
from docpcore.tool import Follows, suggest

from .extension import END_OF_PHASE, Extension, as_constraint, entries, inside

Limits = tuple[Array, Array]


def soften(problem: Problem, names: Iterable[str] | str | None = None, *, l1: Any = 0.0, l2: Any = 0.0) -> Problem:
    """Let limits be broken, at a cost of l1 · |violation| + l2 · violation² for each entry and stage.

    `names` are those of constraints, "x_bounds" or "x_final"; by default the constraints and the state bounds.
    An `l1` above the multiplier gives the hard solution wherever there is one.
    A new `x_bounds` or `x_final`, given to a solve or to `replace`, moves the soft limits.
    """
    hard = Extension(problem)
    constraints = [str(c.name) for c in hard.constraints + hard.terminal_constraints if not c.part_of_dynamics]
    usual = [name for name in constraints if name != END_OF_PHASE or not inside(problem).phases]
    names = [*usual, "x_bounds"] if names is None else [names] if isinstance(names, str) else list(names)
    for name in set(names) - (valid := {*constraints, "x_bounds", "x_final"}):
        raise ProblemError(f"The problem has no constraint {name!r}. {suggest(name, valid)}")
    problem = _limits_as_constraints(problem, names)
    model, extension = Model(problem), Extension(problem)
    follows = {(c.name, c.final): c.follows for c in problem.functions.constraints}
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
                hard_limits = Constraint(
                    extension.lift(block.function),
                    lower,
                    upper,
                    name=block.name,
                    follows=follows[block.name, block.terminal],
                )
                _add(extension, hard_limits, *prices, final=final)
    if len(extension.state_names + extension.control_names) == problem.nx + problem.nu:
        raise ProblemError(f"There is nothing to soften in {', '.join(names)}: no limit is finite.")
    return extension.build()


def _limits_as_constraints(problem: Problem, names: list[Any]) -> Problem:
    own = problem.nx - problem.auxiliary[0]
    labels, first, last = problem.state_names, np.array(problem.x0, float), np.array(problem.x_final, float)
    lower, upper = (side.copy() for side in problem.x_bounds)
    bounded = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper))[:, :own].any(axis=0))
    ends = np.flatnonzero(~np.isnan(last[:own]))

    def on_stages(bounds: Limits) -> Limits:
        low, high = (side[:-1] for side in _columns("x_bounds", bounds, bounded, labels))
        fixed = ~np.isnan(first[bounded])
        low[0, fixed], high[0, fixed] = -np.inf, np.inf
        return low, high

    def at_end(bounds: Limits) -> Limits:
        low, high = _columns("x_bounds", bounds, bounded, labels)
        return low[-1], high[-1]

    def target(state: Array) -> Limits:
        sides = np.where(np.isnan(state), -np.inf, state), np.where(np.isnan(state), np.inf, state)
        return _columns("x_final", sides, ends, labels)

    def following(argument: str, function: Any, limits: Callable[[Any], Limits], value: Any) -> Constraint:
        return Constraint(function, *limits(value), name=argument, follows=Follows(argument, limits))

    stage, final = list(problem.constraints), list(problem.terminal_constraints)
    changes: dict[str, Any] = {}
    if "x_bounds" in names and bounded.size:
        bounds = lower[:, :own], upper[:, :own]
        stage.append(following("x_bounds", lambda x, u: x[bounded], on_stages, bounds))
        final.insert(0, following("x_bounds", lambda x: x[bounded], at_end, bounds))
        lower[:, bounded], upper[:, bounded] = -np.inf, np.inf
        changes["x_bounds"] = lower, upper
    if "x_final" in names and ends.size:
        final.append(following("x_final", lambda x: x[ends], target, last[:own]))
        changes["x_final"] = [None] * own + problem.x_final[own:]
    return problem.replace(constraints=stage, terminal_constraints=final, auxiliary=problem.auxiliary, **changes)


def _columns(argument: str, limits: Limits, kept: Indices, labels: Sequence[str]) -> Limits:
    limited = np.atleast_2d(np.isfinite(limits[0]) | np.isfinite(limits[1])).any(axis=0)
    for i in np.setdiff1d(np.flatnonzero(limited), kept):
        raise _no_slack(argument, f"a limit on {labels[i]}")
    return limits[0][..., kept], limits[1][..., kept]


def _with_slacks(follows: Follows, has_slack: NDArray[np.bool_]) -> Follows:
    """`has_slack` is (2, size): a new limit on a side without one would be hard."""

    def limits(value: Any) -> Limits:
        sides = follows.limits(value)
        for word, side, served in zip(("a lower", "an upper"), sides, has_slack, strict=True):
            if np.isfinite(side)[..., ~served].any():
                raise _no_slack(follows.argument, f"{word} limit")
        return sides

    return Follows(follows.argument, limits)


def _no_slack(argument: str, what: str) -> ProblemError:
    return ProblemError(
        f"The new {argument} has {what} where there was none when it was softened, so no slack serves it. "
        "Soften a problem that has a finite limit there, however wide."
    )


def _add(extension: Extension, hard: Constraint, l1: Array, l2: Array, *, final: bool) -> None:
    name, function, lower, upper = hard.name, hard.fun, hard.lower, hard.upper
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
    spread = np.eye(l1.size)[:, rows] * signs
    if hard.follows:
        has_slack = np.array([np.where(l1, (spread == sign).any(axis=1), spread.any(axis=1)) for sign in (1, -1)])
        hard = replace(hard, follows=_with_slacks(hard.follows, has_slack))
    if not rows:
        if hard.follows:  # it stays, to refuse a new limit
            own = extension.terminal_constraints if final else extension.constraints
            own.append(replace(hard, fun=as_constraint(function, final)))
        return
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
        extension.terminal_constraints.append(replace(hard, fun=lambda x, p: function(x, x[:0], p) + spread @ x[place]))
    else:
        extension.stage_costs.append(price)
        extension.constraints.append(replace(hard, fun=lambda x, u, p: function(x, u, p) + spread @ u[place]))
