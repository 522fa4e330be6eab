"""Pictures. They use no window and none of matplotlib's global state, and names are drawn as plain text."""

import io
import math
import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from docpcore import Problem, Result
from docpcore.plugin import write_atomically

from .outputs import check_picture_path


def picture_bytes(figure: Figure, picture_format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format, dpi=110)
    return content.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    write_atomically(path, picture_bytes(figure, check_picture_path(path)))


def plot_result(result: Result, problem: Problem | None = None, path: str | os.PathLike[str] | None = None) -> Figure:
    """A panel for each state and control, with the problem's bounds dashed. Saved if `path` is given."""
    groups = (
        (result.x, result.state_names, getattr(problem, "x_bounds", ()), {"color": "C0"}),
        (result.u, result.control_names, getattr(problem, "u_bounds", ()), {"color": "C1", "drawstyle": "steps-post"}),
    )
    most = max(8, math.ceil(math.sqrt(3 * (result.x.shape[1] + result.u.shape[1]))))  # panels in a column
    columns = [
        [(names[i], table[:, i], [side[:, i] for side in bounds], style) for i in share]
        for table, names, bounds, style in groups
        for share in np.array_split(range(len(names)), math.ceil(len(names) / most))
    ]
    figure = Figure(figsize=(5.5 * len(columns), 1.0 + 1.4 * max(map(len, columns))), layout="constrained")
    for place, column in zip(figure.subfigures(1, len(columns), squeeze=False)[0], columns, strict=True):
        for axes, panel in zip(place.subplots(len(column), sharex=True, squeeze=False)[:, 0], column, strict=True):
            _draw(axes, *panel, len(result.x))
        axes.set_xlabel("stage")
    title = f"{getattr(problem, 'name', None) or 'Solution'}: {result.status}, cost {result.cost:.8g}"
    figure.suptitle(title, parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw(
    axes: Any, name: str, values: np.ndarray, bounds: list[np.ndarray], style: dict[str, str], length: int
) -> None:
    def held(series: np.ndarray) -> np.ndarray:  # a control lasts until the next stage
        return np.pad(series, (0, length - len(series)), "edge")

    axes.plot(held(values), linewidth=1.1, **style)
    size = 100 * np.abs(np.nan_to_num(values)).max() + 100
    for side in bounds:
        near = np.where(np.abs(side) <= size, side, np.nan)
        axes.plot(held(near), "--", linewidth=0.8, **style | {"color": "0.45"})
    axes.set_ylabel(name, parse_math=False)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
