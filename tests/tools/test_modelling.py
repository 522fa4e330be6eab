"""The modelling aids, against closed forms and against problems written out by hand."""

import casadi
import numpy as np
import pytest
from awkward import simple
from scipy.optimize import minimize

from docpcore import Constraint, ProblemError, Solver, solve
from docpcore.plugin import Model
from docptools import Unknown, discretization_error, discretize, soften, times, with_constants, with_delay, with_rate

ORDERS = {"euler": 1, "rk4": 4, "implicit_euler": 1, "radau3": 3, "radau5": 5}


def decay(**arguments):
    """dx/dt = −2t·x² from 1 gives x = 1/(1 + t²), and ∫ t·x dt = ½ log(1 + t²)."""
    return discretize(
        lambda x, u, p: -2 * p.t * x**2 + u,
        running_cost=lambda x, u, p: p.t * x[0],
        x0=[1.0],
        nu=1,
        u_bounds=(0, 0),
        **arguments,
    )


@pytest.mark.parametrize("method", ORDERS)
def test_each_integrator_shows_its_order_in_the_state_and_the_cost(method):
    results = [solve(decay(method=method, horizon=n, substeps=2, duration=2.0), tolerance=1e-13) for n in (12, 24)]
    coarse, fine = (np.array([r.x[-1, 0] - 0.2, r.cost - np.log(5) / 2]) for r in results)
    assert np.log2(abs(coarse / fine)) == pytest.approx([ORDERS[method]] * 2, abs=0.35)


def test_a_grid_is_followed_and_the_error_estimate_is_each_steps_error():
    grid = np.array([0.0, 0.1, 0.4, 0.5, 1.0])
    problem = decay(grid=grid, method="euler")
    result = solve(problem)
    x = result.x[:, 0]
    assert times(problem) == pytest.approx(grid)
    exact_steps = 1 / (1 / x[:-1] + np.diff(grid**2))
    assert discretization_error(problem, result).ravel() == pytest.approx(x[1:] - exact_steps, abs=1e-9)


def test_an_implicit_method_takes_long_steps_on_a_stiff_model():
    problem = discretize(
        lambda x, u: 1e6 * (u - x), method="radau3", horizon=5, duration=5, x0=[0], nu=1, u_bounds=(2, 2)
    )
    result = solve(problem)
    assert (result.u.shape, result.x[-1, 0]) == ((5, 1), pytest.approx(2))


@pytest.mark.parametrize("driver", ["barrier", "powell", "schittkowski"])
@pytest.mark.parametrize("guess", [0.1, 1.0, 30.0])
def test_minimum_time_is_2(driver, guess):
    arguments = {"horizon": 50, "x0": [0, 0], "x_final": [1, 0], "nu": 1, "u_bounds": (-1, 1)}
    problem = discretize(lambda x, u: [x[1], u[0]], duration=Unknown(guess), time_cost=1, **arguments)
    result = solve(problem, nlp=driver)
    assert result.success
    assert (result.x.shape, times(problem, result)[-1]) == ((51, 2), pytest.approx(2, abs=1e-6))


def test_a_free_duration_stays_positive_when_nothing_holds_it():
    problem = discretize(lambda x, u: u, duration=Unknown(1.0), time_cost=1, horizon=3, x0=[0], nu=1, u_bounds=(0, 1))
    assert 0 < solve(problem).auxiliary["duration"][0] < 1e-5


def test_casadi_models_work_as_they_are():
    x, u, p = casadi.MX.sym("x", 2), casadi.MX.sym("u"), casadi.MX.sym("p")
    odes = [
        lambda x, u, p: [x[1], u[0] - p.g * np.sin(x[0])],
        lambda x, u, p: casadi.vertcat(x[1], u[0] - p.g * casadi.sin(x[0])),
        casadi.Function("ode", [x, u, p], [casadi.vertcat(x[1], u - p * casadi.sin(x[0]))]),
    ]
    costs = [lambda x, u: x @ x + u @ u, lambda x, u: casadi.mtimes(x.T, x) + u**2]
    costs.append(casadi.Function("cost", [x, u], [casadi.sumsqr(x) + u**2]))
    arguments = {"horizon": 10, "duration": 2, "x0": [1, 0], "nu": 1, "parameters": {"g": 3.0}}
    problems = [discretize(ode, running_cost=cost, **arguments) for ode, cost in zip(odes, costs, strict=True)]
    found = [solve(with_rate(problem, weight=1.0)).cost for problem in problems]
    assert found == pytest.approx([found[0]] * 3)


