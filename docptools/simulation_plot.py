"""The picture of a closed loop."""

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError
from docpcore.plugin import Array, Model
from docpcore.tool import numbers, suggest

from .modelling.time_axis import times

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLANS = 25  # more would hide the run
_PANELS_IN_A_COLUMN = 6
_NEAR = 0.5  # a limit is drawn if it is within this share of the curves' range, or else it would flatten them


class Setting(NamedTuple):
    """What the picture needs of the problem. A run keeps this, since a problem's functions may not pickle."""

    title: str
    names: tuple[str, ...]  # of the user's states, and then controls
    limits: Array  # (2, len(names))
    period: float
    time_label: str


def setting_of(problem: Problem, nx: int, nu: int) -> Setting:
    limits = np.hstack([_state_limits(problem)[:, :nx], np.array(problem.u_bounds)[:, 0, :nu]])
    names = problem.state_names[:nx] + problem.control_names[:nu]
    return Setting(problem.name or "Closed loop", names, limits, *_period(problem))


def plot_closed_loop(
    run: Any, setting: Setting, path: str | os.PathLike[str] | None, references: Mapping[str, Any]
) -> "Figure":
    from .plots import Picture, save_figure

    (title, names, limits, period, label), steps, nx = setting, len(run.u), run.x.shape[1]
    targets = {name: _reference(run, name, value, names) for name, value in references.items()}
    t = np.linspace(0.0, period * steps, steps + 1)
    columns = math.ceil(len(names) / _PANELS_IN_A_COLUMN)
    rows = math.ceil(len(names) / columns)
    figure = Picture(figsize=(1.0 + 6.5 * columns, 1.2 + 1.8 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).T.ravel()
    for i, (axes, name) in enumerate(zip(panels, names, strict=False)):
        if i < nx:
            _draw_run(axes, t, run.x[:, i], run.predicted_x[:, :, i], "default")
            if not np.array_equal(run.estimates, run.x[:-1]):
                axes.plot(t[:steps], run.estimates[:, i], ".", color="C2", markersize=3, label="given to controller")
        else:
            _draw_run(axes, t, _held(run.u[:, i - nx]), _held(run.predicted_u[:, :, i - nx]), "steps-post")
        if name in targets:
            axes.step(t[: steps + 1], _held(targets[name]), "k:", where="post", linewidth=1.2, label="reference")
        low, high = axes.dataLim.intervaly
        for limit in limits[:, i]:
            if low - _NEAR * (high - low) <= limit <= high + _NEAR * (high - low):
                axes.axhline(limit, linestyle="--", color="0.45", linewidth=0.8, label="limit")
        axes.set_ylabel(name, parse_math=False)
        axes.set_xlim(0, t[steps])
        axes.grid(alpha=0.25)
        if i % rows == rows - 1 or i == len(names) - 1:
            axes.set_xlabel(label)
            axes.tick_params(labelbottom=True)
    for axes in panels[len(names) :]:
        axes.remove()
    legend = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend), frameon=False)
    failed = np.isnan(run.predicted_x[:, 0, 0]).sum()
    title += f": {steps} steps" + (f", of which {failed} failed" if failed else "")
    figure.suptitle(title, parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_run(axes: Any, t: Array, values: Array, plans: Array, style: str) -> None:
    for k in range(0, len(plans), math.ceil(len(plans) / _MOST_PLANS)):
        plan = plans[k, : len(values) - k]
        axes.plot(t[k : k + len(plan)], plan, color="C1", alpha=0.55, linewidth=0.8, drawstyle=style, label="plans")
    axes.plot(t[: len(values)], values, color="C0", linewidth=1.6, drawstyle=style, label="plant")


def _held(values: Array) -> Array:
    """A control lasts until the next sample."""
    return np.concatenate([values, values[..., -1:]], axis=-1)


def _period(problem: Problem) -> tuple[float, str]:
    try:
        grid = times(problem)
    except ProblemError:  # there is no time axis, or its duration is free
        return 1.0, "step"
    return grid[1] - grid[0], "time"


def _state_limits(problem: Problem) -> Array:
    """(2, nx), at stage 1, with the soft ones."""
    limits, model = np.array(problem.x_bounds)[:, 1], Model(problem)
    soft = {own.name for own in problem.functions.constraints if own.follows and own.follows.argument == "x_bounds"}
    for block in model.final_constraints:
        if block.name in soft:
            # With no slack, the function picks states: of the numbers 0, 1, 2…, it gives their indices.
            own = problem.nx - problem.auxiliary[0]
            x, u, p = model.arguments(model.guess, problem.horizon)
            picked = block.function.evaluate(np.pad(np.arange(float(own)), (0, x.size - own)), u, p)
            sides = [model.layout.final_constraints(side)[block.rows] for side in (model.lower, model.upper)]
            if np.isin(picked, range(own)).all():
                limits[:, picked.astype(int)] = sides
    return limits


def _reference(run: Any, name: str, value: Any, names: tuple[str, ...]) -> Array:
    if name not in names:
        raise ProblemError(f"references: the problem has no state or control {name!r}. {suggest(name, names)}")
    if isinstance(value, str) and value not in run.series:
        raise ProblemError(f"references: the problem has no series {value!r}. {suggest(value, run.series)}")
    values = run.series[value] if isinstance(value, str) else numbers(f"the reference of {name}", value, gaps=True)
    if values.size != len(np.atleast_1d(values)) or not values.size:
        raise ProblemError(
            f"The reference of {name} must be a number, or one for each step; got shape {values.shape}. "
            'For a column of a series, give run.series["name"][:, column].'
        )
    return values.take(np.arange(len(run.u)), mode="clip")
