"""A controller's warm step on the cart-pole, beside the peers warm-started in the same loop."""

from time import perf_counter
from typing import Any

import numpy as np
from peer_solvers import Peer
from timing import peak_megabytes, print_row

from docpcore import make_problem
from docpcore.plugin import Model
from docptools import Controller, closed_loop

_NOISE = np.array([0.002, 0.002, 0.02, 0.02])  # added to the state at each sample
CONTROLLERS: dict[str, dict[str, Any]] = {
    "default, converged": {},
    "powell, converged": {"nlp": "powell"},
    "default, real-time iteration": {"real_time": True},
    "powell, real-time iteration": {"nlp": "powell", "real_time": True},
}


def run(steps: int = 150, rounds: int = 5) -> None:
    """Swing up and hold. Each step's time is its least over the rounds, which repeat the same run."""
    problem = make_problem("cart_pole", form="mpc")
    model = Model(problem)
    data = model.arguments(model.guess, 0)[2]
    one_step = problem.replace(horizon=1, x_guess=None)
    noise = _NOISE * np.random.default_rng(0).normal(size=(steps, 4))
    controllers = {name: Controller(problem, **choices) for name, choices in CONTROLLERS.items()}
    peers = {name: Peer(problem, name, warm_start=True) for name in ("fatrop", "ipopt")}
    best: dict[str, tuple[Any, ...]] = {}
    for _ in range(rounds):
        for name in [*controllers, *peers]:
            x, times, iterations, cost = np.zeros(4), [], [], 0.0
            if name in controllers:
                controllers[name].reset()
            for k in range(steps):
                if name in controllers:
                    started = perf_counter()
                    u, result, _ = controllers[name].step(x)
                    times.append(perf_counter() - started)
                else:
                    result = peers[name].solve(x0=x, guess={} if k == 0 else None)
                    u = result.u[0]
                    times.append(result.time)
                iterations.append(result.iterations)
                cost += problem.stage_cost(x, u, data)
                x = one_step.simulate([u], x0=x).x[1] + noise[k]
            least = np.minimum(times[1:], best[name][0]) if name in best else np.array(times[1:])
            best[name] = least, np.median(iterations[1:]), cost
    peer = min(np.median(best[name][0]) for name in peers)
    print_row(["controller", "median ms", "worst ms", "iterations", "closed-loop cost", "times faster"], header=True)
    for name, (times, iterations, cost) in best.items():
        median = np.median(times)
        print_row(
            [
                name,
                f"{1e3 * median:.3f}",
                f"{1e3 * times.max():.2f}",
                f"{iterations:g}",
                f"{cost:.3f}",
                f"{peer / median:.1f}",
            ]
        )


def memory(steps: int = 100_000) -> None:
    controller, rng = Controller(make_problem("cart_pole", form="mpc")), np.random.default_rng(0)
    upright = closed_loop(controller, 150).x[-1]
    print_row(["steps", "peak MB"], header=True)
    for k in range(1, steps + 1):
        controller.step(upright + _NOISE * rng.normal(size=4))
        if k in (steps // 100, steps // 10, steps):
            print_row([k, f"{peak_megabytes():.1f}"])