WANTS_2 = simple(stage_cost=lambda x, u: (u[0] - 2) ** 2)
HARD = {
    "cap": WANTS_2.replace(constraints=[Constraint(lambda x, u: u, upper=1, name="cap")]),
    "end": WANTS_2.replace(terminal_constraints=[Constraint(lambda x: -x, lower=-1, upper=5, name="end")]),
    "x_bounds": WANTS_2.replace(x_bounds=(-1, 1)),
    "x_final": WANTS_2.replace(x_final=[1]),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(("l1", "l2", "u"), [(5, 0, 1.0), (1, 0, 1.5), (0, 3, 1.25), (1, 1, 1.25)])
def test_soft_limits_are_priced_as_stated(name, l1, l2, u):
    result = solve(soften(HARD[name], name, l1=l1, l2=l2))
    assert result.u == pytest.approx(np.array([[u]]), abs=1e-6)
    assert result.cost == pytest.approx((u - 2) ** 2 + l1 * (u - 1) + l2 * (u - 1) ** 2, abs=1e-6)


def test_rate_limits_and_costs_match_a_dense_solve():
    target = np.array([3.0, 3, -1, -1, 2])
    base = simple(5, stage_cost=lambda x, u, p: (u[0] - p.target) ** 2, series={"target": target})
    result = solve(with_rate(base, lower=-1.5, upper=1, weight=0.2, previous=0.5))
    change = lambda u: np.diff(u, prepend=0.5)
    truth = minimize(
        lambda u: np.sum((u - target) ** 2 + 0.2 * change(u) ** 2),
        np.zeros(5),
        constraints={"type": "ineq", "fun": lambda u: np.append(1 - change(u), change(u) + 1.5)},
        tol=1e-12,
    )
    assert result.u.ravel() == pytest.approx(truth.x, abs=1e-5)


def test_a_delayed_control_arrives_late():
    solver = Solver(with_delay(simple(5, x_final=[9.0]), 2, pending=[1.0, 2.0]))
    result = solver.solve()
    assert result.x.ravel() == pytest.approx([0, 1, 3, 5, 7, 9])
    assert result.u.ravel() == pytest.approx([2, 2, 2, 0, 0])
    assert solver.solve(x0=[3.0]).u[0] == pytest.approx([1])


def test_a_constant_is_optimised_with_the_controls():
    data = np.array([1.0, 2, 6])
    base = simple(3, stage_cost=lambda x, u, p: u @ u + (p.level - p.data) ** 2, series={"data": data})
    assert solve(with_constants(base, level=0.0)).auxiliary["level"] == pytest.approx([3] * 4)
    assert solve(with_constants(base, level=Unknown(0.0, upper=2))).auxiliary["level"] == pytest.approx([2] * 4)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: decay(horizon=3, duration=1, method="rk45"), "Did you mean 'rk4'"),
        (lambda: decay(horizon=3), "needs `horizon` and `duration`"),
        (lambda: decay(grid=[0, 2, 1]), "rising times"),
        (lambda: decay(horizon=3, duration=-1), "above 0"),
        (lambda: soften(HARD["cap"], "cup", l1=1), "Did you mean 'cap'"),
        (lambda: soften(HARD["cap"]), "must cost something"),
        (lambda: with_rate(WANTS_2, upper=1, controls="v"), "has no control 'v'"),
        (lambda: with_delay(WANTS_2, 0), "steps must be a whole number"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError) as caught:
        attempt()
    assert words in str(caught.value)


def tank(method="rk4", **changes):
    arguments = {"horizon": 10, "duration": 1, "x0": [0], "nu": 1, "running_cost": lambda x, u: u @ u}
    return discretize(lambda x, u: u, method=method, **arguments | changes)


@pytest.mark.parametrize("method", ["rk4", "radau3"])
def test_a_delay_reaches_the_integrator_and_the_running_cost(method):
    assert solve(with_delay(tank(method, x_final=[1]), 5)).cost == pytest.approx(2)
    ramp = tank(method, running_cost=lambda x, u: x[0], u_bounds=(1, 1))
    assert solve(with_delay(ramp, 5)).cost == pytest.approx(0.5**2 / 2)


