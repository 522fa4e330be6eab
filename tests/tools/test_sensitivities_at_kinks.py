"""Sensitivities of models with kinks, against closed forms and differences of whole solves."""

import numpy as np
import pytest

from docp_plugins.diff.adolc import Adolc
from docpcore import Constraint, Problem, ProblemError, Solver
from docptools import discretize, sensitivities

UNROUNDED = {"name": "casadi", "round_kinks": False}
FUEL = {
    "abs": lambda u: abs(u),
    "max": lambda u: np.maximum(u, -u),
    "two ramps": lambda u: 2 * np.maximum(u, 0) + 0.5 * np.maximum(-u, 0),
    "buy and sell": lambda u: 2 * np.maximum(u, 0) - 0.5 * np.minimum(u, 0) - 0.5 * np.maximum(u, 0),
    "where": lambda u: np.where(u > 0, u + u**2, -u),
    "sign": lambda u: np.sign(u) * u,
    "table": lambda u: np.interp(u, [-9, -0.5, 0, 0.5, 9], [14, 0.5, 0, 0.5, 14]),
    "root": lambda u: np.sqrt(u**2),
}


def cart(fuel=abs, **changes):
    arguments = {
        "horizon": 12,
        "x0": [1.5, 0.1],
        "nu": 1,
        "dynamics": lambda x, u, p: x + 0.3 * np.array([x[1], u[0] - 0.2 * np.sin(x[0]) + p.wind]),
        "stage_cost": lambda x, u, p: x @ x + 0.3 * u @ u + p.price * fuel(u[0] - p.idle),
        "parameters": {"price": 1.0, "idle": 0.0, "wind": 0.0},
    }
    return Problem(**arguments | changes)


def solved(problem, **choices):
    solver = Solver(problem, **choices)
    assert solver.solve().success
    return sensitivities(solver)


def assert_as_differences(problem, gains=True, step=3e-4, **choices):
    found, exact, x0 = solved(problem, **choices), Solver(problem, tolerance=1e-9), np.array(problem.x0[:2])
    plan = exact.solve()
    inputs = [(found.x0, (i,), lambda h, i=i: {"x0": x0 + h * np.eye(2)[i]}) for i in range(2)]
    for name, value in problem.parameters.items():
        inputs.append((found.parameter(name), (), lambda h, n=name, v=value: {"parameters": {n: v + h}}))
    for derivatives, entry, data in inputs:
        up, down = (exact.solve(guess=plan, **data(h)) for h in (step, -step))
        assert up.success
        assert down.success
        for name in ("cost", "x", "u"):
            truth = (getattr(up, name) - getattr(down, name)) / (2 * step)
            np.testing.assert_allclose(getattr(derivatives, name)[..., *entry], truth, atol=2e-4, rtol=2e-4)
    for k in (0, 3, 7) if gains else ():
        rest = Solver(problem.replace(horizon=problem.horizon - k), tolerance=1e-9)
        up, down = (rest.solve(x0=np.add(plan.x[k], [h, 0])).u[0] for h in (step, -step))
        assert found.gains[k, :, 0] == pytest.approx((up - down) / (2 * step), abs=1e-3)
    return plan


@pytest.mark.parametrize("diff", ["casadi", UNROUNDED])
def test_at_rest_no_thrust_repays_its_fuel(diff):
    found = solved(cart(x0=[0, 0]), diff=diff)
    step = np.array([[1, 0.3], [-0.06, 1]])
    assert found.x0.x == pytest.approx(np.array([np.linalg.matrix_power(step, k) for k in range(13)]), abs=1e-6)
    assert found.gains == pytest.approx(0, abs=1e-6)
    assert found.parameter("price").u == pytest.approx(0, abs=1e-6)
    assert found.parameter("idle").u == pytest.approx(1, abs=1e-6)


def test_a_kink_that_ties_two_controls_leaves_a_regulator_in_one():
    cost = lambda x, u: x @ x + u @ u + np.maximum(u.sum(), -2 * u.sum())
    found = solved(two_thrusters(x0=[0, 0], stage_cost=cost))
    dynamics = lambda x, u: x + 0.3 * np.array([x[1] - 0.3 * u[0], u[0]])
    truth = solved(cart(x0=[0, 0], dynamics=dynamics, stage_cost=lambda x, u: x @ x + 2 * u @ u))
    assert found.gains == pytest.approx(truth.gains * [[1], [-1]], abs=1e-5)
    assert found.x0.x == pytest.approx(truth.x0.x, abs=1e-5)


