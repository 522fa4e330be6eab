"""A result in a few lines."""

from typing import Any

import numpy as np

from ..problem.display import Summary, span
from .plan import ResultTable, Trajectory, table_of

_HEADER = ("", "", "first", "last", "least", "most", "stages at a limit")


def facts(result: Any, plan: ResultTable) -> dict[str, str]:
    residuals, (horizon, nu) = result.residuals, result.u.shape
    parts = {kind: part["name"] for kind, part in result.pipeline.items() if isinstance(part, dict)}
    return {
        "problem": f"{plan.name or 'unnamed'}: N = {horizon}, nx = {result.x.shape[1]}, nu = {nu}"
        + span(plan.dates, plan.time),
        "pipeline": ", ".join(f"{kind} {name}" for kind, name in parts.items()),
        "status": f"{result.status}. {result.message}",
        "cost": f"{result.cost:.10g}",
        "iterations": f"{result.iterations}" + (f", with {result.qp_iterations} in QPs" if "qp" in parts else ""),
        "residuals": f"violation {residuals.violation:.1e}, stationarity {residuals.stationarity:.1e}, "
        f"complementarity {residuals.complementarity:.1e}",
        "time": f"{result.time:.3g} s, after {result.setup_time:.3g} s of set-up",
    }


def summarize(result: Any) -> Summary:
    plan = table_of(result)
    rows = [_row(column) for column in plan.columns.values() if column.role in ("state", "control", "output")]
    return Summary(facts(result, plan), _HEADER, rows)


def _row(column: Trajectory) -> tuple[str, ...]:
    values = column.values
    figures = values[0], values[-1], np.fmin.reduce(values), np.fmax.reduce(values)
    limits = [
        f"{count} {word}"
        for limit, beyond, at, past in (
            (column.lower, np.less, "lower", "below"),
            (column.upper, np.greater, "upper", "above"),
        )
        if limit is not None
        for count, word in ((np.sum(values == limit), at), (np.sum(beyond(values, limit)), past))
        if count
    ]
    return column.name, column.role, *(f"{figure:.5g}" for figure in figures), ", ".join(limits)
