"""Solve times and reliability on the problem collection."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from peer_solvers import Peer
from timing import PEER_SETTINGS, PIPELINES, Race, Timing, geometric_mean, print_row, same_cost, speedup

from docpcore import Problem, Solver, make_problem
from docpcore.plugin import Model
from docptools.study.definition import read_study

COLLECTION: dict[str, tuple[str, dict[str, Any]]] = {
    "zambezi12, N = 252": ("zambezi", {"variant": "zambezi12", "horizon": 252}),
    **{name: (name, {}) for name in ("cart_pole", "unicycle", "quadrotor", "hanging_chain")},
    **{f"mass_spring, {2 * masses} states": ("mass_spring", {"masses": masses}) for masses in (4, 15, 30)},
    **{name: (name, {}) for name in ("vehicle", "goddard", "sphere_pendulum")},
    **{name: (name, {}) for name in ("dtoc3", "dtoc5", "dtoc6", "bryson_denham", "minimum_time")},
}


def _cell(timing: Timing, cost: float) -> str:
    if timing.time == np.inf:
        return "failed"
    return f"{1e3 * timing.time:.3g} ({timing.iterations})" + ("" if same_cost(timing.cost, cost, 1e-5) else " †")


def problems() -> None:
    solvers = [*PIPELINES, *PEER_SETTINGS]
    columns = [f"{name}: ms (iterations)" for name in solvers]
    columns += ["peers without evaluations, ms", "set-up, s: default / peers", "default: times faster", "… than that"]
    print_row(["problem", *columns], header=True)
    ratios = {}
    for label, (name, arguments) in COLLECTION.items():
        t = Race(make_problem(name, **arguments)).run(5)
        ratios[label] = speedup(t, "default"), speedup(t, "default", "own_time"), speedup(t, "powell")
        own = " / ".join(f"{1e3 * t[name].own_time:.3g}" for name in PEER_SETTINGS)
        setup = " / ".join(f"{t[name].setup:.2f}" for name in ("default", *PEER_SETTINGS))
        cells = (_cell(t[name], t["default"].cost) for name in solvers)
        print_row([label, *cells, own, setup, *(f"{ratio:.1f}" for ratio in ratios[label][:2])])
    means = (geometric_mean(column) for column in zip(*list(ratios.values())[1:], strict=True))
    print("\n† another local minimum than the default's. Geometric means without Zambezi: ", end="")
    print("default {:.1f}, against the peers' own time {:.1f}, powell {:.1f}.".format(*means))


def zambezi() -> None:
    """Both starts of a problem share its set-up. A peer's time counts at any local minimum."""
    cases = read_study(Path(__file__).parents[2] / "studies" / "drivers.toml").cases
    runs: list[tuple[dict[str, Timing], float]] = []
    for starts in zip(cases[::2], cases[1::2], strict=True):
        race = Race(starts[0].problem)
        runs += [(race.run(1, {"u": case.problem.u_guess}), case.reference) for case in starts]
    print_row(["solver", "at IPOPT's optimum", "mean iterations", "times faster: mean", "least", "most"], header=True)
    for name in [*PIPELINES, *PEER_SETTINGS]:
        right = sum(same_cost(t[name].cost, reference) for t, reference in runs)
        ratios = [speedup(t, name) for t, _ in runs]
        figures = np.mean([t[name].iterations for t, _ in runs]), geometric_mean(ratios), min(ratios), max(ratios)
        print_row([name, f"{right} of {len(runs)}", *(f"{figure:.1f}" for figure in figures)])


def ddp() -> None:
    print_row(["problem", "ddp: ms (iterations)", "FATROP: ms (iterations)", "times faster"], header=True)
    for problem in (make_problem("cart_pole", form="unconstrained"), make_problem("unicycle")):
        t = Race(problem, {"ddp": {"nlp": "ddp"}}).run(10)
        cells = (_cell(t[name], t["ddp"].cost) for name in ("ddp", "fatrop"))
        print_row([problem.name, *cells, f"{t['fatrop'].time / t['ddp'].time:.1f}"])


def random_guess(problem: Problem, seed: int) -> dict[str, np.ndarray]:
    """Each entry moves from the problem's guess by up to max(1, its size), and stays within its bounds."""
    model = Model(problem)
    y, lower, upper = model.guess, model.lower[: model.guess.size], model.upper[: model.guess.size]
    reach = np.maximum(1.0, np.abs(y))
    y = np.random.default_rng(seed).uniform(np.maximum(lower, y - reach), np.minimum(upper, y + reach))
    return {"x": model.layout.states(y), "u": model.layout.controls(y)}


def reliability(count: int = 20) -> None:
    """How many random guesses lead to a KKT point. IPOPT counts at the better of its settings."""
    drivers, totals = ("barrier", "powell", "schittkowski"), defaultdict(int)
    print_row(["problem", *drivers, "IPOPT"], header=True)
    for label, (name, arguments) in COLLECTION.items():
        problem = make_problem(name, **arguments)
        guesses = [random_guess(problem, seed) for seed in range(count)]
        solvers = {driver: [Solver(problem, nlp=driver, max_iterations=1000, time_limit=5)] for driver in drivers}
        solvers["ipopt"] = [
            Peer(problem, "ipopt", options=options | {"max_iter": 1000}) for options in PEER_SETTINGS["ipopt"]
        ]
        counts = dict.fromkeys(solvers, 0)
        for key, settings in solvers.items():
            for solver in settings:
                if counts[key] < count:
                    counts[key] = max(counts[key], sum(solver.solve(guess=guess).success for guess in guesses))
            totals[key] += counts[key]
        print_row([label, *counts.values()])
    print_row([f"all {count * len(COLLECTION)}", *totals.values()])
