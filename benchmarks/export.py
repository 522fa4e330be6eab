"""Exported C: the sizes of its code and memory, and its control step beside the native one.

python benchmarks/export.py [sizes] [steps]
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from docpcore import make_problem
from docptools import Controller, export_c

PROBLEMS: dict[str, dict[str, Any]] = {"cart_pole": {"form": "mpc"}, "quadrotor": {}}
CONTROLLERS: dict[str, dict[str, Any]] = {"barrier": {}, "powell": {"nlp": "powell"}}
TARGETS = {"x86-64 -O2": ["gcc", "-O2"], "ARM -Os": ["arm-linux-gnueabihf-gcc", "-Os"]}
STEPS, ROUNDS, NOISE = 100, 7, 0.002


def output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True).stdout


def print_row(*cells: object, header: bool = False) -> None:
    print(f"| {' | '.join(map(str, cells))} |" + ("\n|" + " --- |" * len(cells)) * header, flush=True)


def sizes(folder: Path) -> None:
    """Code is text and constant data, without libm."""
    print_row(
        "problem",
        "states, controls, stages",
        "workspace kB",
        *(f"code kB, {target}" for target in TARGETS),
        header=True,
    )
    for name, options in PROBLEMS.items():
        problem = make_problem(name, **options)
        export, totals = export_c(Controller(problem), folder), []
        for compiler in TARGETS.values():
            output(
                *compiler,
                "-std=c99",
                "-Wall",
                "-Wextra",
                "-r",
                "-nostdlib",
                *folder.glob("docp_*.c"),
                "-o",
                folder / "all.o",
            )
            totals.append(int(output("size", folder / "all.o").splitlines()[1].split()[3]))
        print_row(
            name,
            f"{problem.nx}, {problem.nu}, {problem.horizon}",
            *(round(size / 1000) for size in (export.workspace_bytes, *totals)),
        )


def native_loop(controller: Controller) -> tuple[np.ndarray, ...]:
    """The states and controls of a closed loop; and each step's least seconds, in the solve and in all."""
    problem = controller.solver.problem
    noise = NOISE * np.random.default_rng(0).normal(size=(STEPS, problem.nx))
    x, u, seconds = np.zeros((STEPS + 1, problem.nx)), np.zeros((STEPS, problem.nu)), np.zeros((2, ROUNDS, STEPS))
    x[0] = problem.x0
    for turn in range(ROUNDS):
        controller.reset()
        for k in range(STEPS):
            started = perf_counter()
            u[k], result, _ = controller.step(x[k])
            seconds[:, turn, k] = result.time, perf_counter() - started
            if turn == 0:
                x[k + 1] = problem.simulate(np.tile(u[k], (problem.horizon, 1)), x0=x[k]).x[1] + noise[k]
    return x[:-1], u, *seconds.min(axis=1)


def steps(folder: Path) -> None:
    """C is given the states of the native loop. Times are medians over the steps after the first."""
    heads = (
        "native solve µs",
        "Controller.step µs",
        "C step µs",
        "C / native solve",
        "largest difference in u",
        "stack kB",
    )
    print_row("problem", "controller", *heads, header=True)
    for name, options in PROBLEMS.items():
        for label, choices in CONTROLLERS.items():
            for real_time in (False, True):
                controller = Controller(make_problem(name, **options), real_time=real_time, **choices)
                export_c(controller, folder)
                with np.errstate(all="ignore"):
                    x, u, in_solve, in_all = native_loop(controller)
                x.tofile(folder / "states")
                *lines, stack = output(build(folder), folder / "states", STEPS, ROUNDS).splitlines()
                table = np.loadtxt(lines)
                native, whole, in_c = (1e6 * np.median(own[1:]) for own in (in_solve, in_all, table[:, 0]))
                figures = f"{native:.1f}", f"{whole:.1f}", f"{in_c:.1f}", f"{in_c / native:.2f}"
                difference = np.abs(table[:, 1:] - u).max()
                print_row(
                    name, label + ", real time" * real_time, *figures, f"{difference:.0e}", f"{int(stack) / 1e3:.0f}"
                )


def build(folder: Path) -> Path:
    """An object is named for its source's first line, which is a checksum, so each is compiled once."""
    compiler, objects = ["gcc", "-O3", "-march=native"], []
    for source in folder.glob("docp_*.c"):
        objects.append(folder / f"{source.read_text(encoding='utf-8').split()[6]}.o")
        if not objects[-1].exists():
            output(*compiler, "-c", source, "-o", objects[-1])
    main = Path(__file__).with_name("export_steps.c")
    output(*compiler, f"-I{folder}", main, *objects, "-lm", "-pthread", "-o", folder / "steps")
    return folder / "steps"


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sizes", "steps"):
        with tempfile.TemporaryDirectory() as temporary:
            {"sizes": sizes, "steps": steps}[part](Path(temporary))
