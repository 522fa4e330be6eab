"""Short summaries, as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..data.arrays import Array
from .stage_dates import Dates, iso_text

_MOST_ROWS, _MOST_NAMES = 16, 8

_Class = TypeVar("_Class", bound=type)


class Summary(NamedTuple):
    """Named facts, and below them a table whose first two columns and whose last are words."""

    facts: Mapping[str, str]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _table(self) -> list[Sequence[str]]:
        more = len(self.rows) - _MOST_ROWS
        rest = [[f"and {more} more", *[""] * (len(self.header) - 1)]] if more > 1 else self.rows[_MOST_ROWS:]
        return [self.header, *self.rows[:_MOST_ROWS], *rest]

    def _is_words(self, column: int) -> bool:
        return column in (0, 1, len(self.header) - 1)

    def text(self) -> str:
        table, indent = self._table(), max(map(len, self.facts)) + 1
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{name:<{indent}}{fact}" for name, fact in self.facts.items()] + [""]
        for row in table:
            cells = ((str.ljust if self._is_words(i) else str.rjust)(cell, widths[i]) for i, cell in enumerate(row))
            lines.append("  ".join(cells).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        def cell(tag: str, text: str, left: bool = True) -> str:
            return f'<{tag} style="text-align:{"left" if left else "right"}">{html.escape(text)}</{tag}>'

        facts = "".join(f"<tr>{cell('th', name)}{cell('td', fact)}</tr>" for name, fact in self.facts.items())
        rows = ""
        for r, row in enumerate(self._table()):
            cells = (cell("td" if r and i else "th", text, self._is_words(i)) for i, text in enumerate(row))
            rows += f"<tr>{''.join(cells)}</tr>"
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{facts}</table><table>{rows}</table></div>'


def shown_by(summarize: Callable[[Any], Summary]) -> Callable[[_Class], _Class]:
    """Make a class show its summary in `print`, in IPython and in a notebook.

    A base class would not do: IPython prefers a class's own `__repr__` to a `_repr_pretty_` that it inherits.
    """

    def decorate(cls: Any) -> Any:
        cls.__str__ = lambda self: summarize(self).text()
        cls._repr_html_ = lambda self: summarize(self).html()
        cls._repr_pretty_ = lambda self, printer, cycle: printer.text(str(self))
        return cls

    return decorate


def span(dates: Dates | None, time: Any) -> str:
    if dates:
        return ", from {} to {}".format(*iso_text([dates[0], dates[-1]]))
    return f", from t = {time[0]:.6g} to {time[-1]:.6g}" if isinstance(time, np.ndarray) else ""


def summarize_problem(problem: Any) -> Summary:
    nx, nu = problem._own_nx, problem._own_nu
    lists = {
        "constraints": list(dict.fromkeys(constraint.name for constraint in problem._constraints)),
        "parameters": [
            f"{key} = {value:.6g}" if value.ndim == 0 else f"{key} {value.shape}"
            for key, value in problem.parameters.items()
        ],
        "series": [key for key in problem.series if not key.startswith("_")],
        "outputs": list(problem.outputs),
        "auxiliary": [*problem.state_names[nx:], *problem.control_names[nu:]],
    }
    size = f"{problem.name or 'unnamed'}: N = {problem.horizon}, nx = {nx}, nu = {nu}"
    facts = {"problem": size + span(problem.dates, problem._reporting.time)}
    facts |= {key: _listed(names) for key, names in lists.items() if names}
    rows = [
        (name, "state", _end(problem.x0[i]), _end(problem.x_final[i]), _limits(problem.x_bounds, i))
        for i, name in enumerate(problem.state_names[:nx])
    ]
    rows += [(n, "control", "", "", _limits(problem.u_bounds, i)) for i, n in enumerate(problem.control_names[:nu])]
    return Summary(facts, ("", "", "start", "end", "bounds"), rows)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)


def _end(value: float | None) -> str:
    return "free" if value is None else f"{value:.6g}"


def _limits(bounds: tuple[Array, Array], i: int) -> str:
    lower, upper = (side[:, i] for side in bounds)
    if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
        return "none"
    varies = (lower != lower[0]).any() or (upper != upper[0]).any()
    return f"{lower.min():.6g} to {upper.max():.6g}" + ", by stage" * bool(varies)
