"""The rate of the Riccati factorisation on dense stages, beside the core's peak; and the time of a whole iteration."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

sys.path.insert(0, str(Path(__file__).parent / "peers"))

import numpy as np
from rivals import linear_mpc
from timing import print_row

from docpcore import Solver
from docpcore.native import kernel
from docpcore.plugin import Array
from docpnative.simd import _LARGE_TILES, WIDTH, _at, _sum

STATES, SECONDS, PASSES = (8, 24, 60, 120, 200), 1.5, 100_000
SUMS = 12 if _LARGE_TILES else 6  # as many as the registers hold, and enough to hide the latency


@kernel
def multiply_add(start: Array, passes: int) -> float:
    x, a, b, c, d, e, f = (
        _at(start, 0),
        _at(start, 1),
        _at(start, 2),
        _at(start, 3),
        _at(start, 4),
        _at(start, 5),
        _at(start, 6),
    )
    g, h, i, j, k, m = _at(start, 7), _at(start, 8), _at(start, 9), _at(start, 10), _at(start, 11), _at(start, 12)
    for _ in range(passes):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        if _LARGE_TILES:
            g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    return _sum(a + b + c + d + e + f + g + h + i + j + k + m)


def least_time(function: Callable[[], object]) -> float:
    least, end = np.inf, perf_counter() + SECONDS
    while (started := perf_counter()) < end:
        function()
        least = min(least, perf_counter() - started)
    return least


def main() -> None:
    start = np.linspace(0.1, 0.9, 12 + WIDTH)
    peak = 2 * WIDTH * SUMS * PASSES / least_time(lambda: multiply_add(start, PASSES))
    print(f"The core's peak is {peak / 1e9:.0f} GFLOP/s.\n")
    columns = "states", "factorisation, µs a stage", "GFLOP/s", "of the peak", "solve, µs a stage and iteration"
    print_row(columns, header=True)
    for nx in STATES:
        problem = linear_mpc(nx)
        solver, nu, nz = Solver(problem), problem.nu, nx + problem.nu
        result = solver.solve()
        assert result.success, result.message
        whole = least_time(solver.solve) / problem.horizon / result.iterations
        factor = least_time(solver._method._newton.factorization.factor) / problem.horizon
        rate = (2 * nx * nx * nz + nx * nz * nz + nu * nz * nz) / factor  # VA, half of AᵀVA, and the elimination
        print_row([nx, f"{1e6 * factor:.1f}", f"{rate / 1e9:.0f}", f"{rate / peak:.0%}", f"{1e6 * whole:.1f}"])


if __name__ == "__main__":
    main()
