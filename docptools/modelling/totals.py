"""Limits on a sum or an integral over the horizon: a state adds it up, and the final stage limits that state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Model, ModelFunction
from docpcore.tool import StageData, check_order

from .extension import Extension, composable, entries, inside


def with_total(
    problem: Problem,
    function: Callable[..., Any],
    *,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    integral: bool = False,
    spent: Any = None,
    name: str = "total",
) -> Problem:
    """Require lower <= Σ function(x, u) <= upper over stages 0…N−1, for each of the function's values.

    With `integral`, on a problem from `discretize`, it is ∫ function dt, by the rule that integrates the state.
    `spent` is added to it: what was used before stage 0. A controller then goes on adding at each step, so that
    the limit is on the whole run; without it, each plan has the whole allowance.

    The running total is `result.auxiliary[name]`, or `[f"{name}[i]"]`. The limit is the terminal constraint `name`.
    """
    extension, view = Extension(problem), inside(problem)
    nx, nu = problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
    term = composable(ModelFunction(f"the function of {name!r}", function, final=False, x_alone=True), problem)
    if not isinstance(integral, bool | np.bool_):
        raise ProblemError(f"with_total: `integral` must be True or False, not {integral!r:.80}.")
    quadrature = view.quadrature if integral else lambda x, u, p: [(x, u, view.data(x, p), 1.0)]
    if quadrature is None:
        raise ProblemError(
            "An integral needs a problem that came from discretize. Leave `integral` out, for a sum over the "
            "stages, and let the function multiply by the length of a stage."
        )

    def share(x: Any, u: Any, p: StageData) -> Any:
        points = quadrature(x[: problem.nx], u, p)
        return sum(term.nested(state[:nx], control[:nu], data) * weight for state, control, data, weight in points)

    model = Model(problem)
    with np.errstate(all="ignore"):
        count = share(*model.arguments(model.guess, 0)).size
    names = [name] if count == 1 else [f"{name}[{i}]" for i in range(count)]
    lower, upper = entries("lower", lower, count, -np.inf), entries("upper", upper, count, np.inf)
    check_order("with_total", lower[None], upper[None], names)
    if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
        raise ProblemError("with_total needs `lower`, `upper` or both; equal limits fix the total.")
    first = np.zeros(count) if spent is None else entries("spent", spent, count)
    total = extension.add_states(names, first, -np.inf, np.inf, first)

    def following(x: Any, u: Any, p: StageData) -> Any:
        # A controller carries the state to the next sample. Without `spent`, stage 0 forgets it.
        return (np.where(p.k == 0, 0.0, x[total]) if spent is None else x[total]) + share(x, u, p)

    extension.dynamics.append(following)
    extension.terminal_constraints.append(Constraint(lambda x: x[total], lower, upper, name=name))
    return extension.build()
