"""Performance profiles (Dolan and Moré, 2002): ρ(τ) is the share of problems solved within τ times the best."""

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from docpcore.plugin import Array

from ..plots import Picture


class Standing(NamedTuple):
    solver: str
    wins: int  # a tie is a win for each
    solved: int
    problems: int
    geometric_mean_ratio: float  # over the problems that this solver solved

    def cells(self) -> tuple[str, ...]:
        shares = (f"{count} ({count / self.problems:.1%})" for count in (self.wins, self.solved))
        return self.solver, *shares, f"{self.geometric_mean_ratio:.2f}" if self.solved else ""


STANDING_HEADER = ("solver", "wins", "solved", "mean ratio to the best")


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: i for i, name in enumerate(dict.fromkeys(names))}


@dataclass(frozen=True)
class Profile:
    metric: str
    solvers: Sequence[str]
    ratios: Array  # (problems, solvers); infinite where not solved

    @classmethod
    def of(cls, metric: str, runs: Iterable[tuple[str, str, float]]) -> "Profile":
        """From (problem, solver, measure), with NaN or infinity for a failure. A missing run is a failure.

        A zero counts as half of the least positive measure. A problem that nobody solved counts against all.
        """
        runs = list(runs)
        problems, solvers = _numbered(run[0] for run in runs), _numbered(run[1] for run in runs)
        measures = np.full((len(problems), len(solvers)), np.inf)
        for problem, solver, measure in runs:
            measures[problems[problem], solvers[solver]] = measure
        solved = np.isfinite(measures)
        positive = measures[solved & (measures > 0)]
        measures = np.where(solved, np.maximum(measures, positive.min() / 2 if positive.size else 1.0), np.inf)
        ratios = np.divide(measures, measures.min(axis=1, keepdims=True), out=measures.copy(), where=solved)
        return cls(metric, list(solvers), ratios)

    def shares(self, tau: float) -> Array:
        """ρ(τ) of each solver."""
        return (np.isfinite(self.ratios) & (self.ratios <= tau)).mean(axis=0)

    def standings(self) -> list[Standing]:
        standings = []
        for solver, ratios in zip(self.solvers, self.ratios.T, strict=True):
            finite = ratios[np.isfinite(ratios)]
            mean = float(np.exp(np.log(finite).mean())) if finite.size else np.nan
            standings.append(Standing(solver, int((ratios == 1).sum()), finite.size, ratios.size, mean))
        return standings

    def figure(self) -> Figure:
        figure = Picture(figsize=(8, 4.2), layout="constrained")
        axes, lines = figure.subplots(), []
        end = max(2.0, float(self.ratios.max(where=np.isfinite(self.ratios), initial=1.0)) ** 1.05)
        for ratios, style in zip(self.ratios.T, itertools.cycle(("-", "--", "-.", ":")), strict=False):
            steps = np.concatenate([[1.0], np.sort(ratios[np.isfinite(ratios)]), [end]])
            shares = np.searchsorted(np.sort(ratios), steps, side="right") / ratios.size
            lines += axes.step(steps, shares, style, where="post")
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(xlim=(1, end), ylim=(0, 1.02), ylabel=f"share of the {len(self.ratios)} problems")
        axes.set_xlabel(f"{self.metric} within this factor of the best", parse_math=False)
        axes.grid(alpha=0.25)
        legend = figure.legend(lines, ["·"] * len(lines), loc="outside right center", frameon=False)
        for text, solver in zip(legend.get_texts(), self.solvers, strict=True):
            text.set(text=textwrap.fill(solver, 32), parse_math=False)
        return figure
