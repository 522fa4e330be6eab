"""The `docp` command: its arguments, and the exit status for each kind of ending."""

import argparse
import contextlib
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"docpcore {version('docpcore')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="docp",
        description="Solve discrete-time optimal control problems.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    solve = command("solve", "solve the problem of a pipeline file, or a registered one such as zambezi")
    check = command("check", "compare two derivative back ends, or two problems, over the whole horizon")
    export = command("export", "write the solver of a pipeline file as plain C, with a control step")
    for own in (solve, check, export):
        own.add_argument(
            "file",
            help="a pipeline file (TOML), whose `model` is run as Python code; its folder; or the name of a problem",
        )
        own.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key: solver.qp=franke"
        )
    solve.add_argument(
        "--out",
        metavar="PLACE",
        help="a table, .csv or .xlsx; or a folder for plan.csv, trajectory.csv and result.json",
    )
    solve.add_argument("--plot", metavar="FILE", help="draw the plan: .png, .svg or .pdf")
    check.add_argument("other", nargs="?", help="a second pipeline file, whose problem should be the same")
    check.add_argument("--against", metavar="DIFF", help="the second back end (default: fd; or the other file's)")
    check.add_argument("--tolerance", type=float, help="largest relative difference that passes")
    export.add_argument("--out", metavar="DIR", required=True, help="the folder for the C files")
    export.add_argument("--name", default="docp", help="what begins each C name and file name (default: docp)")
    export.add_argument("--real-time", action="store_true", help="a control step after the first is one iteration")

    new = command("new", "write a starter project that runs")
    new.add_argument("template", help="reservoir: a plan from a workbook; or mpc: a controller in a closed loop")
    new.add_argument("folder", help="where to write it; no file is overwritten")

    plugins = command("plugins", "list the plugins, and why any is not available")
    plugins.add_argument("name", nargs="?", help="a plugin or a kind, to show with its options")

    bench = command("bench", "run a study: problems × pipelines; the same command resumes it")
    bench.add_argument("file", help="a study file (TOML)")
    bench.add_argument("--out", metavar="DIR", required=True, help="for results.csv, study.json and report.html")
    where = bench.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="local worker processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster")

    profile = command("profile", "draw Dolan–Moré performance profiles from a table of results")
    profile.add_argument("file", help="a CSV file or a workbook: a study's results.csv, or your own")
    profile.add_argument("--metric", help="the column to compare; less is better (default: time)")
    profile.add_argument("--out", "--plot", metavar="FILE", help=".png, .svg or .pdf (default: beside the table)")
    profile.add_argument("--where", action="append", default=[], metavar="TEST", help="keep rows: 'horizon>=216'")
    profile.add_argument("--only", action="append", default=[], metavar="SOLVER", help="compare only these")
    profile.add_argument("--problem-column", action="append", metavar="NAME", help="what tells problems apart")
    profile.add_argument("--solver-column", metavar="NAME", help="what tells solvers apart")
    for own in (solve, check, plugins, profile):
        own.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # On Windows a pipe or a file takes the local code page, which may lack a name's letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        print("docp: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `docp plugins | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_SOLVED


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning about the input once, as a line without Python's file name and source."""
    from docpcore import InputWarning

    said: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *rest, **named)
        elif str(message) not in said:
            said.add(str(message))
            print(f"docp: warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _run(arguments: argparse.Namespace) -> int:
    from docpcore import DocpError

    from .commands.terminal import notices

    try:
        with notices(), _plain_warnings():
            return importlib.import_module(f"docptools.commands.{arguments.command}").run(arguments)
    except DocpError as error:
        print(f"docp: error: {error}", file=sys.stderr)
    except MemoryError as error:
        print(f"docp: error: out of memory: {error}. Use fewer stages, states or controls.", file=sys.stderr)
    except BrokenPipeError:
        raise
    except Exception:  # from a model file or a plugin, whose author needs the traceback
        traceback.print_exc()
    return BAD_INPUT
