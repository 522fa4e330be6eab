"""Time our pipelines beside the peers on one problem: same process, same start, same tolerance."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

from peer_solvers import Peer

from docpcore import Problem, Solver

# Each peer runs at each of these settings, and its best counts.
PEER_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "ipopt": [{"mu_strategy": "adaptive"}, {"mu_strategy": "monotone"}],
    "fatrop": [{"mu_init": 0.1}, {"mu_init": 100.0}],
}
PIPELINES: dict[str, dict[str, Any]] = {"default": {}, "powell": {"nlp": "powell"}}


@dataclass
class Timing:
    setup: float
    time: float = math.inf  # of the whole call; infinite if it failed
    own_time: float = math.inf  # without function evaluations, for a peer
    iterations: int = 0
    cost: float = math.nan


class Race:
    """Every solver set up for one problem."""

    def __init__(self, problem: Problem, pipelines: dict[str, dict[str, Any]] = PIPELINES) -> None:
        self._entrants: list[tuple[str, float, Callable[..., Any]]] = []
        for name, choices in pipelines.items():
            started = perf_counter()
            solver = Solver(problem, **choices)
            self._entrants.append((name, perf_counter() - started, solver.solve))
        for name, settings in PEER_SETTINGS.items():
            for options in settings:
                peer = Peer(problem, name, options=options)
                self._entrants.append((name, peer.setup_time, peer.solve))

    def run(self, rounds: int, guess: Any = None) -> dict[str, Timing]:
        """The best of some rounds. The solvers take turns, so that a noisy spell hits all."""
        best = {name: Timing(setup) for name, setup, _ in self._entrants}
        for _ in range(rounds):
            for name, setup, solve in self._entrants:
                for _ in range(2):  # the first fills the CPU's caches
                    started = perf_counter()
                    result = solve(guess=guess)
                    time = result.time if name in PEER_SETTINGS else perf_counter() - started
                if result.success and time < best[name].time:
                    own = time - getattr(result, "evaluation_time", 0.0)
                    best[name] = Timing(setup, time, own, result.iterations, result.cost)
        return best


def speedup(timings: dict[str, Timing], ours: str, field: str = "time") -> float:
    """Against the faster peer."""
    return min(getattr(timings[name], field) for name in PEER_SETTINGS) / timings[ours].time


def same_cost(cost: float, reference: float, tolerance: float = 1e-6) -> bool:
    return abs(cost - reference) <= tolerance * max(1.0, abs(reference))


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) if value else -math.inf for value in values]
    return math.exp(sum(logs) / len(logs))


def peak_megabytes() -> float:
    """Of this process alone, on Linux: getrusage would count its parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def print_row(cells: Sequence[object], *, header: bool = False) -> None:
    print(
        "| " + " | ".join(map(str, cells)) + " |" + ("\n" + "| --- " * len(cells) + "|" if header else ""), flush=True
    )
