"""The ipopt driver. What it shares with nlpsol is in external_checks.py."""

from pathlib import Path

import numpy as np
import pytest
from external_checks import ExternalDriverChecks, InteriorPointChecks, boxed, walk
from reference_optima import ZAMBEZI

from docpcore import ConfigurationError, Constraint, Solver, make_problem, solve

pytest.importorskip("cyipopt")

LIMITED = {"name": "ipopt", "hessian_approximation": "limited-memory"}


def ipopt(**options):
    return {"name": "ipopt", "options": options}


class TestExact(ExternalDriverChecks, InteriorPointChecks):
    @pytest.fixture
    def nlp(self):
        return "ipopt"


class TestLimitedMemory(ExternalDriverChecks):
    @pytest.fixture
    def nlp(self):
        return LIMITED


def test_limited_memory_needs_no_second_derivatives():
    for nlp in (LIMITED, ipopt(hessian_approximation="limited-memory")):
        result = solve(boxed(), nlp=nlp)
        assert result.success
        assert result.evaluation_counts["hessians"] == 0
        assert "hessian" not in result.pipeline


def test_zambezi():
    pytest.importorskip("optiprofiler")
    name, arguments, optimum = ZAMBEZI[5]
    result = solve(make_problem(name, **arguments), nlp="ipopt", hessian="exact")
    assert result.success
    assert result.cost == pytest.approx(optimum, rel=1e-7)


def test_black_box_model_and_its_exception():
    armed = []

    def dynamics(x, u):
        if armed and u[0] > 0.3:
            raise LookupError("in the model")
        return [float(x[0]) + float(u[0])]

    solver = Solver(walk(2, dynamics=dynamics, x_final=[1.0]), nlp="ipopt", diff="fd")
    assert solver.solve().cost == pytest.approx(0.5, rel=1e-5)
    armed.append(True)
    with pytest.raises(LookupError, match="in the model"):
        solver.solve()


def test_as_many_equalities_as_variables_though_one_is_redundant():
    twice = [Constraint(lambda x, u, s=s: s * (u[0] + u[1]), lower=s, upper=s) for s in (1.0, 2.0)]
    result = solve(walk(1, nu=2, constraints=twice, u_guess=[3.0, 0.0]), nlp="ipopt")
    assert result.success
    assert result.u[0] == pytest.approx([0.5, 0.5])


def test_an_undefined_second_derivative_at_the_guess_does_no_harm():
    ball = Constraint(lambda x, u: np.linalg.norm(u), upper=1.0)
    problem = walk(1, nu=2, stage_cost=lambda x, u: (u[0] - 2) ** 2 + u[1] ** 2, constraints=[ball])
    result = solve(problem, nlp="ipopt")
    assert result.success
    assert result.cost == pytest.approx(1.0, abs=1e-6)


def test_options_reach_ipopt(tmp_path):
    log = tmp_path / "log.txt"
    options = ipopt(output_file=str(log), file_print_level=5, print_user_options=True, mu_init=1)
    assert solve(boxed(), nlp=options).success
    assert "mu_init = 1 " in log.read_text()


def test_option_file_in_the_working_directory_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 0\n")
    assert solve(boxed(), nlp="ipopt").success


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"nlp": ipopt(mu_stratgy="adaptive")}, "mu_stratgy"),
        ({"nlp": ipopt(mu_strategy="quick")}, "quick"),
        ({"nlp": ipopt(mu_init=-1.0)}, "mu_init"),
        ({"nlp": ipopt(mu_init=[1])}, "mu_init"),
        ({"nlp": ipopt(max_iter=3)}, "max_iterations"),
        ({"nlp": ipopt(linear_solver="custom")}, "linear_solver"),
        ({"nlp": "ipopt", "hessian": "bfgs"}, "limited-memory"),
        ({"nlp": LIMITED, "hessian": "exact"}, "ignored"),
        ({"nlp": "ipopt", "matrix": "lqdocp"}, "ignored"),
    ],
)
def test_refusals(choices, words, capfd):
    with pytest.raises(ConfigurationError, match=words):
        Solver(boxed(), **choices)
    assert capfd.readouterr() == ("", "")
