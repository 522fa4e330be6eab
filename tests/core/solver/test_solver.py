"""A solver as an object: copies, threads, its clock, and what it returns when it fails."""

import copy
import gc
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from awkward import simple

from docpcore import ConfigurationError, Problem, Solver, solve
from docpcore.plugin import off_the_clock
from docptools import Controller, sensitivities, with_rate

COPIES = [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
TRACKING = simple(5, stage_cost=lambda x, u, p: np.cosh(u[0] - p.target), parameters={"target": 1.0})


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize("driver", ["barrier", "powell", "ddp"])
def test_a_copy_works_without_the_original(duplicate, driver):
    original = Solver(TRACKING, nlp=driver, tolerance=1e-9)
    original.solve()
    other, pipeline = duplicate(original), original.pipeline
    assert other.solve(parameters={"target": 2.0}).u == pytest.approx(2.0)
    assert original.solve().u == pytest.approx(1.0)
    del original
    gc.collect()
    assert (other.solve(parameters={"target": -1.0}).u, other.pipeline) == (pytest.approx(-1.0), pipeline)


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_of_a_controller_remembers_and_goes_its_own_way(duplicate):
    original = Controller(with_rate(TRACKING, upper=0.1, previous=0.0))
    original.step([0.0])
    other = duplicate(original)
    assert [other.step([0.0]).u[0], other.step([0.0]).u[0]] == pytest.approx([0.2, 0.3], abs=1e-6)
    assert original.step([0.0]).u[0] == pytest.approx(0.2, abs=1e-6)


def test_what_holds_addresses_refuses_to_be_copied():
    solver = Solver(TRACKING)
    solver.solve()
    with pytest.raises(TypeError, match="Copy the Solver"):
        copy.deepcopy(sensitivities(solver))


def test_threads_that_share_a_solver_get_their_own_answers():
    solver, targets = Solver(TRACKING.replace(horizon=500)), np.linspace(-2, 2, 200)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda target: solver.solve(parameters={"target": target}), targets))
    assert np.array([result.u.ravel() for result in results]) - targets[:, None] == pytest.approx(0, abs=1e-6)


def test_a_callback_cannot_call_its_own_solver():
    calls = [lambda: solver.solve()]
    solver = Solver(TRACKING, callback=lambda iterate: calls and calls.pop()())
    with pytest.raises(ConfigurationError, match="within its own solve"):
        solver.solve()
    assert solver.solve().success


class Driver:
    """Does `action`, and then reports."""

    def __init__(self, action):
        self.action = action

    def make_nlp_method(self, program, point, pipeline):
        return self

    def solve(self, run):
        return run.report() or self.action(run) or run.report() or "stalled"


@pytest.mark.parametrize("action", [lambda run: 1e300**2, lambda run: 1 / 0, lambda run: np.linalg.inv([[0.0]])])
def test_a_breakdown_of_a_drivers_arithmetic_is_a_status(action):
    result = solve(TRACKING, nlp=Driver(action))
    assert (result.status, result.cost) == ("stalled", pytest.approx(5 * np.cosh(1)))
    assert "arithmetic broke down" in result.message


def test_the_users_own_arithmetic_errors_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(TRACKING, callback=lambda iterate: 1 / (1 - iterate.iteration))
    with pytest.raises(ZeroDivisionError):
        solve(simple(stage_cost=lambda x, u: (float(u[0]) - 1) ** 2 / int(u[0] < 0.5)), diff="fd")


def test_compiling_puts_the_deadline_back():
    def compile_something(run):
        deadline = run.deadline
        with off_the_clock(), off_the_clock():
            time.sleep(0.01)
        delays.append(run.deadline - deadline)

    delays, started = [], time.perf_counter()
    solve(TRACKING, nlp=Driver(compile_something), time_limit=1000)
    assert 0.009 <= delays[0] <= time.perf_counter() - started


@pytest.mark.parametrize("driver", ["barrier", "powell"])
@pytest.mark.parametrize("limit", [3, 20, 200])
def test_the_iteration_limit_never_returns_a_runaway(driver, limit):
    problem = Problem(
        horizon=20,
        x0=[1.0, 0.0],
        nu=1,
        dynamics=lambda x, u: x + 0.1 * np.array([x[1], u[0]]),
        stage_cost=lambda x, u: x @ x + abs(u[0]),
    )
    result = solve(problem, nlp=driver, max_iterations=limit)
    assert result.cost <= 20 + 1e-6
    assert problem.simulate(result.u).cost == pytest.approx(result.cost, abs=1e-4)


def test_planned_iterations_give_the_last_iterate():
    seen = []
    result = Solver(TRACKING, callback=seen.append).solve(iterations=2)
    assert (result.status, result.iterations, result.u) == ("iteration_limit", 2, pytest.approx(seen[2].u))
