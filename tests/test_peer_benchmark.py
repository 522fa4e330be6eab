"""The race in benchmarks/peers gives the peers the right problem, and counts no wrong answer."""

import importlib
from pathlib import Path
from types import SimpleNamespace

import casadi
import numpy as np
import pytest

from docp_plugins.nlp.external.casadi_problem import transcribe
from docp_plugins.nlp.external.rows import Rows
from docpcore import Constraint, Problem
from docpcore.plugin import Model


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks" / "peers")
    return importlib.import_module


def walk():
    return Problem(
        horizon=2,
        x0=[0.0],
        nu=1,
        dynamics=lambda x, u: x + u,
        stage_cost=lambda x, u: u @ u,
        terminal_cost=lambda x: 3 * x[0],
        u_bounds=(-0.5, 0.5),
        constraints=[Constraint(lambda x, u: 2 * u, upper=0.5, stages=[1])],
    )


@pytest.mark.parametrize(
    ("x", "u", "cost", "violation"),
    [
        ([0, 0.5, 0.75], [0.5, 0.25], 2.5625, 0.0),
        ([0, 0.5, 0.5], [0.5, 0.25], 1.8125, 0.25),  # a defect
        ([0, 0.75, 0.75], [0.75, 0], 2.8125, 0.25),  # a bound
        ([0, 0, 0.5], [0, 0.5], 1.75, 0.5),  # the constraint
        ([0.125, 0.125, 0.125], [0, 0], 0.375, 0.125),  # x0
    ],
)
def test_audit(module, x, u, cost, violation):
    verdict = module("audit").audit(Model(walk()), np.c_[x], np.c_[u])
    assert (verdict, verdict.passed) == ((cost, violation), violation == 0.0)


@pytest.mark.parametrize(("success", "end", "time"), [(True, 0.0, 1.0), (False, 0.0, np.inf), (True, 1e-5, np.inf)])
def test_only_a_success_that_passes_the_audit_has_a_time(module, success, end, time):
    answer = SimpleNamespace(x=np.c_[[0, 0, end]], u=np.zeros((2, 1)), success=success, time=1.0, iterations=1)
    entrant = module("rivals").Entrant("peer", "", lambda: answer)
    entrant.run(Model(walk()))
    assert entrant.time == time


def test_an_absent_peer_is_skipped_with_the_reason(module, monkeypatch, capsys):
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    assert "acados" not in module("rivals").present_peers()
    assert "acados is skipped: " in capsys.readouterr().out


def test_loops_over_the_stages_agree_with_derivatives_of_the_whole_horizon(module):
    problem = Problem(
        horizon=4,
        x0=[1.0, 0.0],
        nu=1,
        dynamics=lambda x, u, p: np.array([x[0] * x[1] + p.push, np.sin(x[0]) * u[0]]),
        stage_cost=lambda x, u, p: p.weight * (1 + p.k) * (x[0] * u[0]) ** 2,
        terminal_cost=lambda x: x[1] ** 3,
        constraints=[Constraint(lambda x, u: x[1] * u[0] ** 2, upper=1.0, stages=[1, 3])],
        terminal_constraints=[Constraint(lambda x: x @ x, upper=2.0)],
        parameters={"weight": 0.7},
        series={"push": [0.1, 0.2, 0.3, 0.4]},
    )
    model, rng = Model(problem), np.random.default_rng(0)
    nlp = transcribe(model, Rows(model), casadi.DM(model.parameters), casadi.DM(model.series.T))
    y, f, g = nlp["x"], nlp["f"], nlp["g"]
    arguments = [rng.normal(size=y.numel()), [], 0.3, rng.normal(size=g.numel())]
    hessian, gradient = casadi.hessian(0.3 * f + casadi.dot(arguments[3], g), y)
    whole = casadi.Function("whole", [y], [f, g, casadi.gradient(f, y), g, casadi.jacobian(g, y), gradient, hessian])
    functions = module("compiled_fatrop").horizon_functions(module("stage_form").StageForm(model))
    values = [value for function in functions for value in function.call(arguments[: function.n_in()])]
    for value, expected in zip(values, whole(arguments[0]), strict=True):
        assert value.full() == pytest.approx(expected.full())
