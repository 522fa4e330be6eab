"""The nlpsol driver. What it shares with ipopt is in external_checks.py."""

import casadi
import numpy as np
import pytest
from external_checks import BOXED_OPTIMUM, ExternalDriverChecks, InteriorPointChecks, boxed, walk

from docpcore import ConfigurationError, Constraint, PluginError, Solver, make_problem, solve


def nlpsol(solver, options=None):
    if solver == "uno" and not casadi.has_nlpsol(solver):
        pytest.skip("this CasADi has no Uno")
    return {"name": "nlpsol", "solver": solver, "options": options}


class TestIpopt(ExternalDriverChecks, InteriorPointChecks):
    @pytest.fixture
    def nlp(self):
        return "nlpsol"


class TestOthers(ExternalDriverChecks):
    @pytest.fixture(params=["fatrop", "uno", "blocksqp", "sqpmethod"])
    def nlp(self, request):
        return nlpsol(request.param)


def test_fatrop_with_stage_equalities():
    result = solve(make_problem("sphere_pendulum"), nlp=nlpsol("FATROP"), hessian="exact")
    assert result.success
    assert result.cost == pytest.approx(13.0902433069, rel=1e-7)


def test_fatrop_refuses_too_many_equalities():
    twice = [Constraint(lambda x, u, s=s: s * u, lower=s, upper=s) for s in (1.0, 2.0)]
    with pytest.raises(ConfigurationError, match="stage 0"):
        solve(walk(1, constraints=twice), nlp=nlpsol("fatrop"))


@pytest.mark.parametrize("solver", ["ipopt", "fatrop", "uno", "blocksqp", "sqpmethod"])
def test_undefined_derivative_is_located(solver):
    ball = Constraint(lambda x, u: np.linalg.norm(u), upper=1.0)
    problem = walk(1, nu=2, stage_cost=lambda x, u: (u[0] - 2) ** 2 + u[1] ** 2, constraints=[ball])
    result = solve(problem, nlp=nlpsol(solver))
    assert result.status == "invalid_number"
    assert "u[0] at stage 0" in result.message


def test_new_values_build_no_solver(monkeypatch):
    solver = Solver(boxed(), nlp="nlpsol")
    monkeypatch.delattr(casadi, "nlpsol")
    assert solver.solve(x0=[0.9], u_bounds=(0, 2), x_final=[0.8], parameters={"scale": 5.0}).success


def test_options_reach_the_solver(capsys):
    options = {"ipopt": {"print_level": 5}, "ipopt.hessian_approximation": "limited-memory"}
    result = solve(boxed(), nlp=nlpsol("ipopt", options), tolerance=1e-6)
    assert result.cost == pytest.approx(BOXED_OPTIMUM, rel=1e-5)
    assert "Number of nonzeros in Lagrangian Hessian.............:        0" in capsys.readouterr().out


def test_solver_without_a_profile():
    problem = walk(2, x_final=[1.0])
    assert solve(problem, nlp=nlpsol("qrsqp")).cost == pytest.approx(0.5)
    for setting, value in {"callback": print, "time_limit": 5, "max_iterations": 7}.items():
        with pytest.raises(ConfigurationError, match=setting):
            solve(problem, nlp=nlpsol("qrsqp"), **{setting: value})


@pytest.mark.parametrize("solver", ["knitro", "snopt"])
def test_missing_commercial_solver(solver, capfd):
    if casadi.has_nlpsol(solver):
        pytest.skip(f"{solver} is installed")
    capfd.readouterr()
    with pytest.raises(PluginError, match="licence"):
        Solver(boxed(), nlp=nlpsol(solver))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("solver", "options", "choices", "words"),
    [
        ("ipotp", None, {}, "no solver 'ipotp'"),
        ("ipopt", {"ipopt.mu_stratgy": "adaptive"}, {}, "mu_stratgy"),
        ("ipopt", {"ipopt.mu_strategy": "quick"}, {}, "quick"),
        ("ipopt", {"ipopt.linear_solver": "custom"}, {}, "linear_solver"),
        ("ipopt", {"ipopt": {"max_iter": 3}}, {}, "max_iterations"),
        ("ipopt", {"iteration_callback_step": 2}, {}, "iteration_callback_step"),
        ("fatrop", {"fatrop.mu_innit": 1.0}, {}, "mu_innit"),
        ("uno", {"uno.presett": "ipopt"}, {}, "presett"),
        ("sqpmethod", {"betta": 0.5}, {}, "betta"),
        ("ipopt", None, {"diff": "fd"}, "ignored"),
        ("ipopt", None, {"hessian": "sr1"}, "ignore"),
        ("blocksqp", None, {"hessian": "exact"}, "ignored"),
        ("ipopt", None, {"qp": "mehrotra"}, "ignored"),
    ],
)
def test_refusals(solver, options, choices, words, capfd):
    with pytest.raises(ConfigurationError, match=words):
        Solver(boxed(), nlp=nlpsol(solver, options), **choices)
    assert capfd.readouterr() == ("", "")
