"""Say why a solve ended, in the user's own names."""

import numpy as np

from ..data.arrays import Array
from ..data.point import Duals, Point
from ..data.status import Status
from ..problem.model import Model
from ..program.program import Program
from ..program.run import Run

_SHOWN = 3
_DECADES = 4.5  # from 1, beyond which a size is suspect


def explain(status: Status, program: Program, run: Run) -> str:
    model, residuals = program.model, run.residuals
    if status is Status.CONVERGED:
        return f"The KKT conditions hold to {run.tolerance:g}."
    if status is Status.INVALID_NUMBER:
        return " ".join(filter(None, [run.advice, _invalid_number(program, run.point, run.duals)]))
    sentences = [_CAUSES[status].format(iterations=run.max_iterations), run.advice]
    if residuals.feasibility > run.tolerance:
        sentences.append(_violations(model, run.point))
    if status is Status.INFEASIBLE:
        sentences.append(_conflict(model, run.point, run.duals))
    elif status is Status.UNBOUNDED:
        name, k = model.describe_row(int(np.argmax(np.abs(run.point.y))))
        sentences.append(f"The largest entry is {name} at stage {k}.")
    else:
        sentences.append(f"The KKT error is {residuals.error:.1e}, against a tolerance of {run.tolerance:g}.")
    if status in (Status.STALLED, Status.ITERATION_LIMIT, Status.INFEASIBLE):
        sentences.append(_scaling(model, run.point))
    return " ".join(filter(None, [*sentences, _REMEDIES.get(status)]))


_CAUSES = {
    Status.INFEASIBLE: "No feasible point was found: no small step reduces the violation.",
    Status.UNBOUNDED: "The cost keeps falling as the variables grow without limit.",
    Status.ITERATION_LIMIT: "The limit of {iterations} iterations was reached; this is the best iterate.",
    Status.TIME_LIMIT: "The time limit was reached; this is the best iterate.",
    Status.STALLED: "The solver can make no more progress.",
    Status.INTERRUPTED: "The solve was interrupted; this is the best iterate.",
}
_REMEDIES = {
    Status.INFEASIBLE: "Relax these limits. In a nonlinear problem the guess may be to blame: try another.",
    Status.UNBOUNDED: "Add a bound or a cost on it, or check the sign of the cost.",
    Status.ITERATION_LIMIT: "Raise max_iterations, improve the guess, or check that the model is smooth.",
    Status.TIME_LIMIT: "Raise time_limit, or go on with guess=result.",
    Status.STALLED: "Check that the model is smooth, or loosen the tolerance.",
}


def _largest(sizes: Array, share: float, count: int = _SHOWN) -> list[int]:
    order = np.argsort(-sizes, kind="stable")[:count]
    return [int(i) for i in order if sizes[i] > share * sizes[order[0]]]


def _limit_name(model: Model, row: int, upper: bool) -> str:
    name, k = model.describe_row(row)
    layout = model.layout
    if row >= layout.n_variables:
        return f"{name} at stage {k}"
    if model.lower[row] != model.upper[row]:
        return f"the {'upper' if upper else 'lower'} bound of {name} at stage {k}"
    if row < layout.nx:
        return f"the initial value (x0) of {name}"
    if k == layout.horizon and not np.isnan(model.x_final[row - k * layout.nz]):
        return f"the final value (x_final) of {name} at stage {k}"
    return f"the fixed value of {name} at stage {k}"


def _violations(model: Model, point: Point) -> str:
    layout = model.layout
    excess = np.maximum(model.lower - point.rows, point.rows - model.upper)
    sizes = np.concatenate([np.maximum(excess, 0.0), np.abs(point.defects)])
    named = []
    for i in _largest(sizes, 1e-3):
        if i < layout.n_rows:
            name = _limit_name(model, i, point.rows[i] > model.upper[i])
        else:
            k, state = divmod(i - layout.n_rows, layout.nx)
            name = f"the dynamics of {model.problem.state_names[state]} from stage {k} to {k + 1}"
        named.append(f"{name} (by {sizes[i]:.3g})")
    return f"Violated most: {'; '.join(named)}." if named else ""


def _conflict(model: Model, point: Point, duals: Duals) -> str:
    """The limits that carry the largest multipliers, each quantity once: together they cannot be met."""
    layout, sizes = model.layout, np.abs(np.nan_to_num(duals.rows))
    named: dict[tuple[str, bool], str] = {}
    for row in _largest(sizes, 1e-4, 10_000):
        key = model.describe_row(row)[0], row < layout.nx
        named.setdefault(key, _limit_name(model, row, duals.rows[row] > 0))
    return f"In conflict: {'; '.join(list(named.values())[: 2 * _SHOWN])}." if named else ""


