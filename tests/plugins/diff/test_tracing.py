"""What users write either gives the values and derivatives of plain calls, or is refused at its line."""

import casadi as ca
import numpy as np
import pytest
import scipy.linalg
import scipy.special as sp
from diff_support import assert_matches_plain_calls, make_program, plain_values, rich_problem, with_constraint
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, RegularGridInterpolator, interp1d
from user_functions import WORKING, A, fill_floats, problem_for

from docp_plugins.shared.tracing import casadi_functions, trace_model
from docpcore import Problem, TraceError
from docpcore.plugin import Model

TABLE = np.arange(10.0)
PCHIP_GRID = RegularGridInterpolator((TABLE - 5, TABLE - 5), np.eye(10), "pchip")


@pytest.mark.parametrize("name", WORKING)
def test_function_matches_plain_calls(name):
    program = make_program(problem_for(name))
    for seed in range(2):
        assert_matches_plain_calls(program, seed)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_casadi_function_gets_parameters_then_series(kind):
    x, u, p = kind.sym("x", 2), kind.sym("u"), kind.sym("p", 3)
    problem = Problem(
        horizon=2,
        x0=[None, None],
        nu=1,
        dynamics=ca.Function("f", [x, u, p], [ca.sin(x) * p[:2] + p[2] * u]),
        stage_cost=ca.Function("l", [x, u], [ca.dot(x, x) * u]),
        terminal_cost=ca.Function("m", [x], [x[0] ** 3]),
        parameters={"gains": [2.0, 3.0]},
        series={"push": [5.0, 7.0]},
    )
    assert_matches_plain_calls(make_program(problem))
    np.testing.assert_allclose(problem.dynamics(np.ones(2), 1.0, [2, 3, 5]).full().ravel(), np.sin(1) * np.r_[2, 3] + 5)
    model = Model(problem)
    at_stage_one = model.dynamics.evaluate(*model.arguments(np.ones(8), 1))
    np.testing.assert_allclose(at_stage_one, np.sin(1) * np.r_[2, 3] + 7)


def look_up(x, u, p):
    return x[0] * TABLE[p.k + int(x[2])]


def iterate(x, u):
    root = 1.0
    while abs(root * root - x[2]) > 1e-9:
        root = (root + abs(x[2]) / root) / 2 if x[2] > 0 else x[2] ** 0.5
    return root


def fill_shared(x, u):
    y = A[0].copy()
    y[1] = x[0]
    return y


def add_in_place(x, u):
    y = A[0].copy()
    y += x
    return y


def guard(x, u):
    if x[2] < -100:
        raise ValueError("too cold")
    return x


def swallow(x, u):
    try:
        return TABLE[int(abs(x[0]) > 1e3)] * u[0]
    except Exception:
        return 0.0


REFUSED = [
    (look_up, "TABLE[p.k + ", "p.k alone"),
    (iterate, "root", "fixed number of rounds"),
    (fill_shared, "y[1] = x[0]", "np.zeros_like"),
    (add_in_place, "y += x", "a = a + b"),
    (guard, 'raise ValueError("too cold")', "Constraint"),
    (swallow, "TABLE[int(", "fixed integer"),
    (lambda x, u: sp.gamma(x[2]), "sp.gamma(x[2])", "gamma has no traced form"),
    (lambda x, u: np.linalg.eigvalsh(np.diag(x)), "eigvalsh", "elementary"),
    (lambda x, u: scipy.linalg.sqrtm(np.diag(x * x)), "sqrtm", "scipy.linalg.sqrtm works on plain numbers"),
    (lambda x, u: CubicSpline([0, 1, 2], x)(0.5), "CubicSpline", "scipy.interpolate.CubicSpline works on plain"),
    (lambda x, u: interp1d([0, 1, 2], x)(u[0]), "interp1d", "np.interp also takes"),
    (lambda x, u: np.array([3.0, 5.0])[np.searchsorted([0, 1e3], x[0])], "searchsorted", "limit the index"),
    (lambda x, u: quad(np.sin, 0, x[0])[0], "quad", "scipy.integrate.quad"),
    (lambda x, u: PCHIP_GRID(u), "PCHIP_GRID", "method='pchip'"),
    (lambda x, u: np.linalg.pinv(np.outer(x, u), 0.1), "pinv", "cutoff"),
    (lambda x, u: x + np.random.default_rng().normal(), "default_rng", "random numbers"),
    (lambda x, u: x if x.dtype == float else 2 * x, "x.dtype", "for numbers"),
    (lambda x, u: ca.sin(x[0]) + ca.erfinv(u[0] / 9), "erfinv", "ERFINV"),
]


@pytest.mark.parametrize(("function", "line", "remedy"), REFUSED)
def test_refusal_shows_the_line_and_the_remedy(function, line, remedy):
    with pytest.raises(TraceError) as caught:
        trace_model(Model(with_constraint(function)))
    for part in (__file__, line, remedy, 'diff="fd"'):
        assert part in str(caught.value)


@pytest.mark.parametrize("kind", [type("Own", (Exception,), {}), KeyboardInterrupt])
def test_users_exception_reaches_the_caller(kind):
    armed = []

    def function(x, u):
        if armed:
            raise armed.pop()
        return x

    model = Model(with_constraint(function))
    armed.append(kind)
    with pytest.raises(kind):
        trace_model(model)


def test_function_is_traced_once_whatever_the_horizon():
    kinds = []
    trace_model(Model(with_constraint(lambda x, u: kinds.append(x.dtype) or x, horizon=500)))
    assert kinds.count(object) == 1
    assert len(kinds) < 10


def test_stand_ins_leave_the_function_and_its_modules_alone():
    trace_model(Model(with_constraint(fill_floats)))
    assert fill_floats.__globals__["np"] is np
    assert "float" not in fill_floats.__globals__
    assert np.zeros(2).dtype == float


def test_casadi_functions_give_the_plain_values():
    model = Model(rich_problem(horizon=3))
    y = np.random.default_rng(0).normal(size=model.layout.n_variables)
    stage, final = casadi_functions(model)
    cost, dynamics, constraints = 0.0, [], []
    for k in range(4):
        x, u, _ = model.arguments(y, k)
        f, l, c = (
            value.full().ravel() for value in (stage if k < 3 else final)(x, u, model.parameters, model.series[k], k)
        )
        blocks = model.constraints if k < 3 else model.final_constraints
        cost, dynamics = cost + l, [*dynamics, f]
        constraints += [c[block.rows] * block.holds[k] for block in blocks]
    np.testing.assert_allclose(np.concatenate([cost, *dynamics, *constraints]), plain_values(model, y))
