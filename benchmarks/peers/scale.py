"""Set-up and memory: new models, long horizons and a large model, each in a process of its own."""

import os
import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from peer_solvers import Peer
from timing import peak_megabytes, print_row

from docp_plugins.tracing import casadi_functions
from docpcore import Problem, Solver, make_problem, solve
from docpcore.plugin import Model
from docpnative.cache import directory


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _forget_models(folder: str) -> None:
    """Take a cache with only the solver's own loops, and load them and the libraries by solving another model."""
    for path in directory().iterdir():
        if not path.name.startswith("code-"):
            shutil.copy(path, Path(folder))
    os.environ["DOCP_CACHE_DIR"] = folder
    other = Problem(horizon=3, x0=[1], x_final=[0], nu=1, dynamics=lambda x, u: x**2 + u, u_bounds=(-1, 1))
    solve(other)
    for name in ("ipopt", "fatrop"):
        Peer(other, name).solve()


def _first_solves(name: str, horizon: int) -> list[float]:
    problem = make_problem(name, horizon=horizon)
    with tempfile.TemporaryDirectory() as folder:
        _forget_models(folder)
        started = perf_counter()
        solved = solve(problem).success
        times = [perf_counter() - started if solved else np.inf]
    for peer_name in ("ipopt", "fatrop"):
        peer = Peer(problem, peer_name, cse=False)  # the quicker set-up
        result = peer.solve()
        times.append(peer.setup_time + result.time if result.success else np.inf)
    return times


def new_model() -> None:
    print_row(["problem", "N", "default: trace, compile and solve, s", "IPOPT", "FATROP", "times faster"], header=True)
    for name in ("zambezi", "cart_pole", "quadrotor", "vehicle", "goddard", "bryson_denham"):
        solve(make_problem(name))
        for horizon in (200, 1000):
            ours, *peers = apart(_first_solves, name, horizon)
            print_row([name, horizon, *(f"{time:.2f}" for time in (ours, *peers)), f"{min(peers) / ours:.1f}"])


def _long_solve(horizon: int) -> list[object]:
    solve(make_problem("zambezi", variant="zambezi11", horizon=24))
    problem = make_problem("zambezi", variant="zambezi11", horizon=horizon)
    r = Solver(problem).solve()
    times = f"{r.setup_time:.2f}", f"{r.time:.2f}", r.iterations, f"{1e3 * r.time / r.iterations:.1f}"
    return [f"{horizon:,}", r.status, f"{r.cost:.4f}", *times, f"{peak_megabytes():.0f}"]


def long_horizon() -> None:
    print_row(["N", "status", "cost", "set-up, s", "solve, s", "iterations", "ms each", "peak MB"], header=True)
    for horizon in (1000, 10_000, 100_000):
        print_row(apart(_long_solve, horizon))


def _network() -> Problem:
    """Ten states, whose rates come from a neural network with two hidden layers."""
    rng = np.random.default_rng(0)
    first, second, last = (rng.normal(size=size) / np.sqrt(size[1]) for size in ((148, 13), (148, 148), (10, 148)))
    return Problem(
        horizon=50,
        x0=np.full(10, 0.5),
        nu=3,
        dynamics=lambda x, u: 0.9 * x + 0.1 * last @ np.tanh(second @ np.tanh(first @ np.concatenate([x, u]))),
        stage_cost=lambda x, u: x @ x + 0.1 * u @ u,
        u_bounds=(-1, 1),
    )


def _large_solve(hessian: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        _forget_models(folder)
        r = solve(_network(), hessian=hessian)
        figures = f"{r.setup_time:.1f}", f"{peak_megabytes():.0f}", f"{r.time:.2f}", r.iterations, r.status
    return [f"{casadi_functions(Model(_network()))[0].n_instructions():,}", hessian, *figures]


def large_model() -> None:
    print_row(
        ["operations a stage", "hessian", "set-up, s", "peak MB", "solve, s", "iterations", "status"], header=True
    )
    for hessian in ("exact", "gauss_newton", "sr1"):
        print_row(apart(_large_solve, hessian))
