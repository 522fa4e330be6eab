"""docp solve"""

import argparse
import sys
from pathlib import Path
from typing import Any

from docpcore import Iteration, Result, Solver, load
from docpcore.plugin import add_hooks, hookimpl, remove_hooks
from docpcore.tool import format_iteration

from ..cli import INTERRUPTED, NOT_SOLVED, SOLVED
from ..outputs import check_picture_path, check_writable, save_result
from .terminal import output_diverted, print_json, read_overrides

# Where an interrupted solve is saved if no --out was given.
_RESCUE = Path("docp-interrupted")


class _IterationTable:
    @hookimpl
    def docp_iteration(self, iteration: Iteration) -> None:
        print(format_iteration(iteration), file=sys.stderr, flush=True)


def run(arguments: argparse.Namespace) -> int:
    out = None if arguments.out is None else Path(arguments.out)
    if out is not None:
        check_writable(out / "result.json")
        check_writable(out / "trajectory.csv")
    if arguments.plot is not None:
        check_picture_path(arguments.plot)
    with output_diverted(arguments.json):
        solver = load(arguments.file, read_overrides(arguments.set))
        result, interrupted = _solve(solver, show=sys.stderr.isatty() and not solver.verbose)
    if arguments.json:
        print_json(result.summary())
    else:
        print(_summary(solver, result))
    if out is not None or interrupted:
        save_result(result, out or _RESCUE)
        print(f"Saved trajectory.csv and result.json in {out or _RESCUE}.", file=sys.stderr)
    if arguments.plot is not None and not interrupted:
        from ..plots import plot_result

        plot_result(result, solver.problem, arguments.plot)
    return INTERRUPTED if interrupted else SOLVED if result.success else NOT_SOLVED


def _solve(solver: Solver, *, show: bool) -> tuple[Result, bool]:
    table = _IterationTable()
    if show:
        add_hooks(table)
    try:
        return solver.solve(), False
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            raise
        return interrupt.result, True
    finally:
        if show:
            remove_hooks(table)


def _summary(solver: Solver, result: Result) -> str:
    problem, residuals = solver.problem, result.residuals
    parts: dict[str, Any] = {kind: part["name"] for kind, part in result.pipeline.items() if isinstance(part, dict)}
    lines = {
        "problem": f"{problem.name or 'unnamed'}: N = {problem.horizon}, nx = {problem.nx}, nu = {problem.nu}",
        "pipeline": ", ".join(f"{kind} {name}" for kind, name in parts.items()),
        "status": f"{result.status}. {result.message}",
        "cost": f"{result.cost:.10g}",
        "iterations": f"{result.iterations}" + (f", with {result.qp_iterations} in QPs" if "qp" in parts else ""),
        "residuals": f"violation {residuals.violation:.1e}, stationarity {residuals.stationarity:.1e}, "
        f"complementarity {residuals.complementarity:.1e}",
        "time": f"{result.time:.3g} s, after {result.setup_time:.3g} s of set-up",
    }
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items())
