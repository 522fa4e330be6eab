"""docp export"""

import argparse
import shlex

from docpcore import DocpError, load

from ..cli import SOLVED
from ..control import Controller
from ..export.sources import export_c
from .terminal import read_overrides


def run(arguments: argparse.Namespace) -> int:
    solver = load(arguments.file, read_overrides(arguments.set))
    controller = Controller.from_solver(solver, real_time=arguments.real_time)
    try:
        export = export_c(controller, arguments.out, name=arguments.name)
    except DocpError as error:
        error.args = (f"{arguments.file}: {error}",)
        raise
    print(f"Wrote {', '.join(export.files)} in {export.folder}.")
    print(f"The workspace is {export.workspace_bytes:,} bytes. Next:\n")
    print(f"    cc -std=c99 -O2 {shlex.quote(str(export.folder))}/*.c -lm -o example && ./example")
    return SOLVED
