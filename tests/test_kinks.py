"""Models with kinks, against the linear programs that they are, and against closed forms."""

import numpy as np
import pytest
from scipy.optimize import linprog

from docpcore import Constraint, Problem, Solver, solve
from docptools import Controller

drivers = pytest.mark.parametrize("nlp", ["barrier", "powell", "schittkowski"])
A, B = np.array([[1, 0.5], [0, 1]]), np.array([[0.0], [0.5]])
AS_WRITTEN = {"name": "casadi", "round_kinks": False}


def cart(x, u):
    return A @ x + B @ u


def affine_states(a, b, x0, horizon):
    """Each state as a matrix on (u, 1)."""
    states = [np.c_[np.zeros((len(x0), horizon)), x0]]
    for k in range(horizon):
        states.append(a @ states[-1] + b @ np.eye(horizon + 1)[k : k + 1])
    return states


def least_sum_of_maxima(terms, horizon, limit, zero=None):
    """min Σ max(rows of a term on (u, 1)), with |u| ≤ limit and the rows of `zero` at 0."""
    rows = np.vstack([np.c_[term, -np.eye(len(terms))[[i] * len(term)]] for i, term in enumerate(terms)])
    equal = (
        {} if zero is None else {"A_eq": np.c_[zero[:, :-1], np.zeros((len(zero), len(terms)))], "b_eq": -zero[:, -1]}
    )
    bounds = [(-limit, limit)] * horizon + [(None, None)] * len(terms)
    cost = np.r_[np.zeros(horizon), np.ones(len(terms))]
    return linprog(cost, np.delete(rows, horizon, axis=1), -rows[:, horizon], bounds=bounds, **equal).fun


def assert_solves(problem, result, cost):
    assert result.success, result.message
    assert result.cost == pytest.approx(cost, rel=1e-6)
    assert problem.simulate(result.u).cost == pytest.approx(result.cost, rel=1e-6)


def least_fuel(size):
    return Problem(horizon=25, x0=[0, 0], x_final=[7, 0], nu=1, u_bounds=(-1, 1), dynamics=cart, stage_cost=size)


@drivers
@pytest.mark.parametrize(
    "size",
    [
        lambda x, u: abs(u[0]),
        lambda x, u: u[0] if u[0] > 0 else -u[0],
        lambda x, u: np.maximum(u[0], 0) - np.minimum(u[0], 0),
        lambda x, u: 2 * (u[0] > 0) * u[0] - u[0],
        lambda x, u: np.where(u[0] >= 0, 1.0, -1.0) * u[0],
        lambda x, u: np.sign(u[0]) * u[0],
        lambda x, u: np.interp(u[0], [-2, 0, 2], [2, 0, 2]),
        lambda x, u: np.sqrt(u[0] ** 2 + 1e-16),
    ],
    ids=["abs", "if", "maximum", "factor", "where", "sign", "interp", "sqrt"],
)
def test_least_fuel_however_it_is_written(size, nlp):
    problem, miss = least_fuel(size), affine_states(A, B, [0, 0], 25)[-1] - np.outer([7, 0], np.eye(26)[25])
    truth = least_sum_of_maxima([np.outer([1, -1], row) for row in np.eye(26)[:25]], 25, 1, miss)
    assert_solves(problem, solve(problem, nlp=nlp), truth)


@drivers
def test_least_largest_error(nlp):
    target = 2 * np.sin(0.5 * np.arange(24))
    problem = Problem(
        horizon=24, x0=[0, 0, 0], nu=1, u_bounds=(-1, 1), series={"r": target}, terminal_cost=lambda x: x[2],
        dynamics=lambda x, u, p: [*cart(x[:2], u), max(x[2], abs(x[0] - p.r))],
    )  # fmt: skip
    errors = np.array(
        [x[0] - r * np.eye(25)[24] for x, r in zip(affine_states(A, B, [0, 0], 24), target, strict=False)]
    )
    assert_solves(problem, solve(problem, nlp=nlp), least_sum_of_maxima([np.vstack([errors, -errors])], 24, 1))


@drivers
def test_random_convex_piecewise_linear_problems(nlp):
    shapes = {"a": (2, 2), "b": (2, 1), "planes": (3, 4), "w": (2,)}
    problem = Problem(
        horizon=12, x0=[0, 0], nu=1, u_bounds=(-2, 2),
        parameters={key: np.zeros(shape) for key, shape in shapes.items()},
        dynamics=lambda x, u, p: p.a @ x + p.b @ u,
        stage_cost=lambda x, u, p: np.max(p.planes @ np.hstack([x, u, 1])) + p.w @ np.abs(x),
    )  # fmt: skip
    solver = Solver(problem, nlp=nlp)
    for rng in map(np.random.default_rng, range(12)):
        data = {key: rng.normal(size=shape) for key, shape in shapes.items()}
        data["a"], data["w"], x0 = 0.9 * np.linalg.qr(data["a"])[0], np.abs(data["w"]), rng.normal(size=2)
        terms = []
        for k, x in enumerate(affine_states(data["a"], data["b"], x0, 12)[:-1]):
            terms.append(data["planes"] @ np.vstack([x, np.eye(13)[[k, 12]]]))
            terms += [np.outer([w, -w], row) for w, row in zip(data["w"], x, strict=True)]
        result = solver.solve(x0=x0, parameters=data)
        assert result.success, result.message
        assert result.cost == pytest.approx(least_sum_of_maxima(terms, 12, 2), rel=1e-6, abs=1e-7)


