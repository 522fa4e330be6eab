"""The controller, and sensitivities against finite differences of whole solves."""

import subprocess
import sys

import numpy as np
import pytest
from awkward import simple
from scipy.linalg import solve_discrete_are

from docpcore import ConfigurationError, Constraint, Problem, ProblemError, Solver, make_problem, solve
from docptools import Controller, closed_loop, discretize, sensitivities, with_constants, with_delay, with_rate

A, B = np.array([[1.0, 0.2], [0.1, 1.0]]), np.array([[0.0], [0.3]])
P = solve_discrete_are(A, B, np.eye(2), np.eye(1))
K = -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
REGULATOR = Problem(
    horizon=8,
    x0=[1.0, 0.0],
    nu=1,
    dynamics=lambda x, u: A @ x + B @ u,
    stage_cost=lambda x, u: x @ x + u @ u,
    terminal_cost=lambda x: x @ P @ x,
)


@pytest.mark.parametrize("driver", ["barrier", "powell", "ddp"])
@pytest.mark.parametrize("real_time", [False, True])
def test_the_controller_of_a_regulator_is_its_riccati_gain(driver, real_time):
    run = closed_loop(Controller(REGULATOR, nlp=driver, real_time=real_time), 12)
    np.testing.assert_allclose(run.u, run.x[:-1] @ K.T, atol=1e-6)


@pytest.mark.parametrize("driver", ["barrier", "powell"])
@pytest.mark.parametrize("real_time", [False, True])
def test_the_cart_pole_swings_up_in_few_iterations(driver, real_time):
    problem = make_problem("cart_pole", form="mpc")
    run = closed_loop(Controller(problem, nlp=driver, real_time=real_time), 150)
    assert np.abs(run.x[-1, 1:] - [np.pi, 0, 0]).max() < 0.05
    assert np.abs(run.u).max() <= problem.u_bounds[1].max()
    assert run.iterations[1:].max() == 1 if real_time else np.median(run.iterations) <= 6


def test_a_failed_step_follows_the_last_plan_and_does_not_spoil_the_next():
    controller = Controller(simple(4, x_final=[2.0], u_bounds=(-1, 1), stage_cost=lambda x, u: u @ u + 0.1 * x @ x))
    good = controller.step([0.0])
    failed = controller.step([50.0])
    assert (failed.fallback, failed.result.status, failed.u) == (True, "infeasible", good.result.u[1])
    with pytest.raises(ProblemError, match="NaN"):
        controller.step([np.nan])
    again = controller.step([0.0])
    assert (again.fallback, again.u) == (False, pytest.approx(good.u, abs=1e-6))


def test_a_step_out_of_time_returns_an_iterate_within_the_bounds():
    step = Controller(REGULATOR.replace(u_bounds=(-2, -1)), time_limit=0).step([1.0, 0.0])
    assert step.result.status == "time_limit"
    assert -2 <= step.u[0] <= -1


def test_the_last_control_and_the_pending_ones_are_remembered():
    tracking = simple(10, stage_cost=lambda x, u: (x[0] - 5) ** 2 + 0.01 * u @ u)
    run = closed_loop(Controller(with_rate(tracking, lower=-0.2, upper=0.2, previous=0.0)), 4)
    assert run.u.ravel() == pytest.approx([0.2, 0.4, 0.6, 0.8], abs=1e-6)
    run = closed_loop(Controller(with_delay(tracking, 2)), 9)
    assert np.diff(run.x.ravel()) == pytest.approx([0, 0, *run.u[:-2, 0]], abs=1e-6)
    assert run.x[-1, 0] == pytest.approx(5, abs=1e-4)


def test_a_previous_or_pending_control_that_is_given_is_used():
    tracking = simple(10, stage_cost=lambda x, u: (x[0] - 50) ** 2 + 0.01 * u @ u)
    controller = Controller(with_rate(tracking, lower=-0.1, upper=0.1, previous=0.0))
    controls = [controller.step(x).u[0] for x in ([0.0, 0.5], [0.0], [0.0, None], np.array([0.0, -1.0]))]
    assert controls == pytest.approx([0.6, 0.7, 0.8, -0.9], abs=1e-6)
    controller = Controller(with_delay(tracking, 2))
    assert controller.step([0.0, 3.0, 4.0]).result.x[:3, 0] == pytest.approx([0, 3, 7])
    assert controller.step([3.0]).result.x[1, 0] == pytest.approx(7)
    with pytest.raises(ProblemError, match="sent 2 ago"):
        controller.step([0.0, 1.0])


def test_the_control_that_a_failed_step_gave_is_the_one_remembered():
    controller = Controller(with_delay(simple(6, x_bounds=(-3, 3), u_bounds=(-1, 1), x_final=[2.0]), 2))
    controller.step([0.0])
    failed = controller.step([50.0, 0.25, 0.5])
    assert failed.fallback
    assert np.diff(controller.step([0.0]).result.x[:3, 0]) == pytest.approx([0.5, failed.u[0]], abs=1e-6)


