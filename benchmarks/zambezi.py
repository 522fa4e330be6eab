"""Solve the 244 Zambezi runs with each pipeline, and count those that reach IPOPT's optimum.

    python benchmarks/zambezi.py 'nlp="powell", hessian="sr1"' 'nlp="barrier"'

The problems have several local minima, so a converged run may also end above or below that optimum.
"""

import argparse
import tomllib
from collections import defaultdict
from pathlib import Path

from docpcore import solve
from docptools.study.definition import read_study

SWAPS = [f'hessian="{name}"' for name in ("exact", "bfgs", "sr1", "gerschgorin", "gangster")]
SWAPS += [f'qp="{name}"' for name in ("gondzio", "franke", "active_set")]
SWAPS += [f'matrix="{name}"' for name in ("qdldl", "superlu")]
PIPELINES = [f'nlp="{name}"' for name in ("barrier", "schittkowski", "ipopt")] + [
    f'nlp="powell", {swap}' for swap in SWAPS
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pipelines", nargs="*", default=PIPELINES, help="the keys of a [solver] table, on one line")
    parser.add_argument("--list", action="store_true", help="name each run that is not right")
    arguments = parser.parse_args()
    cases = read_study(Path(__file__).parents[1] / "studies" / "drivers.toml").cases
    print(
        "| pipeline | right | lower minimum | higher minimum | not converged | mean iterations | mean ms |\n"
        + "| --- " * 7
        + "|"
    )
    for text in arguments.pipelines:
        outcomes, results = defaultdict(list), []
        for case in cases:
            results.append(result := solve(case.problem, **tomllib.loads(f"solver = {{ {text} }}")["solver"]))
            excess = (result.cost - case.reference) / max(1.0, abs(case.reference))
            kind = "right" if abs(excess) <= 1e-6 else "lower" if excess < 0 else "higher"
            good = result.success and result.residuals.violation <= 1e-6
            outcomes[kind if good else "failed"].append(f"{case.label}: {result.status}, {excess:+.0e}")
            result.history.clear()
        counts = " | ".join(str(len(outcomes[kind])) for kind in ("right", "lower", "higher", "failed"))
        iterations, time = (sum(getattr(r, name) for r in results) / len(results) for name in ("iterations", "time"))
        print(f"| `{text}` | {counts} | {iterations:.1f} | {1e3 * time:.0f} |", flush=True)
        for kind in ("lower", "higher", "failed") if arguments.list else ():
            print("\n".join(outcomes[kind]), end="\n" if outcomes[kind] else "")


if __name__ == "__main__":
    main()