@drivers
def test_a_kink_in_a_constraint_holds_as_written(nlp):
    problem = Problem(
        horizon=3, x0=[0.0], nu=2, dynamics=lambda x, u: x + u[0], stage_cost=lambda x, u: np.sum((u - [3, 0.5]) ** 2),
        constraints=[Constraint(lambda x, u: np.abs(u).sum(), upper=1)],
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert_solves(problem, result, 3 * 4.25)
    assert result.residuals.violation == pytest.approx(max(np.abs(result.u).sum(axis=1).max() - 1, 0), abs=1e-12)


@drivers
def test_the_optimum_on_a_knot_of_a_table_in_the_dynamics(nlp):
    problem = Problem(
        horizon=4, x0=[0.0], nu=1, u_bounds=(0, 5), u_guess=0.5, terminal_cost=lambda x: -x[0],
        dynamics=lambda x, u: x + np.interp(u, [0, 1, 2, 5], [0, 2, 3.5, 4]), stage_cost=lambda x, u: 0.2 * u[0] ** 2,
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert_solves(problem, result, 4 * (0.8 - 3.5))
    assert result.u == pytest.approx(2, abs=1e-6)


def test_a_guard_of_a_root_is_left_alone():
    problem = Problem(
        horizon=10, x0=[4.0], nu=1, u_bounds=(0, 9), dynamics=lambda x, u: x + 0.1 * (u - np.sqrt(np.maximum(x, 0))),
        stage_cost=lambda x, u: 50 * abs(x[0] - 4) + 0.1 * (u[0] - 3) ** 2, terminal_cost=lambda x: 50 * abs(x[0] - 4),
    )  # fmt: skip
    assert_solves(problem, solve(problem), 1.0)


def test_kinks_that_do_not_hold_the_solve_up_change_nothing():
    problem = least_fuel(lambda x, u: u[0] ** 2 + max(x[1] - 50, 0) + 0.1 * abs(x[1]) * x[1])
    rounded, plain = solve(problem), solve(problem, diff=AS_WRITTEN)
    assert [line.cost for line in rounded.history] == pytest.approx([line.cost for line in plain.history])


def test_rounding_shows_in_the_result_and_can_be_switched_off():
    problem = least_fuel(lambda x, u: abs(u[0]))
    on, off = solve(problem), solve(problem, diff=AS_WRITTEN, max_iterations=60)
    assert (on.pipeline["diff"]["round_kinks"], off.pipeline["diff"]["round_kinks"]) == (True, False)
    assert ["kinks rounded" in {line.note for line in result.history} for result in (on, off)] == [True, False]
    assert (on.x.shape, on.u.shape, on.auxiliary) == ((26, 2), (25, 1), {})


@drivers
def test_warm_starts_and_control_keep_the_slopes(nlp):
    problem = Problem(
        horizon=15, x0=[3, 0], nu=1, u_bounds=(-1, 1), dynamics=cart, stage_cost=lambda x, u: x @ x + 2 * abs(u[0])
    )
    solver, controller, x = Solver(problem, nlp=nlp), Controller(problem, nlp=nlp), np.array([3.0, 0.0])
    first = solver.solve()
    assert solver.solve(guess=first).iterations <= 2
    assert solver.solve().iterations == first.iterations
    for _ in range(8):
        step = controller.step(x)
        assert step.result.success
        assert step.result.cost == pytest.approx(solver.solve(x0=x).cost, rel=1e-6)
        x = cart(x, step.u)


def test_a_jump_is_named_with_its_line_and_stage():
    def leap(x, u):
        extra = 1 if u[0] > 0.35 else 0
        return x + u + extra

    problem = Problem(horizon=1, x0=[0.0], x_final=[0.6], nu=1, u_bounds=(0, 0.8), u_guess=0.1, dynamics=leap)
    result = solve(problem, max_iterations=200)
    assert not result.success
    assert "At stage 0" in result.message
    assert "extra = 1 if u[0] > 0.35 else 0" in result.message
    assert result.residuals.violation > 0.2


@drivers
def test_a_kink_does_not_hide_that_a_problem_is_infeasible(nlp):
    problem = Problem(horizon=4, x0=[0.0], x_final=[5.0], nu=1, dynamics=lambda x, u: x + 1 - np.abs(u - 1))
    assert solve(problem, nlp=nlp).status == "infeasible"


def test_an_infeasible_model_is_not_solved_again_for_each_rounding_of_its_kinks():
    """The store loses at least 0.5 a stage, so it cannot stay above 0 for 12 stages from 3."""
    problem = Problem(
        horizon=12, x0=[3.0], nu=1, x_bounds=(0, 5), u_bounds=(0.5, 2),
        dynamics=lambda x, u: x - u - 0.1 * np.maximum(x, 0.0), stage_cost=lambda x, u: abs(u[0] - 1),
    )  # fmt: skip
    result = solve(problem, max_iterations=450)
    assert result.status == "infeasible", result.message


@pytest.mark.parametrize("nlp", ["barrier", "powell"])
def test_kinks_are_measured_again_when_a_plant_leaves_its_rest(nlp):
    horizon = 12
    problem = Problem(
        horizon=horizon, x0=[1e-10, -1e-10], nu=1, dynamics=cart, parameters={"target": 0.0}, u_bounds=(-1, 1),
        stage_cost=lambda x, u, p: abs(x[0] - p.target) + 0.01 * u[0] ** 2,
    )  # fmt: skip
    solver = Solver(problem, nlp=nlp)
    warm = solver.solve(guess=solver.solve(), parameters={"target": 3.0})
    cold = solver.solve(x0=[0, 0], parameters={"target": 3.0})
    assert warm.success and cold.success
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert warm.iterations <= cold.iterations + 60  # three for each thirtyfold growth, with room to spare
