"""Pictures. They use no window and none of matplotlib's global state, and names are drawn as plain text."""

import io
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import dates as date_axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from docpcore import Problem, ProblemError, Result
from docpcore.plugin import Array, write_atomically
from docpcore.tool import ResultTable, Trajectory, suggest

from .outputs import check_picture_path

_COLOURS = {"state": "C0", "control": "C1", "output": "C2", "series": "C4", "value": "C5", "auxiliary": "C7"}
_PANELS_IN_A_COLUMN = 6
_MOST_LABELS = 8  # in the legend of a panel
_NEAR = 2.0  # a limit further from a curve than this many times its range would flatten it, and is left out of view
_FLAT = 1e-6  # a curve whose range is below this share of its size shows only the solver's tolerance


class Picture(Figure):
    """A figure that a notebook shows by itself, with no pyplot and no %matplotlib."""

    def _repr_png_(self) -> bytes:
        return picture_bytes(self, "png")


def picture_bytes(figure: Figure, picture_format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format, dpi=110)
    return content.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    write_atomically(path, picture_bytes(figure, check_picture_path(path)))


def plot_result(
    result: Result,
    problem: Problem | None = None,
    path: str | os.PathLike[str] | None = None,
    *,
    names: Iterable[str | Sequence[str]] | str | None = None,
) -> Figure:
    """A panel for each state, control, output and series, with its limits and its reference. Saved if `path` is given.

    `names` chooses the panels from the columns of the result's table; a list within it shares one panel.
    `problem` gives the bounds of a result that has none of its own, as one saved by the first release.
    """
    if not isinstance(result, Result) or not isinstance(problem, Problem | None):
        raise ProblemError('plot_result takes a Result, and then keywords: plot_result(result, path="plan.png").')
    table = ResultTable(result)
    columns = table.columns if problem is None else _with_bounds(table.columns, problem)
    panels = _usual_panels(columns) if names is None else _chosen_panels(columns, names)
    most = max(_PANELS_IN_A_COLUMN, math.ceil(math.sqrt(3 * len(panels))))
    across = math.ceil(len(panels) / most)
    down = math.ceil(len(panels) / across)
    figure = Picture(figsize=(3.0 + 5.0 * across, 1.3 + 1.45 * down), layout="constrained")
    whole = figure.add_gridspec(1, across)
    places = [whole[i].subgridspec(down, 1) for i in range(across)]
    grid = [figure.add_subplot(places[0][0])]
    grid += [figure.add_subplot(places[i // down][i % down], sharex=grid[0]) for i in range(1, len(panels))]
    when, word = _horizontal(table, grid[0])
    for i, (axes, (label, curves)) in enumerate(zip(grid, panels, strict=True)):
        _draw(axes, when, label, curves)
        if i % down == down - 1 or i == len(panels) - 1:
            axes.set_xlabel(word)
        else:
            axes.tick_params(labelbottom=False)
    marks = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines if line.get_gid()}
    if marks:
        figure.legend(marks.values(), marks.keys(), loc="outside lower center", ncols=len(marks), frameon=False)
    for first in range(0, len(grid), down):
        figure.align_ylabels(grid[first : first + down])
    name = table.name or getattr(problem, "name", None) or "Solution"
    figure.suptitle(f"{name}: {result.status}, cost {result.cost:.8g}", parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


Panel = tuple[str, list[Trajectory]]


def _with_bounds(columns: dict[str, Trajectory], problem: Problem) -> dict[str, Trajectory]:
    if any(column.lower is not None or column.upper is not None for column in columns.values()):
        return columns
    columns = dict(columns)
    for names, (lower, upper) in ((problem.state_names, problem.x_bounds), (problem.control_names, problem.u_bounds)):
        for i, name in enumerate(names):
            if name in columns and len(columns[name].values) == len(lower):
                columns[name] = columns[name]._replace(lower=lower[:, i], upper=upper[:, i])
    return columns


def _usual_panels(columns: dict[str, Trajectory]) -> list[Panel]:
    """The entries of a series share a panel. One that is drawn as a reference needs none."""
    drawn = {column.reference_name for column in columns.values()}
    panels: dict[str, list[Trajectory]] = {}
    for role in ("state", "control", "output", "series"):
        for name, column in columns.items():
            if column.role == role and not (role in ("output", "series") and name in drawn):
                whole = name.partition("[")[0]
                panels.setdefault(whole if role == "series" and whole not in columns else name, []).append(column)
    return list(panels.items())


def _chosen_panels(columns: dict[str, Trajectory], names: Iterable[str | Sequence[str]] | str) -> list[Panel]:
    panels = []
    for chosen in [names] if isinstance(names, str) else names:
        curves = []
        for name in [chosen] if isinstance(chosen, str) or not isinstance(chosen, Iterable) else chosen:
            found = [columns[name]] if name in columns else [c for n, c in columns.items() if n.startswith(f"{name}[")]
            if not found:
                raise ProblemError(f"The result has no trajectory {name!r} to plot. {suggest(name, columns)}")
            curves += found
        panels += [(chosen if isinstance(chosen, str) else "", curves)] if curves else []
    if not panels:
        raise ProblemError("names is empty. Leave it out to plot every state, control, output and series.")
    return panels


def _horizontal(table: ResultTable, axes: Any) -> tuple[Array, str]:
    """Where each stage lies on the axis that the panels share, and the axis' label."""
    if table.dates:
        zone = table.dates[0].tzinfo
        locator = date_axis.AutoDateLocator(zone, minticks=4, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(date_axis.ConciseDateFormatter(locator, zone))
        return np.asarray(date_axis.date2num(table.dates)), "date" + f" ({zone})" * bool(zone)
    if table.time is not None and np.isfinite(table.time).all():
        return table.time, "time"
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return np.arange(float(table.rows)), "stage"


def _draw(axes: Any, when: Array, label: str, curves: list[Trajectory]) -> None:
    def line(values: Array, held: bool, style: str = "-", **options: Any) -> Any:
        """What holds over a stage, as a control does, lasts until the next one."""
        values = np.pad(np.where(np.isfinite(values), values, np.nan), (0, len(when) - len(values)), "edge")
        return axes.plot(when, values, style, drawstyle="steps-post" if held else "default", **options)[0]

    entries = []
    for i, curve in enumerate(curves):
        held, colour = len(curve.values) < len(when), _COLOURS[curve.role] if len(curves) == 1 else f"C{i}"
        own = line(curve.values, held, color=colour, linewidth=1.3, zorder=3)
        entries += [(own, curve.name)] if 1 < len(curves) <= _MOST_LABELS else []
        for limit in (curve.lower, curve.upper):
            if limit is not None and np.isfinite(limit).any():
                line(limit, held, "--", color="0.45", linewidth=0.9, gid="limit")
                alone = np.isfinite(limit) & ~np.convolve(np.isfinite(limit), [1, 0, 1])[1:-1].astype(bool)
                if alone.any() and not held:  # a line through one point is not seen
                    axes.plot(when[alone], limit[alone], "_", color="0.3", markersize=10, clip_on=True)
        if curve.reference is not None:
            own = line(curve.reference, held, ":", color="black", linewidth=1.2, gid="reference", zorder=4)
            entries += [(own, curve.reference_name)] if curve.reference_name else []
        if curve.target is not None:
            axes.plot(when[-1], curve.target, "o", color="0.2", markersize=4, gid="final value", clip_on=False)
    if entries:
        legend = axes.legend(*zip(*entries, strict=True), loc="lower right", bbox_to_anchor=(1, 1), **_LEGEND)
        for text in legend.get_texts():
            text.set_parse_math(False)
    axes.set_ylim(_view(curves))
    if when[-1] > when[0]:
        axes.set_xlim(when[0], when[-1])
    axes.set_ylabel(label, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)


_LEGEND = {"ncols": 4, "frameon": False, "fontsize": "small", "borderaxespad": 0.1, "borderpad": 0.1}


def _view(curves: list[Trajectory]) -> tuple[float, float]:
    """The curves, their references, and the limits that are near."""

    def drawable(parts: Iterable[Any]) -> Array:
        values = np.concatenate([np.empty(0), *(np.atleast_1d(part) for part in parts if part is not None)])
        return values[np.abs(values) < 1e300]  # matplotlib overflows beyond

    values = drawable(part for curve in curves for part in (curve.values, curve.reference, curve.target))
    limits = drawable(part for curve in curves for part in (curve.lower, curve.upper))
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    is_flat = high - low <= _FLAT * size
    reach = _NEAR * ((size or 1.0) if is_flat else high - low)
    near = limits[(limits >= low - reach) & (limits <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    margin = 0.07 * ((size or 1.0) if high - low <= _FLAT * size else high - low)
    return low - margin, high + margin
