"""docp bench"""

import argparse
import contextlib
import sys

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ..cli import SOLVED
from ..study.profiles import STANDING_HEADER
from ..study.result_tables import read_profile
from ..study.runner import run_study
from .terminal import print_table


def run(arguments: argparse.Namespace) -> int:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=Console(stderr=True), refresh_per_second=2)
    try:
        with bar if sys.stderr.isatty() else contextlib.nullcontext():  # rich 13 ends even a disabled bar with a line
            task = bar.add_task("runs", total=None)
            results = run_study(
                arguments.file,
                arguments.out,
                workers=arguments.workers,
                scheduler=arguments.scheduler,
                progress=lambda done, total: bar.update(task, completed=done, total=total),
            )
    except KeyboardInterrupt:
        print("The finished runs are saved. The same command resumes the study.", file=sys.stderr)
        raise
    print_table(STANDING_HEADER, (standing.cells() for standing in read_profile(results).standings()), "by time")
    print(f"The rows are in {results}, and the report in {results.with_name('report.html')}.")
    return SOLVED
