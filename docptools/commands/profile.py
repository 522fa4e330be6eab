"""docp profile"""

import argparse
import re
import sys
from pathlib import Path

from docpcore.tool import working

from ..cli import SOLVED
from ..plots import save_figure
from ..study.profiles import STANDING_HEADER
from ..study.result_tables import read_profile
from .terminal import print_json, print_table


def run(arguments: argparse.Namespace) -> int:
    profile = read_profile(
        arguments.file,
        arguments.metric,
        where=arguments.where,
        only=arguments.only,
        problem_columns=arguments.problem_column,
        solver_column=arguments.solver_column,
    )
    table, word = Path(arguments.file), re.sub(r"\W+", "_", profile.metric)[:40]
    picture = arguments.out or table.with_name(f"{table.stem}-{word}.png")
    with working("Drawing"):
        save_figure(profile.figure(), picture)
    if arguments.json:
        print_json({"metric": profile.metric, "solvers": [standing._asdict() for standing in profile.standings()]})
    else:
        print_table(STANDING_HEADER, (standing.cells() for standing in profile.standings()), f"by {profile.metric}")
    print(f"The profile is in {picture}.", file=sys.stderr)
    return SOLVED
