"""docp solve"""

import argparse
import os
import sys
from pathlib import Path

from docpcore import FileError, Iteration, Result, Solver, load
from docpcore.plugin import add_hooks, hookimpl, remove_hooks
from docpcore.tool import format_iteration, tables_read, working

from ..cli import INTERRUPTED, NOT_SOLVED, SOLVED
from ..outputs import check_picture_path, check_writable, result_files, save_result
from .terminal import output_diverted, print_json, read_overrides

# Where an interrupted solve is saved if no --out was given.
_RESCUE = Path("docp-interrupted")


class _IterationTable:
    @hookimpl
    def docp_iteration(self, iteration: Iteration) -> None:
        print(format_iteration(iteration), file=sys.stderr, flush=True)


def run(arguments: argparse.Namespace) -> int:
    out = None if arguments.out is None else Path(os.path.expanduser(arguments.out))
    for path in [] if out is None else result_files(out):
        check_writable(path)
    if arguments.plot is not None:
        check_picture_path(arguments.plot)
    on_terminal = sys.stderr.isatty()
    with output_diverted(arguments.json), working("Reading the problem and setting up its solver") as reword:
        with tables_read() as data_files:
            solver = load(arguments.file, read_overrides(arguments.set))
        if out is not None and out.is_file() and any(path.is_file() and out.samefile(path) for path in data_files):
            raise FileError(f"{out}: holds the problem's data, which the plan would replace. Give --out another name.")
        reword("Solving")
        result, interrupted = _solve(solver, show=on_terminal and not solver.verbose)
    saved = out or (_RESCUE if interrupted else None)
    try:
        if saved is not None:
            with working("Saving"), output_diverted(arguments.json):
                save_result(result, saved)
    finally:
        _print(result, as_json=arguments.json)
    if saved is not None:
        print(f"Saved {', '.join(map(str, result_files(saved)))}.", file=sys.stderr)
    if arguments.plot is not None and not interrupted:
        with working("Drawing"), output_diverted(arguments.json):
            from ..plots import plot_result

            plot_result(result, path=arguments.plot)
        print(f"The picture is in {arguments.plot}.", file=sys.stderr)
    return INTERRUPTED if interrupted else SOLVED if result.success else NOT_SOLVED


def _print(result: Result, *, as_json: bool) -> None:
    if as_json:
        print_json(result.summary())
        return
    with working("Working out the outputs"):
        text = str(result)
    print(text)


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
