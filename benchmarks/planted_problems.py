"""Solve random problems with a planted KKT point, and check each result independently."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from planted import fault, planted

from docpcore import solve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("drivers", nargs="*", default=["barrier", "powell", "schittkowski"])
parser.add_argument("--count", type=int, default=10_000)
arguments = parser.parse_args()
print("| driver | convex solved | others solved | success at a wrong point |\n| --- | --- | --- | --- |")
for driver in arguments.drivers:
    tried, solved, wrong = Counter(), Counter(), 0
    for seed in range(arguments.count):
        case = planted(seed)
        result = solve(case.problem, nlp=driver)
        tried[case.convex] += 1
        solved[case.convex] += result.success
        if text := fault(case, result):
            wrong += result.success
            print(f"{driver}, seed {seed}: {text}", file=sys.stderr)
    print(f"| `{driver}` | {solved[True]} of {tried[True]} | {solved[False]} of {tried[False]} | {wrong} |", flush=True)
