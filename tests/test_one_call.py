"""A solve is one call of compiled code, with little Python around it, whatever happens within."""

import logging
import signal
import sys
import threading
import time

import numpy as np
import pytest

from docpcore import Constraint, Problem, Solver
from docpcore.data.native.marks import NO_COMPILE
from docptools import Controller, with_rate

pytestmark = pytest.mark.skipif(NO_COMPILE, reason="nothing is compiled")


def pendulum(**changes):
    stated = {"horizon": 12, "x0": [1.0, 0.0], "nu": 1, "u_bounds": (-1, 1)}
    stated["dynamics"] = lambda x, u: x + 0.25 * np.array([x[1], u[0] - np.sin(x[0])])
    stated["stage_cost"] = lambda x, u: x @ x + 0.1 * u[0] ** 2
    return Problem(**stated | changes)


def calls(function, *arguments, **keywords):
    """The result, and the names of the functions that ran, built-in ones too."""
    names = []

    def note(frame, event, argument):
        if event in ("call", "c_call") and argument is not sys.setprofile:
            names.append(frame.f_code.co_name if event == "call" else argument.__name__)

    sys.setprofile(note)
    try:
        result = function(*arguments, **keywords)
    finally:
        sys.setprofile(None)
    return result, names


PIPELINES = [
    {},
    {"nlp": "powell"},
    {"nlp": "schittkowski", "qp": "gondzio", "hessian": "sr1"},
    {"nlp": "powell", "qp": "franke", "hessian": "bfgs"},
    {"nlp": "powell", "hessian": "gangster"},
    {"nlp": "powell", "hessian": "gauss_newton"},
    {"hessian": "gerschgorin", "matrix": {"name": "lqdocp", "kernel": "blocked"}},
]


@pytest.mark.parametrize("choices", PIPELINES, ids=str)
def test_a_solve_and_a_control_step_make_few_python_calls(choices):
    controller = Controller(pendulum(), **choices)
    controller.step([1.0, 0.0])
    for x0 in ([0.5, 0], np.array([0.4, 0.1])):
        result, names = calls(controller.solver.solve, x0=x0)
        assert result.success and result.x[0] == pytest.approx(x0) and len(names) <= 25, names
        step, names = calls(controller.step, x0)
        assert step.u == pytest.approx(result.u[0], abs=1e-5) and len(names) <= 15, names


@pytest.mark.parametrize("real_time", [False, True])
def test_a_controller_remembers_its_last_control_without_calling_the_model(real_time):
    controller = Controller(with_rate(pendulum(), weight=1.0), real_time=real_time)
    before = [controller.step(np.array([1.0, 0.1 * k])) for k in range(2)][-1]
    step, names = calls(controller.step, np.array([1.0, 0.2]))
    assert [table[0] for table in step.result.auxiliary.values()] == pytest.approx(before.u, abs=1e-12)
    assert len(names) <= 20, names


@pytest.mark.parametrize("driver", ["barrier", "powell"])
@pytest.mark.parametrize(
    ("note", "changes"),
    [
        ("kinks rounded", {"stage_cost": lambda x, u: x @ x + abs(u[0])}),
        ("restoration", {"x0": [0.0, 0.0], "terminal_constraints": [Constraint(lambda x: x @ x, 1.0, 1.0)]}),
    ],
)
def test_the_rare_phases_are_compiled_beforehand_and_run_without_python(driver, note, changes, caplog):
    solver = Solver(pendulum(**changes), nlp=driver)
    with caplog.at_level(logging.INFO, "docp"):
        solver.solve()
    result, names = calls(solver.solve)
    assert result.success and note in [line.note for line in result.history]
    assert len(names) <= 25 and not caplog.records


def test_a_result_keeps_its_values_though_they_are_read_after_later_solves():
    solver = Solver(pendulum())
    first, expected = solver.solve(x0=[0.5, 0.0]), Solver(pendulum(x0=[0.5, 0.0])).solve()
    solver.solve(x0=[-1.0, 0.3])
    assert (first.cost, first.iterations, first.message) == (expected.cost, expected.iterations, expected.message)
    assert [line.cost for line in first.history] == [line.cost for line in expected.history]
    np.testing.assert_array_equal(first.multipliers.dynamics, expected.multipliers.dynamics)


def test_a_history_may_be_longer_than_its_first_room():
    class Idle:
        def make_nlp_method(self, program, point, pipeline):
            return self

        def solve(self, run):
            while (status := run.report(note=f"line {len(run.history)}")) is None:
                pass
            return status

    result = Solver(pendulum(), nlp=Idle(), max_iterations=2500).solve()
    assert [line.note for line in result.history[1:]] == [f"line {i}" for i in range(1, 2501)]


def test_ctrl_c_ends_a_solve_that_never_calls_python():
    """The tolerance cannot be met, so only the signal or a stall ends it."""
    solver = Solver(pendulum(horizon=50_000), nlp="powell", hessian="gerschgorin", tolerance=1e-30)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt():
        while solver._run.reports < 2:
            time.sleep(0.001)
        signal.raise_signal(signal.SIGINT)

    timer = threading.Thread(target=interrupt, daemon=True)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            timer.start()
            solver.solve()
    finally:
        timer.join()
        signal.signal(signal.SIGINT, before)
    assert caught.value.result.status == "interrupted"
    assert np.abs(caught.value.result.u).max() <= 1.0