@pytest.mark.parametrize("driver", ["barrier", "powell", "schittkowski", "penalty"])
def test_nothing_is_compiled_or_loaded_once_a_controller_is_made(driver):
    script = f"""
import numpy as np
from docpnative import cache
from docpcore import ConfigurationError, Constraint, Problem
from docptools import Controller

problem = Problem(
    horizon=6, x0=[1.0, 0], nu=1, u_bounds=(-1, 1), x_bounds=(-3, 3), parameters={{"weight": 1.0}},
    dynamics=lambda x, u: x + 0.2 * np.array([x[1], u[0] - np.sqrt(np.maximum(x[0], 0))]),
    stage_cost=lambda x, u, p: p.weight * (np.cos(3 * x[0]) + u @ u),
    constraints=[Constraint(lambda x, u: x[1] ** 2 + u[0], upper=4)],
)
controller = Controller(problem, nlp={driver!r}, max_iterations=200)
cache.read = None
states = [1, 0], [0.9, 0.1], [-1, 0], [50, 0], [1e6, 0], [1e-9, 0], [0, 0], [0, 0]
steps = [controller.step(x, parameters={{"weight": 10.0 ** (4 * k - 8)}}) for k, x in enumerate(states)]
assert steps[3].result.status != "converged" == steps[1].result.status
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def pendulum(**changes):
    return Problem(
        horizon=20,
        x0=[1.0, 0.2],
        nu=2,
        dynamics=lambda x, u, p: x + 0.1 * np.array([x[1] + 0.3 * u[1], u[0] - p.gravity * np.sin(x[0])]),
        stage_cost=lambda x, u, p: p.weights @ x**2 + 0.1 * u @ u,
        parameters={"gravity": 2.0, "weights": [3.0, 0.5]},
        **changes,
    )


LIMITS = {
    "none": {},
    "bounds": {"u_bounds": (-1.5, 1.5), "x_bounds": ([-9, -1], 9)},
    "constraints": {"x_final": [0, None], "constraints": [Constraint(lambda x, u, p: u @ u, upper=4.0)]},
}


@pytest.mark.parametrize("driver", ["barrier", "powell"])
@pytest.mark.parametrize("limits", LIMITS)
def test_sensitivities_match_differences_of_whole_solves(limits, driver):
    solver, exact = Solver(pendulum(**LIMITS[limits]), nlp=driver), Solver(pendulum(**LIMITS[limits]), tolerance=1e-13)
    solver.solve()
    found = sensitivities(solver)
    inputs = [
        (found.x0, (1,), lambda step: {"x0": [1.0, 0.2 + step]}),
        (found.parameter("gravity"), (), lambda step: {"parameters": {"gravity": 2 + step}}),
        (found.parameter("weights"), (0,), lambda step: {"parameters": {"weights": [3 + step, 0.5]}}),
    ]
    for derivatives, entry, data in inputs:
        up, down = exact.solve(**data(1e-5)), exact.solve(**data(-1e-5))
        for name in ("cost", "x", "u"):
            truth = (getattr(up, name) - getattr(down, name)) / 2e-5
            np.testing.assert_allclose(getattr(derivatives, name)[..., *entry], truth, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("limits", LIMITS)
def test_a_gain_is_the_derivative_of_the_rest_of_the_problem(limits):
    problem = pendulum(**LIMITS[limits])
    solver = Solver(problem)
    x = solver.solve().x[12]
    rest = [solve(problem.replace(horizon=8, x0=np.add(x, [step, 0])), tolerance=1e-13).u[0] for step in (1e-5, -1e-5)]
    assert sensitivities(solver).gains[12, :, 0] == pytest.approx((rest[0] - rest[1]) / 2e-5, abs=1e-3)


def test_the_gains_of_a_regulator_need_a_solution():
    solver = Solver(REGULATOR)
    with pytest.raises(ProblemError, match="Solve first"):
        sensitivities(solver)
    solver.solve()
    np.testing.assert_allclose(sensitivities(solver).gains, np.broadcast_to(K, (8, 1, 2)), rtol=1e-9)


@pytest.mark.parametrize("value", [0.0, 1e-16, 1e-11])
def test_a_parameter_near_zero_has_the_slope_at_zero(value):
    solver = Solver(simple(x_final=[1.0], dynamics=lambda x, u, p: x + u + p.push, parameters={"push": value}))
    solver.solve()
    assert sensitivities(solver).parameter("push").cost == pytest.approx(-2, rel=1e-5)


def test_the_default_plant_obeys_the_differential_equation_when_a_step_fails():
    arguments = {"horizon": 4, "duration": 1, "x0": [5], "nu": 1, "u_bounds": (0, 0), "x_bounds": (-1, 1)}
    run = closed_loop(Controller(discretize(lambda x, u: u - x, method="radau5", **arguments)), 1)
    assert (run.statuses, run.x[1, 0]) == (["infeasible"], pytest.approx(5 * np.exp(-0.25)))


def test_a_constant_is_found_anew_whatever_its_name():
    cost = lambda x, u, p: u @ u + (p["previous level"] - x[0]) ** 2
    base = simple(1, stage_cost=cost, parameters={"previous level": 0.0})
    controller = Controller(with_constants(base, **{"previous level": 0.0}))
    found = [controller.step([x]).result.auxiliary["previous level"][0] for x in (1.0, 5.0)]
    assert found == pytest.approx([1, 5], abs=1e-6)


def test_sensitivities_to_a_parameter_are_refused_after_another_solve():
    solver = Solver(simple(1, stage_cost=lambda x, u, p: (u[0] - p.a) ** 2, parameters={"a": 1.0}))
    solver.solve()
    found = sensitivities(solver)
    assert found.parameter("a").u == pytest.approx(np.ones((1, 1)))
    with pytest.raises(ProblemError, match="no parameter 'b'"):
        found.parameter("b")
    solver.solve(parameters={"a": 2.0})
    with pytest.raises(ConfigurationError, match="solved again"):
        found.parameter("a")