def _scaling(model: Model, point: Point) -> str:
    """Name the quantity furthest from size 1. Variables count as small only if their guess or bounds say so."""
    layout, names = model.layout, model.problem.state_names + model.problem.control_names
    sizes = {}
    for j, name in enumerate(names):
        place = slice(j, layout.n_variables, layout.nz)
        stated = np.abs(np.concatenate([model.guess[place], model.lower[place], model.upper[place]]))
        stated = stated.max(where=np.isfinite(stated), initial=0.0)
        reached = np.abs(point.y[place]).max()
        sizes[f"{name} is of size"] = max(reached, min(stated or 1.0, 1.0))
    slopes = np.zeros(layout.n_constraints)
    np.maximum.at(slopes, point.jacobian.coordinates()[0], np.abs(point.jacobian.data))
    stages = np.pad(slopes, (layout.n_variables, 0))
    by_row = np.append(layout.stage_constraints(stages).max(axis=0), layout.final_constraints(stages))
    rows = [*range(layout.nc), *range(layout.n_constraints - layout.nc_final, layout.n_constraints)]
    for row, slope in zip(rows, by_row, strict=True):
        sizes[f"{model.describe_row(layout.n_variables + row)[0]} has a slope of"] = slope or 1.0
    worst = max(sizes, key=lambda name: abs(np.log10(sizes[name])))
    if not abs(np.log10(sizes[worst])) > _DECADES:
        return "Scaling does not look to blame."
    return f"Scaling may be to blame: {worst} {sizes[worst]:.0e}. Choose units that bring it nearer to 1."


def _invalid_number(program: Program, point: Point, duals: Duals) -> str:
    model = program.model
    found = _bad_value(model, point) or _bad_derivative(program, point, duals)
    if found is None:
        return "A model function gave NaN or infinity near the last iterate. Add bounds that keep to its domain."
    what, k = found
    x, u, _ = model.arguments(point.y, k)
    where = f"x = {np.array2string(x, precision=6, separator=', ')}"
    where += f", u = {np.array2string(u, precision=6, separator=', ')}" if u.size else ""
    return (
        f"{what} is NaN or infinite at stage {k}, where {where}. Give a guess at which the function is "
        "smooth, add bounds that keep to its domain, or smooth it (a norm's square, sqrt(a + 1e-9))."
    )


def _bad_value(model: Model, point: Point) -> tuple[str, int] | None:
    layout, found = model.layout, []
    for i in np.flatnonzero(~np.isfinite(point.defects))[:1]:
        k, state = divmod(int(i), layout.nx)
        found.append((f"dynamics entry {state} ({model.problem.state_names[state]})", k))
    for i in np.flatnonzero(~np.isfinite(point.constraints))[:1]:
        found.append(model.describe_row(layout.n_variables + int(i)))
    if not np.isfinite(point.cost):
        for k in range(layout.horizon + 1):
            cost = model.stage_cost if k < layout.horizon else model.terminal_cost
            with np.errstate(all="ignore"):
                if not np.isfinite(cost.evaluate(*model.arguments(point.y, k))).all():
                    found.append((cost.name, k))
                    break
    return min(found, key=lambda place: place[1], default=None)


def _bad_derivative(program: Program, point: Point, duals: Duals) -> tuple[str, int] | None:
    model, layout = program.model, program.layout
    found = []
    for i in np.flatnonzero(~np.isfinite(point.gradient))[:1]:
        found.append(("stage_cost" if i < layout.horizon * layout.nz else "terminal_cost", int(i)))
    for matrix in (point.dynamics, point.jacobian):
        for e in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
            row, column = (int(index[e]) for index in matrix.coordinates())
            if matrix is point.dynamics:
                found.append((f"dynamics entry {row % layout.nx}", column))
            else:
                found.append((model.describe_row(layout.n_variables + row)[0], column))
    if found:
        function, column = min(found, key=lambda place: place[1])
        variable, k = model.describe_row(column)
        return f"The derivative of {function} with respect to {variable}", k
    hessian = program.new_hessian()
    if program.counts["hessians"]:
        program.evaluator.hessian(point, duals, 1.0, hessian)
    if not np.isfinite(hessian.data).all():
        variable, k = model.describe_row(int(hessian.coordinates()[0][~np.isfinite(hessian.data)][0]))
        return f"The second derivative of a cost, the dynamics or a constraint with respect to {variable}", k
    return None
