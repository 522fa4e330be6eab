"""The same problem in other units, which are parameters, so that one compiled model serves them all."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from docpcore import Problem
from docpcore.plugin import Model, ModelFunction


def in_other_units(problem: Problem, seed: int, decades: float = 6.0) -> tuple[Problem, float]:
    """Each state, control and constraint, and the cost, gets a random unit. Returns the cost's too."""
    rng, model = np.random.default_rng(seed), Model(problem)
    given = [*problem.constraints, *problem.terminal_constraints]
    sx, su, sc, (sj,) = (10 ** rng.uniform(-decades, decades, n) for n in (problem.nx, problem.nu, len(given), 1))

    def wrapped(function: ModelFunction, unit: Callable[[Any], Any]) -> Callable[..., Any]:
        if function.takes_u:
            return lambda x, u, p: unit(p) * function.nested(x / p.x_unit, u / p.u_unit, p)
        return lambda x, p: unit(p) * function.nested(x / p.x_unit, x[:0], p)

    constraints = []
    for i, own in enumerate(given):
        final = i >= len(problem.constraints)
        function = ModelFunction("constraint", own.fun, final=final, x_alone=True)
        limits = {side: sc[i] * np.asarray(getattr(own, side)) for side in ("lower", "upper")}
        fun = wrapped(function, lambda p, i=i: p.row_units[i])
        constraints.append(replace(own, fun=fun, **limits, state_only=not (function.takes_u or final)))
    changed = problem.replace(
        dynamics=wrapped(model.dynamics, lambda p: p.x_unit),
        stage_cost=wrapped(model.stage_cost, lambda p: p.cost_unit),
        terminal_cost=wrapped(model.terminal_cost, lambda p: p.cost_unit),
        constraints=constraints[: len(problem.constraints)],
        terminal_constraints=constraints[len(problem.constraints) :],
        parameters=problem.parameters | {"x_unit": sx, "u_unit": su, "cost_unit": sj, "row_units": np.append(sc, 1)},
        x0=[None if value is None else value * unit for value, unit in zip(problem.x0, sx, strict=True)],
        x_final=[None if value is None else value * unit for value, unit in zip(problem.x_final, sx, strict=True)],
        x_bounds=tuple(side * sx for side in problem.x_bounds),
        u_bounds=tuple(side * su for side in problem.u_bounds),
        x_guess=None if problem.x_guess is None else problem.x_guess * sx,
        u_guess=None if problem.u_guess is None else problem.u_guess * su,
    )
    return changed, sj
