"""The shifted penalty method, over each inner method."""

import numpy as np
import pytest

from docpcore import ConfigurationError, Constraint, Problem, Solver, load, make_problem, solve

INNER = ["ddp", "stagewise_newton", "newton", "pdmin", "variable_metric", "cg", "gradient"]
INF = np.inf


def over(inner):
    return {"name": "penalty", "inner": inner}


def walk(horizon=1, **keywords):
    plain = {"x0": [0], "nu": 1, "dynamics": lambda x, u: x + u, "stage_cost": lambda x, u: u[0] ** 2}
    return Problem(horizon=horizon, **plain | keywords)


def control_equals(value, factor=1, name=None):
    return Constraint(lambda x, u: factor * u[0], value, value, name=name)


@pytest.mark.parametrize("inner", INNER[:-1])
def test_bryson_denham(inner):
    result = solve(make_problem("bryson_denham"), nlp=over(inner))
    assert result.success
    assert result.cost == pytest.approx(4.000100005, rel=1e-7)


@pytest.mark.parametrize("inner", INNER[:-1])
def test_zambezi(inner):
    pytest.importorskip("optiprofiler")
    result = solve(make_problem("zambezi", variant="zambezi8", horizon=12), nlp=over(inner))
    assert result.success
    assert result.cost == pytest.approx(-0.15293592835, rel=1e-7)


@pytest.mark.parametrize(("name", "cost"), [("minimum_time", 2.0), ("goddard", -1.01283686126)])
def test_free_final_time(name, cost):
    result = solve(make_problem(name), nlp={"name": "penalty", "weight": 0.01})
    assert result.success
    assert result.cost == pytest.approx(cost, rel=1e-7)


SOLVABLE = {
    "redundant": (walk(constraints=[control_equals(1), control_equals(2, factor=2)]), 1),
    "no interior": (walk(constraints=[control_equals(-0.5)], u_bounds=(-0.5, INF)), 0.25),
    "start outside the bounds": (walk(2, x0=[1.01], x_bounds=(-INF, 1)), 1e-4),
    "control bound": (walk(stage_cost=lambda x, u: (u[0] - 5) ** 2, u_bounds=(-INF, 2.5)), 6.25),
    "flat at the guess": (walk(dynamics=lambda x, u: x + u**2, x_final=[1], u_guess=0.01), 1),
    "kink": (walk(2, dynamics=lambda x, u: np.maximum(x, 0) + u, x0=[1], x_final=[3]), 2),
    "unbounded outside": (walk(stage_cost=lambda x, u: -(u[0] ** 3), x_bounds=(-INF, 1), u_guess=0.9), -1),
    "dear": (walk(2, stage_cost=lambda x, u: 1e8 * u[0] ** 2, x_final=[1]), 5e7),
    "cheap": (walk(2, stage_cost=lambda x, u: 1e-6 * u[0] ** 2, x_final=[1]), 5e-7),
}


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("case", SOLVABLE)
def test_awkward_problems(case, inner):
    problem, cost = SOLVABLE[case]
    result = solve(problem, nlp=over(inner))
    assert result.success
    assert result.cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("inner", INNER)
def test_multipliers_of_stage_and_terminal_constraints(inner):
    # The point of the unit disc with x₀ >= 0.8 that is nearest to (0, 2) is (0.8, 0.6).
    problem = walk(
        x0=[0, 0],
        nu=2,
        stage_cost=lambda x, u: u[0] ** 2 + (u[1] - 2) ** 2,
        constraints=[Constraint(lambda x, u: u @ u, upper=1, name="disc")],
        terminal_constraints=[Constraint(lambda x: x[0], lower=0.8, name="side")],
    )
    solver = Solver(problem, nlp=over(inner))
    result = solver.solve()
    assert result.success
    assert result.multipliers.constraints["disc"].item() == pytest.approx(7 / 3, rel=1e-6)
    assert result.multipliers.terminal_constraints["side"].item() == pytest.approx(-16 / 3, rel=1e-6)
    assert solver.solve(guess=result).iterations < result.iterations / 2


@pytest.mark.parametrize("inner", INNER)
def test_failures_are_named(inner):
    clash = walk(constraints=[control_equals(1, name="one"), control_equals(2, name="two")])
    result = solve(clash, nlp=over(inner))
    assert result.status == "infeasible"
    assert all(word in result.message for word in ("'one'", "'two'", "stage 0"))
    assert solve(walk(2, u_bounds=(-1, 1), x_final=[3]), nlp=over(inner)).status == "infeasible"
    ray = walk(2, stage_cost=lambda x, u, p: -p.k * u[0], x_final=[1])
    assert solve(ray, nlp=over(inner)).status == "unbounded"


def test_the_inner_method_is_chosen_in_a_file(tmp_path):
    path = tmp_path / "pipeline.toml"
    path.write_text(
        '[problem]\nname = "dtoc5"\nboxed = true\n'
        '[solver]\nnlp = { name = "penalty", inner = { name = "cg", rule = "hessian" } }\n'
    )
    result = load(path).solve()
    assert result.pipeline["nlp"]["inner"] == {"name": "cg", "rule": "hessian"}
    assert result.success
    assert result.cost == pytest.approx(1.624270707, rel=1e-7)


def test_another_kind_of_inner_method_is_refused():
    with pytest.raises(ConfigurationError, match="control-space method"):
        Solver(walk(), nlp=over("powell"))
