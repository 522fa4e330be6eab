"""The throughput of solve_many on one worker and on two, with long solves."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from time import perf_counter

from docpcore import make_problem
from docptools import solve_many

problem = make_problem("zambezi", variant="zambezi11", horizon=2000)
scenarios = [{"x0": [30 + i, *problem.x0[1:]]} for i in range(24)]
solve_many(problem, scenarios[:1], nlp="powell", matrix="superlu", max_iterations=1)
times = []
for workers in (1, 2):
    started = perf_counter()
    results = solve_many(problem, scenarios, workers=workers, nlp="powell", matrix="superlu")
    times.append(perf_counter() - started)
    solved, solving = sum(result.success for result in results), sum(result.time for result in results)
    print(
        f"{workers} worker(s): {solved} solved in {times[-1]:.1f} s, busy for {solving / workers / times[-1]:.0%} of it"
    )
print(f"{times[0] / times[1]:.2f} times the throughput")
