"""Say why a solve ended, in the user's own names."""

import numpy as np

from ..data.arrays import Array
from ..data.point import Duals, Point
from ..data.status import Status
from ..problem.model import Model
from ..program.program import Program
from ..program.run import Run

_SHOWN = 3
_DECADES = 4.0  # of growth, beyond which a size is suspect


def explain(status: Status, program: Program, run: Run, y: Array) -> str:
    """A failure. The run's point is in the program's units, and `y` is the same in the user's."""
    model, residuals = program.model, run.residuals
    if status is Status.INVALID_NUMBER:
        return " ".join(filter(None, [run.advice, _invalid_number(program, run.point, run.duals, y)]))
    if run.real_time and run.advice:
        return run.advice
    sentences = [_CAUSES[status].format(iterations=run.max_iterations), run.advice]
    sizes = _row_sizes(program, run)
    if residuals.feasibility > run.tolerance:
        sentences.append(_violations(program, run.point, sizes))
    if status is Status.INFEASIBLE:
        sentences.append(_conflict(model, run.duals.rows * sizes[0, : run.duals.rows.size]))
    elif status is Status.UNBOUNDED:
        name, k = model.describe_row(int(np.argmax(np.abs(y) / np.resize(run._errors.sizes.first, y.size))))
        sentences.append(f"The largest entry is {name} at stage {k}.")
    else:
        sentences.append(f"The KKT error is {residuals.error:.1e}, against a tolerance of {run.tolerance:g}.")
    if status in (Status.STALLED, Status.ITERATION_LIMIT, Status.INFEASIBLE):
        sentences.append(_scaling(program, run, y))
    return " ".join(filter(None, [*sentences, _REMEDIES.get(status)]))


def _row_sizes(program: Program, run: Run) -> Array:
    """For each of a point's values: its size in the program's units, and what one of those is in the user's."""
    layout, tables = program.layout, []
    for scales in (run._errors.sizes.scales, program.scales):
        variables, rows = scales.variables, scales.rows
        stage_rows, defects = (
            np.tile(rows[: layout.nc], layout.horizon),
            np.tile(variables[: layout.nx], layout.horizon),
        )
        tables.append(
            np.concatenate([np.resize(variables, layout.n_variables), stage_rows, rows[layout.nc :], defects])
        )
    return np.array([tables[0] / tables[1], tables[1]])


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


def _violations(program: Program, point: Point, units: Array) -> str:
    model, layout = program.model, program.layout
    excess = np.maximum(program.lower - point.rows, point.rows - program.upper)
    sizes = np.concatenate([np.maximum(excess, 0.0), np.abs(point.defects)])
    named = []
    for i in _largest(sizes / units[0], 1e-3):
        if i < layout.n_rows:
            name = _limit_name(model, i, point.rows[i] > program.upper[i])
        else:
            k, state = divmod(i - layout.n_rows, layout.nx)
            name = f"the dynamics of {model.problem.state_names[state]} from stage {k} to {k + 1}"
        named.append(f"{name} (by {sizes[i] * units[1, i]:.3g})")
    return f"Violated most: {'; '.join(named)}." if named else ""


def _conflict(model: Model, forces: Array) -> str:
    """The limits that carry the largest multipliers, each quantity once: together they cannot be met."""
    layout, sizes = model.layout, np.abs(np.nan_to_num(forces))
    named: dict[tuple[str, bool], str] = {}
    for row in _largest(sizes, 1e-4, 10_000):
        key = model.describe_row(row)[0], row < layout.nx
        named.setdefault(key, _limit_name(model, row, forces[row] > 0))
    return f"In conflict: {'; '.join(list(named.values())[: 2 * _SHOWN])}." if named else ""


def _scaling(program: Program, run: Run, y: Array) -> str:
    """What one size for each variable cannot mend: a wrong size from the user, or a range of many decades."""
    layout, problem, sizes = program.layout, program.model.problem, run._errors.sizes
    for j, name in enumerate(problem.state_names + problem.control_names):
        values, size = np.abs(y[j :: layout.nz]), sizes.scales.variables[j]
        argument = "x_scale" if j < layout.nx else "u_scale"
        if size == problem._scales[j] and values.max() and abs(np.log10(values.max() / size)) > _DECADES / 2:
            return f"Scaling may be to blame: {name} is of size {values.max():.0e}, but {argument} has {size:.0e}."
        if size > 10**_DECADES * sizes.first[j]:
            return (
                f"{name} has grown from {sizes.first[j]:.0e} to {size:.0e}: bound it, or give its size in {argument}."
            )
    return ""


def _invalid_number(program: Program, point: Point, duals: Duals, y: Array) -> str:
    model = program.model
    found = _bad_value(model, point, y) or _bad_derivative(program, point, duals)
    if found is None:
        return "A model function gave NaN or infinity near the last iterate. Add bounds that keep to its domain."
    what, k = found
    x, u, _ = model.arguments(y, k)
    where = f"x = {np.array2string(x, precision=6, separator=', ')}"
    where += f", u = {np.array2string(u, precision=6, separator=', ')}" if u.size else ""
    return (
        f"{what} is NaN or infinite at stage {k}, where {where}. Give a guess at which the function is "
        "smooth, add bounds that keep to its domain, or smooth it (a norm's square, sqrt(a + 1e-9))."
    )


def _bad_value(model: Model, point: Point, y: Array) -> tuple[str, int] | None:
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
                if not np.isfinite(cost.evaluate(*model.arguments(y, k))).all():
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
        plain, weights = program.new_point(), Duals(layout)
        plain.y[:], weights.data[:] = point.y, duals.data
        program.to_plain(plain.y, weights.data)
        program.evaluator.hessian(plain, weights, 1.0, hessian)
    if not np.isfinite(hessian.data).all():
        variable, k = model.describe_row(int(hessian.coordinates()[0][~np.isfinite(hessian.data)][0]))
        return f"The second derivative of a cost, the dynamics or a constraint with respect to {variable}", k
    return None
