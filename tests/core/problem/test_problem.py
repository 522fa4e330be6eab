"""Stating a problem: what is accepted, what is refused, and that nothing of the caller's changes."""

import numpy as np
import pytest
from awkward import simple

from docpcore import Constraint, DocpError, Problem, ProblemError, Solver, make_problem, solve


def pendulum(**changes):
    arguments = {
        "horizon": 100,
        "x0": [0.0, 1.0],
        "nu": 1,
        "dynamics": lambda x, u, p: np.array([x[0] + p.dt * x[1], x[1] + p.dt * (u[0] - np.sin(x[0]))]),
        "stage_cost": lambda x, u, p: p.price * u[0] ** 2,
        "terminal_cost": lambda x: x @ x,
        "x_final": [0.0, None],
        "x_bounds": (-np.inf, [2.0, np.inf]),
        "u_bounds": (-3, 3),
        "constraints": [Constraint(lambda x, u: x[1] * u[0], upper=1.0, stages=range(10, 50), name="power")],
        "terminal_constraints": [Constraint(lambda x: x @ x, lower=0.0, upper=1.0)],
        "parameters": {"dt": 0.05},
        "series": {"price": np.ones(100)},
        "state_names": ["angle", "speed"],
        "control_names": ["torque"],
    }
    return Problem(**arguments | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"x0": [0, np.nan]}, "x0 is NaN or missing in row 1"),
        ({"x_final": [0.0]}, "an entry for each state (2)"),
        ({"x_final": [3.0, None]}, "x_final fixes angle at 3, outside its x_bounds"),
        ({"u_bounds": (3, -3)}, "no value of torque lies between lower 3 and upper -3"),
        ({"x_bounds": (np.zeros((2, 101)), 9)}, "It looks transposed"),
        ({"u_guess": np.zeros(7)}, "u_guess has shape (7,)"),
        ({"series": {"price": np.ones(7)}}, "100 or 101 rows"),
        ({"series": {"prices": np.ones(100)}}, "Did you mean 'prices'?"),
        ({"parameters": {"dt": "fast"}}, "parameter 'dt' must be a real number"),
        ({"dynamics": lambda x, u: x[0]}, "dynamics returned 1 value(s), but it must return 2"),
        ({"dynamics": lambda x: x}, "dynamics must take (x, u) or (x, u, p)"),
        ({"stage_cost": lambda x, u: None}, "Is a `return` missing?"),
        ({"constraints": [Constraint(lambda x, u: u)]}, "has no limit"),
        ({"constraints": [Constraint(lambda x, u: u, upper=1, stages=[100])]}, "stage 100 is outside 0…99"),
        ({"constraints": [Constraint(lambda x, p: x[0] - p.dt, lower=0)]}, "let it take (x, u, p)"),
        ({"state_names": ["a", "a"]}, "2 different strings"),
        ({"u_bound": (0, 1)}, "Did you mean 'u_bounds'"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(ProblemError) as caught:
        Solver(pendulum(**changes))
    assert words in str(caught.value)


def test_a_solution_agrees_with_its_simulation():
    problem = pendulum()
    result = solve(problem)
    simulation = problem.simulate(result.u)
    assert result.success
    assert (result.x.shape, result.u.shape) == ((101, 2), (100, 1))
    np.testing.assert_allclose(simulation.x, result.x, atol=1e-6)
    assert simulation.cost == pytest.approx(result.cost, abs=1e-6)


def test_p_goes_only_to_a_required_parameter_and_the_end_gets_the_last_row():
    problem = simple(
        2,
        dynamics=lambda x, u, gain=2.0: x + gain * u,
        stage_cost=lambda x, u, p: p.k + p.price,
        terminal_cost=lambda x, p: 100 * p.price,
        series={"price": [1.0, 2.0]},
    )
    x, cost = problem.simulate([1.0, 1.0])
    assert (x.ravel().tolist(), cost) == ([0, 2, 4], 1 + 3 + 200)


def test_new_data_hold_for_one_solve_and_change_nothing_of_the_callers():
    data = {"x0": np.array([0.1, 0.9]), "u_bounds": (np.full(100, -0.2), np.full(100, 2.0)), "x_final": [0.1, None]}
    price, solver = np.linspace(1, 2, 100), Solver(pendulum())
    first = solver.solve()
    kept = first.x.copy(), first.multipliers.dynamics.copy()
    changed = solver.solve(**data, series={"price": price}, parameters={"dt": 0.04}, guess=first)
    fresh = solve(pendulum(**data, series={"price": price}, parameters={"dt": 0.04}))
    assert changed.cost == pytest.approx(fresh.cost, abs=1e-6)
    again = solver.solve()
    assert (again.cost, again.iterations) == (first.cost, first.iterations)
    np.testing.assert_array_equal(first.x, kept[0])
    np.testing.assert_array_equal(first.multipliers.dynamics, kept[1])
    assert data["x0"].tolist() == [0.1, 0.9]
    np.testing.assert_array_equal(price, np.linspace(1, 2, 100))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: simple(10**10),
        lambda: make_problem("dtoc5", horizon=10**10),
        lambda: solve(simple(100_000), nlp={"name": "newton", "linear_solver": "dense"}),
    ],
)
def test_what_cannot_fit_is_refused_with_the_estimate_and_the_limit(attempt):
    with pytest.raises(DocpError, match=r"needs about [\d,.]+ GB of memory, and the limit here is [\d,.]+ GB"):
        attempt()
