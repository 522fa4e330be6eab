"""How often, and how quickly, the drivers converge: python benchmarks/convergence [PART …]. Prints Markdown tables."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from everyday import EVERYDAY
from families import convex_problem

from docpcore import Constraint, InputWarning, Problem, Result, Solver, make_problem, solve

sys.path += [str(Path(__file__).parents[2] / "tests"), str(Path(__file__).parents[1] / "peers")]
from other_units import in_other_units
from races import COLLECTION
from timing import print_row

PLUGINS = {"nlp": ("barrier", "powell", "schittkowski"), "scaling": ("nominal", "ruiz", "none")}
COMPARED: dict[str, dict[str, Any]] = {}  # the keywords of each column
NEAR = 1e-3  # of the best known cost
TIME_LIMIT = 20.0
Case = tuple[str, Problem, float | None]


def everyday() -> None:
    compare((name, make(), None) for name, make in EVERYDAY.items())


def listed(source: str) -> Iterator[Case]:
    """`source` is FILE:NAME, a dict from names to (a function that gives Problem's arguments, the best cost, …)."""
    file, _, attribute = source.rpartition(":")
    sys.path.insert(0, str(Path(file).parent))
    for name, (make, best, *_) in getattr(importlib.import_module(Path(file).stem), attribute).items():
        arguments: dict[str, Any] = make()
        for key in arguments.keys() & {"constraints", "terminal_constraints"}:
            arguments[key] = [Constraint(**own) for own in arguments[key]]
        yield name, Problem(**arguments), best


def compare(cases: Iterator[Case]) -> None:
    print_row(["problem", *COMPARED], header=True)
    counts = np.zeros((3, len(COMPARED)), dtype=int)
    for name, problem, best in cases:
        results, near = _solve_by_each(problem, best)
        counts += [[r.success for r in results], near, [r.status == "infeasible" for r in results]]
        print_row([name, *(_cell(r, close) for r, close in zip(results, near, strict=True))])
    for label, row in zip(("converged", "within 0.1% of the best", "called infeasible"), counts, strict=True):
        print_row([label, *row])


def _solve_by_each(problem: Problem, best: float | None = None) -> tuple[list[Result], list[bool]]:
    """The results, and which are near the best cost. Without one, the least that a driver converges to stands in."""
    results = [solve(problem, time_limit=TIME_LIMIT, **choice) for choice in COMPARED.values()]
    best = min((r.cost for r in results if r.success), default=0.0) if best is None else best
    return results, [r.success and r.cost <= best + NEAR * abs(best) + 1e-9 for r in results]


def _cell(result: Result, near: bool) -> str:
    return f"{result.iterations}{'' if near else f' (at {result.cost:.6g})'}" if result.success else result.status


def _collection() -> Iterator[Problem]:
    return (make_problem(name, **arguments) for name, arguments in COLLECTION.values())


def units(seeds: int = 5) -> None:
    """The collection with each state, control and constraint, and the cost, in a unit from 1e-6 to 1e6."""
    print_row(["plugin", "runs", "right", "within 1.5 times the iterations", "worst ratio"], header=True)
    for plugin, choice in COMPARED.items():
        right, ratios = 0, []
        for problem in _collection():
            plain = solve(problem, **choice)
            for changed, unit in (in_other_units(problem, seed) for seed in range(seeds)):
                result = solve(changed, time_limit=TIME_LIMIT, **choice)
                right += result.success and abs(result.cost / unit - plain.cost) <= 1e-5 * abs(plain.cost)
                ratios.append(result.iterations / plain.iterations)
        print_row([plugin, len(ratios), right, sum(ratio <= 1.5 for ratio in ratios), f"{max(ratios):.2f}"])


def warm() -> None:
    """The collection from a moved x0: iterations from the earlier result, over those from the guess."""
    print_row(["plugin", "x0 moved by", "geometric mean", "worst"], header=True)
    for plugin, choice in COMPARED.items():
        solvers = [(solver := Solver(problem, **choice), problem, solver.solve()) for problem in _collection()]
        for share in (1e-3, 0.03, 0.2):
            ratios = []
            for solver, problem, earlier in solvers:
                shift = share * np.abs(earlier.x).max(axis=0) * np.random.default_rng(1).uniform(-1, 1, problem.nx)
                moved = np.clip(earlier.x[0] + shift, problem.x_bounds[0][1], problem.x_bounds[1][1])
                x0 = [None if own is None else value for own, value in zip(problem.x0, moved, strict=True)]
                if (cold := solver.solve(x0=x0, iterations=200)).success:
                    ratios.append(max(solver.solve(x0=x0, guess=earlier).iterations, 1) / cold.iterations)
            print_row([plugin, f"{share:.1%}", f"{np.exp(np.log(ratios).mean()):.2f}", f"{max(ratios):.2f}"])


def families(count: int = 1000) -> None:
    """Lists the convex problems that a driver fails on, or ends above the others on."""
    print_row(["problem", *COMPARED], header=True)
    outcomes = []
    for seed in range(count):
        problem, label = convex_problem(seed)
        results, near = _solve_by_each(problem)
        outcomes.append([[r.success for r in results], near, [r.iterations for r in results]])
        if not all(near):
            print_row([f"{seed}: {label}", *map(_cell, results, near)])
    converged, right, iterations = np.moveaxis(outcomes, 1, 0)
    print_row(["converged", *converged.sum(axis=0)])
    print_row(["within 0.1% of the best", *right.sum(axis=0)])
    print_row(["mean iterations", *iterations.mean(axis=0).round(1)])


PARTS: dict[str, Callable[[], None]] = {"everyday": everyday, "units": units, "warm": warm, "families": families}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all), or {listed.__doc__}")
parser.add_argument("--compare", choices=PLUGINS, default="nlp", help="the kind of plugin (default: nlp)")
options = parser.parse_args()
COMPARED |= {name: {options.compare: name} for name in PLUGINS[options.compare]}
warnings.simplefilter("ignore", InputWarning)
for part in options.parts or PARTS:
    if part not in PARTS and ":" not in part:
        parser.error(f"there is no part {part!r}")
    print(f"\n## {part}\n", flush=True)
    PARTS[part]() if part in PARTS else compare(listed(part))