def test_a_rate_and_a_delay_combine_in_either_order():
    base, rate = simple(8, x_final=[3.0]), {"lower": -0.3, "upper": 0.3, "previous": 0.0}
    first, second = solve(with_delay(with_rate(base, **rate), 2)), solve(with_rate(with_delay(base, 2), **rate))
    assert first.success
    assert first.u == pytest.approx(second.u, abs=1e-5)


def test_replace_leaves_auxiliary_variables_alone():
    changes = {"u_bounds": (0.5, 3), "x0": [0.2], "x_final": [2.0], "x_guess": 1.0}
    made, replaced = (with_rate(tank("radau3", **own), weight=1, previous=0) for own in (changes, {}))
    np.testing.assert_equal(replaced.replace(**changes).u_bounds, made.u_bounds)
    assert solve(replaced.replace(**changes)).cost == pytest.approx(solve(made).cost)


@pytest.mark.parametrize(("name", "value"), [("x_bounds", (-5, [[9], [0.5], [0.7], [1.1]])), ("x_final", [3.0])])
@pytest.mark.parametrize("prices", [{"l1": 1}, {"l2": 2}])
def test_a_new_limit_moves_the_soft_one(name, value, prices):
    def made(**limit):
        hard = simple(3, stage_cost=lambda x, u: (u[0] - 2) ** 2, **limit)
        return with_rate(soften(hard, name, **prices), weight=0.1)

    soft = made(**{name: (-1, 1) if name == "x_bounds" else [1.0]})
    solver, truth = Solver(soft), solve(made(**{name: value}))
    before, moved, after = solver.solve(), solver.solve(**{name: value}), solver.solve()
    assert truth.success and abs(truth.cost - before.cost) > 0.1
    for result, expected in (
        (moved, truth),
        (solve(soft.replace(name="new", **{name: value})), truth),
        (after, before),
    ):
        assert result.u == pytest.approx(expected.u, abs=1e-6)
        assert result.cost == pytest.approx(expected.cost)


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ({"x_bounds": ([-1, None], [1, None])}, "a lower limit where there was none"),
        ({"x_bounds": (None, [1, 1])}, r"a limit on x\[1\] where there was none"),
        ({"x_final": [1, 1]}, r"a limit on x\[1\] where there was none"),
    ],
)
def test_a_new_limit_that_no_slack_serves_is_refused(new, words):
    hard = simple(2, x0=[0, 0], x_bounds=(None, [1, None]), x_final=[1, None])
    soft = soften(hard, ["x_bounds", "x_final"], l1=1)
    for attempt in (Model(soft).set_data, soft.replace):
        with pytest.raises(ProblemError, match=words):
            attempt(**new)


def test_a_soft_limit_can_be_lifted():
    assert solve(soften(HARD["x_final"], "x_final", l1=1).replace(x_final=None)).u[0] == pytest.approx([2])


@pytest.mark.parametrize("name", ["x_final", "collocation"])
def test_a_users_constraint_is_not_taken_for_an_aids_by_its_name(name):
    hard = WANTS_2.replace(constraints=[Constraint(lambda x, u: u, upper=1, name=name)])
    solver = Solver(soften(hard, l1=1))
    assert solver.solve().u[0] == pytest.approx([1.5], abs=1e-6)
    assert solver.solve(x_final=[3.0]).u[0] == pytest.approx([3])


def test_auxiliary_states_can_be_made_the_users_own():
    assert solve(with_rate(WANTS_2, weight=1).replace(auxiliary=(0, 0))).x.shape == (2, 2)


@pytest.mark.parametrize("driver", ["barrier", "powell", "penalty", "nlpsol"])
def test_each_driver_sees_a_soft_target_move_and_go(driver):
    twice = soften(soften(HARD["x_final"], "x_final", l2=2), "x_final", l2=2)  # two springs in a row
    solver = Solver(twice, nlp=driver)
    found = [solver.solve(x_final=target).u[0, 0] for target in (None, [4.0], [None], None)]
    assert found == pytest.approx([1.5, 3, 2, 1.5], abs=1e-4)