@pytest.mark.parametrize("driver", ["barrier", "powell"])
@pytest.mark.parametrize("fuel", FUEL)
def test_a_coast_that_rounding_found(fuel, driver):
    u = assert_as_differences(cart(FUEL[fuel]), nlp=driver).u
    assert 0 < np.sum(np.abs(u) < 1e-8) < u.size


@pytest.mark.parametrize("bounds", [(-0.8, 0.8), (-5, 0)])
def test_with_a_limit_beside_the_kink_or_on_it(bounds):
    cost = lambda x, u, p: x @ x + 0.3 * u @ u + p.price * abs(u[0])
    assert_as_differences(cart(stage_cost=cost, u_bounds=bounds))


def test_a_curved_kink_adds_its_own_curvature():
    problem = cart(stage_cost=lambda x, u, p: x @ x + 0.3 * u @ u + p.price * abs(u[0] + 0.4 * x[0] ** 2 - p.idle))
    plan = assert_as_differences(problem)
    assert np.any(np.abs(plan.u[:, 0] + 0.4 * plan.x[:-1, 0] ** 2) < 1e-8)


def test_a_kink_in_the_dynamics():
    """A battery loses charge whichever way the current flows."""
    dynamics = lambda x, u, p: x + 0.3 * np.array([u[0] + p.wind, -p.price * abs(u[0] - p.idle)])
    problem = cart(
        dynamics=dynamics, stage_cost=lambda x, u: x[0] ** 2 + u @ u, terminal_cost=lambda x: (x[1] - 0.2) ** 2
    )
    assert np.any(np.abs(assert_as_differences(problem).u) < 1e-8)


def two_thrusters(**changes):
    return cart(nu=2, dynamics=lambda x, u, p: x + 0.3 * np.array([x[1] + 0.3 * u[1], u[0] + p.wind]), **changes)


def test_a_corner_of_a_constraint():
    diamond = Constraint(lambda x, u, p: abs(u[0]) + abs(u[1] - p.idle) - 0.4 * p.price, upper=0)
    plan = assert_as_differences(two_thrusters(stage_cost=lambda x, u: x @ x + 0.3 * u @ u, constraints=[diamond]))
    assert np.any(np.abs(plan.u) < 1e-8)


def test_the_tip_of_a_norm():
    problem = two_thrusters(stage_cost=lambda x, u, p: x @ x + u @ u + p.price * np.linalg.norm(u - p.idle))
    assert np.any(np.abs(assert_as_differences(problem).u).max(axis=1) < 1e-8)


def test_a_state_on_a_kink_that_the_control_before_can_hold():
    dynamics = lambda x, u, p: x + 0.3 * np.array([u[0] + x[1], p.wind - x[1]])
    problem = cart(dynamics=dynamics, stage_cost=lambda x, u, p: u @ u + 6 * p.price * abs(x[0] - p.idle))
    assert np.any(np.abs(assert_as_differences(problem).x[:, 0]) < 1e-8)


def test_a_price_on_changes_of_the_control():
    cost = lambda x, u, p: (x[0] - p.idle) ** 2 + u @ u + p.price * abs(u[0] - x[1])
    plan = assert_as_differences(cart(dynamics=lambda x, u: [x[0] + 0.3 * u[0], u[0]], stage_cost=cost))
    assert np.any(np.abs(np.diff(plan.u[:, 0])) < 1e-8)


@pytest.mark.parametrize("curvature", [0, 1e-7, 1e-15])
def test_least_fuel_is_a_linear_program(curvature):
    cost = lambda x, u, p: p.price * abs(u[0] - p.idle) + curvature * u @ u
    dynamics = lambda x, u, p: x + 0.3 * np.array([x[1], u[0] + p.wind])
    assert_as_differences(cart(dynamics=dynamics, stage_cost=cost, x_final=[0, 0], u_bounds=(-1, 1)), gains=False)


def test_drag_at_a_standing_start_is_no_kink():
    ode = lambda x, u: [x[1], u[0] - x[1] * abs(x[1])]
    assert_as_differences(
        discretize(ode, horizon=8, duration=3, x0=[1, 0], nu=1, running_cost=lambda x, u: x @ x + u @ u), False
    )


