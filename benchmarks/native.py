"""What compiling costs, and what a solve in one native call gains. Each figure comes from a fresh process."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from docpcore import Problem, Solver, solve

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = int(os.environ.get("ROUNDS", 3))  # the best counts
INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # pip leaves bytecode; in a checkout, the first round writes it
SOLVES, SCENARIOS = 200, 4000


def readme_example() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]


def run(arguments: list[str], cache: str) -> tuple[float, str]:
    """The wall time and the output. The path is empty, so no C compiler can be found."""
    environment, started = os.environ | {"DOCP_CACHE_DIR": cache, "PATH": "", **INSTALLED}, perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], env=environment, cwd=ROOT, text=True)
    return perf_counter() - started, output


def start_times(arguments: list[str]) -> tuple[float, float]:
    """With an empty cache, and with the one that this leaves."""
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            times.append([run(arguments, cache)[0], run(arguments, cache)[0]])
    cold, warm = zip(*times, strict=True)
    return min(cold), min(warm)


def pendulum() -> Problem:
    """The README's swing-up: two states and N = 100."""
    return Problem(
        horizon=100,
        x0=[0, 0],
        x_final=[np.pi, 0],
        nu=1,
        dynamics=lambda x, u: x + 0.05 * np.array([x[1], u[0] - np.sin(x[0])]),
        stage_cost=lambda x, u: 0.05 * u[0] ** 2,
        u_bounds=(-1.5, 1.5),
    )


def late_compilations() -> int:
    """With an empty cache: a solve, a warm start, and an infeasible case that needs restoration and other starts."""
    from docpnative import compiling

    records: list[logging.LogRecord] = []
    handler, log, count = logging.Handler(), logging.getLogger("docp"), 0
    handler.emit = records.append
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    for nlp in ("barrier", "powell"):
        solver = Solver(pendulum(), nlp=nlp)
        before = len(records) + len(compiling._units)
        assert solver.solve(guess=solver.solve(), shift=1).success
        assert not solver.solve(u_bounds=(-0.01, 0.01)).success
        count += len(records) + len(compiling._units) - before
    return count


def native_share() -> float:
    """`Result.time` is read from the clock within the one call, so it is a lower bound on that call's time."""
    solver, rounds = Solver(pendulum()), []
    for _ in range(ROUNDS):
        started = perf_counter()
        results = [solver.solve() for _ in range(SOLVES)]
        rounds.append((perf_counter() - started, sum(result.time for result in results)))
    whole, native = min(rounds)
    return native / whole


def thread_gain() -> float:
    from docptools import solve_many

    problem, times = pendulum(), {1: [], 2: []}
    scenarios = [{"x0": [0.2 * i / SCENARIOS, 0.0]} for i in range(SCENARIOS)]
    solve_many(problem, scenarios[:1])
    for threads in (1, 2) * ROUNDS:
        started = perf_counter()
        results = solve_many(problem, scenarios, threads=threads)
        times[threads].append(perf_counter() - started)
        assert all(result.success for result in results)
    return min(times[1]) / min(times[2])


def megabytes() -> float:
    import psutil

    assert solve(pendulum()).success
    return psutil.Process().memory_info().rss / 1e6


def main() -> None:
    readme = start_times(["-c", readme_example()])
    job = start_times(["-m", "docptools", "solve", "examples/zambezi.toml"])
    with tempfile.TemporaryDirectory() as cache:  # the first fills it
        late, share, gain, memory = (
            json.loads(run([__file__, measure.__name__], cache)[1])
            for measure in (late_compilations, native_share, thread_gain, megabytes)
        )
    rows = [
        ("the README's example: empty cache, full cache", "{:.1f} s, {:.1f} s".format(*readme)),
        ("`docp solve examples/zambezi.toml`: empty cache, full cache", "{:.1f} s, {:.1f} s".format(*job)),
        ("compilations after `Solver(...)` has returned", late),
        ("share of a solve in native code, two states and N = 100", f"{share:.0%}"),
        (f"`solve_many` of {SCENARIOS} such problems on two threads", f"{gain:.2f} times one"),
        ("memory after import and one such solve, full cache", f"{memory:.0f} MB"),
    ]
    print("| | measured |\n| --- | --- |", *(f"| {what} | {figure} |" for what, figure in rows), sep="\n")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(globals()[sys.argv[1]]()))
    else:
        main()
