"""The warning of a decision that acts only through steps."""

import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.interpolate import PPoly, RegularGridInterpolator, interp1d

from docp_plugins.diff.adolc import Adolc
from docp_plugins.shared.tracing import trace_model
from docp_plugins.shared.tracing.steps import warn_of_steps
from docpcore import Constraint, InputWarning, Problem, Solver
from docpcore.plugin import Model
from docptools import discretize, soften, with_constants, with_delay, with_rate, with_total

KNOTS, VALUES = [-2.0, 0.2, 0.7, 2.0], [0.0, 1.0, 3.0, 4.0]
TABLES = {kind: interp1d(KNOTS, VALUES, kind) for kind in ("nearest", "previous", "next", "zero", "linear", "cubic")}
GRID, STAIRS = RegularGridInterpolator([KNOTS], VALUES, "nearest"), PPoly([VALUES[:3]], KNOTS)
STEPS = {
    **{own.__name__: own for own in (np.round, np.floor, np.ceil, np.trunc, np.sign, round, math.floor)},
    **{kind: TABLES[kind] for kind in ("nearest", "previous", "next", "zero")},
    "grid": lambda u: GRID([u])[0],
    "stairs": STAIRS,
    "//": lambda u: u // 0.25,
    ">": lambda u: 2.0 * (u > 0.5),
    "==": lambda u: 2.0 * (u == 1),
    "if": lambda u: 1.0 if u > 0.5 else 0.0,
    "where": lambda u: np.where(u**2 > 0.5, 1.0, -1.0),
    "heaviside": lambda u: np.heaviside(u, 0.5),
    "copysign": lambda u: np.copysign(1.0, u),
}
SLOPES = {
    "abs": abs,
    "clip": lambda u: np.clip(u, 0, 0.5),
    "if": lambda u: u if u > 0 else 0.0,
    "sign": lambda u: np.sign(u) * u,
    "%": lambda u: u % 1,
    "interp": lambda u: np.interp(u, KNOTS, VALUES),
    "unused": lambda u: 0.0,
    **{kind: TABLES[kind] for kind in ("linear", "cubic")},
}


def heater(effect=np.round, **changes):
    arguments = {"horizon": 4, "x0": [1.0], "nu": 1, "u_bounds": (-1, 1), "control_names": ["pump"]}
    arguments |= {"dynamics": lambda x, u: 0.9 * x + effect(u[0]), "stage_cost": lambda x, u: x @ x + 0.01 * u @ u}
    return Problem(**arguments | changes)


def said(problem):
    model = Model(problem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_steps(model, trace_model(model))
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("name", [*STEPS, *(f"slope {name}" for name in SLOPES)])
def test_it_warns_just_where_differences_show_an_effect_but_no_slope(name):
    effect, points = STEPS.get(name) or SLOPES[name.removeprefix("slope ")], [-0.93, -0.31, 0.13, 0.61, 0.87]
    is_step = len({float(effect(u)) for u in [*points, 1.0]}) > 1 and all(effect(u) == effect(u + 1e-6) for u in points)
    assert is_step == (name in STEPS)
    assert ["control 'pump' reaches the dynamics" in words for words in said(heater(effect))] == [True] * is_step


def continuous(effect, method):
    return discretize(lambda x, u: effect(u) - x, horizon=3, duration=1, x0=[1], nu=1, method=method)


AIDED = {
    "rate": lambda effect: with_rate(heater(effect), upper=0.5),
    "delay": lambda effect: with_delay(heater(effect), 2),
    "total": lambda effect: with_total(heater(effect), lambda x, u: u[0], upper=2),
    "soft": lambda effect: soften(heater(effect, x_bounds=(0, 2)), l1=1),
    "rk4": lambda effect: continuous(effect, "rk4"),
    "implicit": lambda effect: continuous(effect, "radau5"),
    "constant": lambda effect: with_constants(
        heater(dynamics=lambda x, u, p: x + u + effect(p.n), parameters={"n": 1}), n=1
    ),
    "free": lambda effect: heater(x0=[1, None], dynamics=lambda x, u: [x[0] + u[0] + effect(x[1]), x[1]]),
    "cost": lambda effect: heater(dynamics=lambda x, u: x, stage_cost=lambda x, u: effect(u[0])),
    "limit": lambda effect: heater(dynamics=lambda x, u: x, constraints=[Constraint(lambda x, u: effect(u), 0.5)]),
    "end": lambda effect: heater(
        x0=[None], dynamics=lambda x, u: x, stage_cost=None, terminal_cost=lambda x: effect(x[0])
    ),
}


@pytest.mark.parametrize("name", AIDED)
def test_wherever_the_decision_acts(name):
    assert len(said(AIDED[name](np.round))) == 1
    assert not said(AIDED[name](abs))


@pytest.mark.parametrize(
    "changes",
    [
        {"u_bounds": (1, 1)},
        {"dynamics": lambda x, u, p: x + u * np.round(p.on) + (p.k > 1), "series": {"on": np.ones(4)}},
        {"dynamics": lambda x, u: x + u - 0.1 * np.sign(x), "x0": [None]},
        {"dynamics": lambda x, u: x + u, "stage_cost": lambda x, u: np.where(u[0] > 0, 1, 2) * x[0]},
    ],
)
def test_other_steps_pass(changes):
    assert not said(heater(**changes))


@pytest.mark.parametrize("diff", ["casadi", "adolc"])
def test_a_solver_warns_once_with_the_models_line(diff):
    if diff == "adolc" and Adolc.unavailable():
        pytest.skip(Adolc.unavailable())
    with pytest.warns(InputWarning, match=r"(?s)'pump'.*x \+ np\.floor\(u\).*round the plan") as caught:
        solver = Solver(heater(dynamics=lambda x, u: x + np.floor(u)), diff=diff)
        solver.solve(), solver.solve()
    assert [each.filename for each in caught] == [__file__]


def test_a_cached_run_warns_too_without_casadi():
    program = (
        "import sys, docpcore; docpcore.Solver(docpcore.Problem(horizon=3, x0=[0], nu=1, "
        "dynamics=lambda x, u: x + u // 1)); print('casadi' in sys.modules)"
    )
    runs = [subprocess.run([sys.executable, "-c", program], capture_output=True, text=True) for _ in range(2)]
    assert [run.stderr.count("only through a step") for run in runs] == [1, 1]
    assert runs[1].stdout == "False\n"