@pytest.mark.parametrize("target", [0.2, 0.9999, 1.0001, 1.01, -3.0])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_soft_thresholding(target, unit):
    """The u that minimises (u − a)²/2 + |u| is 0 up to |a| = 1, and then follows a."""
    cost = lambda x, u: 0.5 * (u[0] / unit - x[0]) ** 2 + abs(u[0] / unit)
    problem = Problem(
        horizon=3, x0=[target], nu=1, dynamics=lambda x, u: x, stage_cost=cost, u_bounds=(-5 * unit, 5 * unit)
    )
    found = solved(problem, tolerance=1e-10)
    assert found.x0.u / unit == pytest.approx(float(abs(target) > 1), abs=1e-6)
    assert found.gains / unit == pytest.approx(float(abs(target) > 1), abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "dynamics": lambda x, u: x + 0.3 * np.array([x[1], u[0] - 0.5 * abs(x[1])]),
            "stage_cost": lambda x, u: x @ x + u @ u,
        },
        {
            "dynamics": lambda x, u: x + 0.3 * np.array([x[1], np.interp(u[0], [-1, 0, 1], [-1, 0, 3])]),
            "stage_cost": lambda x, u: x @ x + u @ u,
        },
        {"stage_cost": lambda x, u: x @ x + u @ u + np.maximum(u[0], 0)},
        {"stage_cost": lambda x, u: x @ x + u @ u + np.maximum(u[0], 0) ** 2},
        {"stage_cost": lambda x, u: x @ x + u @ u - 0.1 * abs(u[0])},
        {"stage_cost": lambda x, u: x @ x + u @ u + abs(u[0] * x[1])},
        {"stage_cost": lambda x, u: x @ x + u @ u + abs(u[0]) + abs(x[1])},
        {"stage_cost": lambda x, u: x @ x + u @ u + (u[0] > 0)},
    ],
)
@pytest.mark.parametrize("member", ["x0", "gains"])
def test_where_the_two_sides_differ_there_is_no_derivative(changes, member):
    with pytest.raises(ProblemError, match=r"(?s)At stage \d+ it lies on a kink.*lambda x, u.*smooth form"):
        getattr(solved(cart(x0=[0, 0], **changes)), member)


def test_a_kink_with_no_effect_is_ignored():
    loose = Constraint(lambda x, u: abs(u[0]) + abs(x[0]), upper=5)
    idle = cart(lambda u: np.maximum(abs(u), 1) + np.logaddexp(u, -u), x0=[0, 0], constraints=[loose])
    found, truth = solved(idle), solved(cart(lambda u: 0.5 * u**2, x0=[0, 0]))
    assert found.x0.u == pytest.approx(truth.x0.u, abs=1e-7)
    assert found.gains == pytest.approx(truth.gains, abs=1e-7)


@pytest.mark.parametrize("diff", ["casadi", "fd"])
def test_a_parameter_on_a_kink_has_no_derivative_but_others_do(diff):
    cost = lambda x, u, p: (u[0] - np.maximum(p.a, 0) - p.b**2 - p.b) ** 2
    found = solved(
        Problem(horizon=2, x0=[0], nu=1, dynamics=lambda x, u: x, stage_cost=cost, parameters={"a": 0, "b": 0}),
        diff=diff,
    )
    assert found.parameter("b").u == pytest.approx(1, abs=1e-4)
    with pytest.raises(ProblemError, match="no derivative with respect to 'a'"):
        found.parameter("a")


@pytest.mark.parametrize("diff", ["fd", "adolc"])
def test_another_back_end_refuses_a_kink_only_if_the_solution_is_on_it(diff):
    if diff == "adolc" and Adolc.unavailable():
        pytest.skip(Adolc.unavailable())
    with pytest.raises(ProblemError, match='diff="casadi"'):
        solved(cart(x0=[0, 0]), diff=diff)
    aside = cart(lambda u: abs(u + 20))
    assert solved(aside, diff=diff).x0.u == pytest.approx(solved(cart(lambda u: u)).x0.u, abs=1e-4)


def test_the_solver_goes_on_as_if_nothing_had_been_asked():
    asked, other = Solver(cart()), Solver(cart())
    first, second = asked.solve(), other.solve()
    sensitivities(asked).parameter("idle")
    assert np.array_equal(asked.solve(x0=[1, 0], guess=first).u, other.solve(x0=[1, 0], guess=second).u)
