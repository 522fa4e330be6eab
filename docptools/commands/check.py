"""docp check"""

import argparse

from docpcore.tool import read_pipeline_file, working

from ..cli import NOT_SOLVED, SOLVED
from ..comparison import compare
from .terminal import output_diverted, print_json, print_table, read_overrides


def run(arguments: argparse.Namespace) -> int:
    with output_diverted(), working("Comparing"):
        problem, choices = read_pipeline_file(arguments.file, read_overrides(arguments.set))
        other, other_choices = read_pipeline_file(arguments.other) if arguments.other else (None, {})
        against = arguments.against or other_choices.get("diff")
        comparison = compare(problem, other, diff=choices.get("diff"), against=against, tolerance=arguments.tolerance)
    if arguments.json:
        differences = [difference._asdict() for difference in comparison.differences]
        print_json({"agree": comparison.agree, "compared": comparison.labels, "differences": differences})
    else:
        rows = [
            (d.quantity, f"{d.error:.1e}", f"{d.tolerance:.0e}", d.stage, d.entry, f"{d.first:.9g}", f"{d.second:.9g}")
            for d in comparison.differences
        ]
        print_table(("quantity", "difference", "allowed", "worst stage", "worst entry", *comparison.labels), rows)
        print(comparison)
    return SOLVED if comparison.agree else NOT_SOLVED
