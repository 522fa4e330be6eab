"""The real-time iteration: its two halves, and a jump of the state."""

import numpy as np
import pytest

from docpcore import ConfigurationError, Constraint, Problem, Solver
from docptools import Controller, with_rate

A, B = np.array([[1.0, 0.2], [0.0, 1.0]]), np.array([[0.02], [0.2]])


def cart(**changes):
    stated = {"horizon": 12, "x0": [1.0, -0.5], "nu": 1, "series": {"r": np.zeros(12)}}
    stated |= {"dynamics": lambda x, u: A @ x + B @ u, "stage_cost": lambda x, u, p: (x[0] - p.r) ** 2 + 0.1 * u @ u}
    return Problem(**stated | changes)


@pytest.mark.parametrize(
    ("driver", "problem"),
    [("barrier", cart()), ("powell", cart(u_bounds=(-0.6, 0.6))), ("barrier", with_rate(cart(), weight=0.3))],
)
def test_feedback_solves_a_linear_problem_for_the_measured_state(driver, problem):
    split, whole = Controller(problem, real_time=True, nlp=driver), Controller(problem)
    x, rng, fed_back, step_before = np.array([1.0, -0.5]), np.random.default_rng(0), 0, None
    for k in range(12):
        data = {"series": {"r": 0.02 * k}}
        split.prepare(**data)
        step = split.step(x)
        assert step.u == pytest.approx(whole.step(x, applied=step_before, **data).u, abs=5e-3)
        assert step.result.x[0].tolist() == x.tolist() and not step.fallback
        fed_back += np.isnan(step.result.cost)
        x, step_before = A @ x + B @ step.u + 0.02 * rng.normal(size=2), step.u
    assert fed_back == 11


def test_feedback_evaluates_nothing_and_serves_once():
    calls = []
    solver = Solver(cart(dynamics=lambda x, u: (calls.append(1), A @ x + B @ u)[1]), diff="fd")
    expected = solver.solve(x0=[1.1, -0.4]).u
    assert solver.feed_back([1.1, -0.4]) is None
    solver.solve()
    solver.linearize()
    calls.clear()
    result = solver.feed_back([1.1, -0.4])
    assert not calls and not result.success and solver.feed_back([1.1, -0.4]) is None
    np.testing.assert_allclose(result.u, expected, atol=1e-4)


def test_what_cannot_be_prepared_is_refused():
    with pytest.raises(ConfigurationError, match="real_time=True"):
        Controller(cart()).prepare()
    with pytest.raises(ConfigurationError, match="after solve"):
        Solver(cart()).linearize()
    with pytest.raises(ConfigurationError, match="'ddp' cannot split"):
        Solver(cart(), nlp="ddp").linearize()


@pytest.mark.parametrize("prepared", [False, True])
@pytest.mark.parametrize("driver", ["barrier", "powell"])
def test_an_angle_that_wraps_does_not_kick_the_control(driver, prepared):
    """Constant speed and turn keep to the circle exactly, so the right control is always (1, 0.8)."""

    def move(x, u):
        return x + 0.2 * np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])

    path, right = [np.array([0.0, 0.0, 1.5])], np.array([1.0, 0.8])
    for _ in range(30):
        path.append(move(path[-1], right))
    problem = Problem(
        horizon=8, x0=path[0], nu=2, dynamics=move, u_bounds=(-2, 2), series={"r": np.array(path)[:8, :2]},
        stage_cost=lambda x, u, p: np.sum((x[:2] - p.r) ** 2) + 0.01 * np.sum((u - right) ** 2),
    )  # fmt: skip
    controller = Controller(problem, real_time=True, nlp=driver, series={"r": np.array(path)[:, :2]})
    for x in path[:20]:
        if prepared:
            controller.prepare()
        assert controller.step([x[0], x[1], (x[2] + np.pi) % (2 * np.pi) - np.pi]).u == pytest.approx(right, abs=0.02)


def hopper(k):
    """A mass holds its height on two legs, which take turns to touch the ground."""
    left = (k + np.arange(10)) // 5 % 2
    return {"touches": np.column_stack([left, 1 - left]) * 1.0}


def hopping(**choices):
    problem = Problem(
        horizon=10,
        x0=[1.0, 0.0],
        nu=2,
        dynamics=lambda x, u: [x[0] + 0.05 * x[1], x[1] + 0.05 * (u.sum() / 20 - 9.81)],
        stage_cost=lambda x, u: 300 * (x[0] - 1) ** 2 + 5 * x[1] ** 2 + 1e-4 * u @ u,
        u_bounds=(0, np.inf),
        constraints=[Constraint(lambda x, u, p: u - 400 * p.touches, upper=0)],
        series=hopper(0),
    )
    controller, x, heights, alarms = Controller(problem, **choices), np.array([1.0, 0.0]), [], 0
    for k in range(40):
        step = controller.step(x, series=hopper(k))
        x = np.array(problem.dynamics(x, step.u * hopper(k)["touches"][0]))
        heights, alarms = [*heights, x[0]], alarms + step.fallback
    return np.array(heights), alarms


@pytest.mark.parametrize("driver", ["barrier", "powell"])
def test_a_real_time_step_follows_a_change_of_the_limits_that_bind(driver):
    heights, alarms = hopping(real_time=True, nlp=driver)
    assert not alarms
    assert heights == pytest.approx(hopping()[0], abs=2e-3)


def test_a_real_time_step_that_runs_out_of_work_says_so():
    choice = {"name": "barrier", "real_time_steps": 1}
    assert hopping(real_time=True, nlp=choice)[1]
    solver = Solver(cart(u_bounds=(-0.6, 0.6)), nlp=choice)
    result = solver.solve(x0=[-5.0, 0.0], guess=solver.solve(), real_time=True)
    assert result.status == "stalled"
    assert "real_time_steps" in result.message and "smooth" not in result.message
