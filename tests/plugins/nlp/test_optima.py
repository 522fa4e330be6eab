"""The drivers against IPOPT's optima and the published ones."""

import numpy as np
import pytest
from reference_optima import CLASSIC, MECHANICAL, PUBLISHED_ZAMBEZI, ZAMBEZI

from docpcore import Problem, load, make_problem, solve


def problem_of(name, arguments):
    if name == "zambezi":
        pytest.importorskip("optiprofiler")
    return make_problem(name, **arguments)


def assert_reaches(result, cost, tolerance=1e-6, or_lower=False):
    assert result.success, result.message
    assert abs(result.cost - cost) <= tolerance * max(1, abs(cost)) or (or_lower and result.cost < cost)
    assert result.residuals.violation <= 1e-6


def cases(table):
    return [pytest.param(*case, id="-".join(map(str, [case[0], *case[1].values()]))) for case in table]


@pytest.mark.parametrize(("name", "arguments", "cost"), cases(CLASSIC + MECHANICAL + ZAMBEZI))
def test_the_default_pipeline(name, arguments, cost):
    assert_reaches(solve(problem_of(name, arguments)), cost, or_lower=name == "cart_pole")  # it has several minima


@pytest.mark.parametrize("driver", ["powell", "schittkowski"])
@pytest.mark.parametrize(
    ("name", "arguments", "cost"),
    cases(CLASSIC + [c for c in MECHANICAL if c[0] != "cart_pole" and c[1].get("masses", 0) < 9]),
)
def test_sqp(name, arguments, cost, driver):
    assert_reaches(solve(problem_of(name, arguments), nlp=driver), cost)


@pytest.mark.parametrize(("name", "arguments", "cost"), cases(PUBLISHED_ZAMBEZI))
def test_the_published_zambezi_optima(name, arguments, cost):
    assert_reaches(solve(problem_of(name, arguments)), cost, 2e-5)


@pytest.mark.parametrize(
    "choices",
    [{"nlp": "schittkowski"}, {"nlp": {"name": "barrier", "mu_strategy": "monotone"}}, {"hessian": "sr1"}]
    + [{"nlp": "powell", "hessian": name} for name in ("exact", "bfgs", "sr1", "gerschgorin")]
    + [{"qp": name} for name in ("gondzio", "franke", "active_set")]
    + [{"nlp": "powell", "matrix": "superlu"}],
    ids=str,
)
@pytest.mark.parametrize("start", ["balance", "inflow"])
def test_a_sample_of_zambezi_runs(choices, start):
    for name, arguments, cost in ZAMBEZI[3:7]:
        assert_reaches(solve(problem_of(name, arguments | {"start": start}), **choices), cost)


def test_the_main_job_takes_fewer_iterations_than_the_papers_solver(root):
    pytest.importorskip("optiprofiler")
    result = load(root / "examples" / "zambezi.toml").solve()
    assert_reaches(result, ZAMBEZI[-1][2])
    assert [result.pipeline[kind]["name"] for kind in ("nlp", "qp", "matrix")] == ["powell", "mehrotra", "lqdocp"]
    assert result.iterations < 14
    assert result.qp_iterations < 424


@pytest.mark.parametrize("driver", ["barrier", "powell", "schittkowski"])
def test_a_warm_start_saves_iterations(driver):
    problem = make_problem("cart_pole", form="mpc")
    first = solve(problem)
    assert solve(problem, nlp=driver, guess=first).iterations == 0
    warm = solve(problem, nlp=driver, guess=first, x0=[0.01, 0, 0, 0])
    assert_reaches(warm, solve(problem, x0=[0.01, 0, 0, 0]).cost)
    assert warm.iterations <= 6


def test_the_maratos_effect_does_not_shorten_the_steps():
    """Powell's circle: near the solution a full step raises both the cost and the violation."""
    problem = Problem(
        horizon=1,
        x0=[0.0],
        x_final=[1.0],
        nu=2,
        dynamics=lambda x, u: u @ u,
        stage_cost=lambda x, u: 10 * (u @ u - 1) - u[0],
        u_guess=[np.cos(0.1), np.sin(0.1)],
    )
    for driver in ("powell", "barrier"):
        result = solve(problem, nlp=driver)
        assert_reaches(result, -1.0)
        assert {line.step for line in result.history[1:]} == {1.0}


def test_restoration_rescues_the_barrier_method_where_newton_steps_jam():
    """Wächter and Biegler's example, on which every line-search interior method without it fails."""
    problem = Problem(
        horizon=1,
        x0=[0.0, 0.0],
        x_final=[1.0, 0.5],
        nu=3,
        dynamics=lambda x, u: [u[0] ** 2 - u[1], u[0] - u[2]],
        stage_cost=lambda x, u: u[0],
        u_bounds=([-np.inf, 0, 0], np.inf),
        u_guess=[-2, 3, 1],
    )
    result = solve(problem)
    assert "restoration" in {line.note for line in result.history}
    assert_reaches(result, 1.0)
