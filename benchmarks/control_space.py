"""Print a Markdown table of each control-space method on the problems that suit it.

python benchmarks/control_space.py [--repeats 5] [--time-limit 5] [--only dtoc5]
"""

import argparse
from typing import Any

from docpcore import DocpError, Result, Solver, make_problem

Method = dict[str, Any]

WITH_BOUNDS: list[Method] = [
    {"name": "ddp"},
    {"name": "ddp", "gauss_newton": True},
    *({"name": "pdmin", "direction": direction} for direction in ("lbfgs", "polak_ribiere", "steepest")),
]
UNCONSTRAINED: list[Method] = [
    {"name": "gradient"},
    *({"name": "cg", "rule": rule} for rule in ("polak_ribiere", "fletcher_reeves", "hessian")),
    {"name": "variable_metric"},
    {"name": "newton"},
    {"name": "stagewise_newton"},
    *WITH_BOUNDS[:2],
]
PENALTY: list[Method] = [
    {"name": "penalty", "inner": inner}
    for inner in ("ddp", "stagewise_newton", "newton", "pdmin", "variable_metric", "cg", "gradient")
]
CASES: list[tuple[str, dict[str, Any], list[Method]]] = [
    ("dtoc3", {}, UNCONSTRAINED),
    ("dtoc5", {}, UNCONSTRAINED),
    ("dtoc5", {"horizon": 10_000}, UNCONSTRAINED),
    ("dtoc6", {}, UNCONSTRAINED),
    ("unicycle", {}, UNCONSTRAINED),
    ("cart_pole", {"form": "unconstrained"}, UNCONSTRAINED),
    ("dtoc5", {"boxed": True}, WITH_BOUNDS),
    ("cart_pole", {"form": "mpc"}, WITH_BOUNDS),
    ("bryson_denham", {}, PENALTY),
    ("zambezi", {"variant": "zambezi8", "horizon": 12}, PENALTY),
]


def label(name: str, options: dict[str, Any]) -> str:
    return ", ".join([name, *(f"{key}={value}" for key, value in options.items() if key != "name")])


def fastest(solver: Solver, repeats: int) -> Result:
    """The best of some solves, after one that loads the code. A failure is not repeated."""
    solver.solve()
    first = solver.solve()
    others = [solver.solve() for _ in range(repeats - 1 if first.success else 0)]
    return min([first, *others], key=lambda result: result.time)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5, help="solves of which the fastest counts")
    parser.add_argument("--time-limit", type=float, default=5.0, help="seconds for one solve")
    parser.add_argument("--only", choices=sorted({name for name, _, _ in CASES}), help="one problem")
    arguments = parser.parse_args()
    print("| problem | method | status | iterations | evaluations | ms | cost |")
    print("| --- | --- | --- | ---: | ---: | ---: | ---: |")
    for name, options, methods in CASES:
        if arguments.only not in (None, name):
            continue
        try:
            problem = make_problem(name, **options)
        except DocpError as error:
            print(f"| {label(name, options)} | | skipped: {error} | | | | |")
            continue
        for method in methods:
            r = fastest(Solver(problem, nlp=method, time_limit=arguments.time_limit), arguments.repeats)
            names = f"{label(name, options)} | {label(method['name'], method)}"
            figures = f"{r.iterations} | {r.evaluations} | {1e3 * r.time:.2f} | {r.cost:.9g}"
            print(f"| {names} | {r.status} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
