"""The KKT check's share of a solve, on the collection: python benchmarks/check.py."""

import sys
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from docpcore import Solver, make_problem

sys.path.append(str(Path(__file__).parent / "peers"))
from races import COLLECTION
from timing import print_row


def least_time(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=30))


def share(solver: Solver) -> float:
    """The check is timed at the solution, where it has to do all of its work."""
    solve, run = least_time(solver.solve), solver._run
    return least_time(lambda: run._check.judge(run.tolerance, 0.0)) / solve


print_row(["problem", "the check's share"], header=True)
shares = []
for label, (name, arguments) in COLLECTION.items():
    shares.append(share(Solver(make_problem(name, **arguments))))
    print_row([label, f"{shares[-1]:.1%}"])
print_row(["mean", f"{np.mean(shares):.1%}"])
