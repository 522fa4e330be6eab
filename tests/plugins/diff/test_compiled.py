"""The casadi back end through Program, and the behaviour that the exact back ends share."""

import gc
import weakref

import numpy as np
import pytest
from diff_support import (
    assert_matches_plain_calls,
    hessian,
    make_program,
    random_iterate,
    rich_problem,
    with_constraint,
)

from docp_plugins.diff.adolc import Adolc
from docp_plugins.diff.compiled import Casadi
from docp_plugins.diff.fd import FiniteDifferences
from docpcore import Constraint, Problem, make_problem

ADOLC = pytest.param(Adolc(), marks=pytest.mark.skipif(Adolc.unavailable() is not None, reason="no ADOL-C"))
EXACT = [Casadi(), ADOLC]


@pytest.mark.parametrize("horizon", [1, 3, 4, 9])
def test_every_kind_of_data_and_constraint(horizon):
    assert_matches_plain_calls(make_program(rich_problem(horizon), second_order=False))


@pytest.mark.parametrize("name", ["dtoc5", "cart_pole", "vehicle"])
def test_problem_of_the_collection(name):
    assert_matches_plain_calls(make_program(make_problem(name, horizon=5)), spread=0.05)


@pytest.mark.parametrize("backend", EXACT)
def test_sparsity_is_exact(backend):
    function = lambda x, u: [x[0] * u[1] + abs(x[1]), np.where(x[0] > 0, np.exp(x[2]), 1), u[0] / x[1] + np.sign(x[2])]
    if hasattr(backend, "round_kinks"):  # a rounded branch also depends on its condition
        backend = type(backend)(round_kinks=False)
    evaluator = make_program(with_constraint(function), backend).evaluator
    assert evaluator.dynamics_sparsity.stage.mask.tolist() == np.eye(3, 5).tolist()
    assert evaluator.constraint_sparsity.stage.mask.tolist() == [[1, 1, 0, 0, 1], [0, 0, 1, 0, 0], [0, 1, 0, 1, 0]]
    assert np.argwhere(evaluator.hessian_sparsity.stage.mask != np.eye(5)).tolist() == [[3, 1], [4, 0]]


SINGULAR = {  # the function, u, and the first and second derivatives there
    "branch_not_taken": (lambda u: np.where(u > 0, np.sqrt(u), 0), [-1, 0, 4], [0, 0, 0.25], [0, 0, -1 / 32]),
    "guarded_division": (lambda u: np.where(u != 0, 1 / u, u), [0, 1, 2], [1, -1, -0.25], [0, 2, 0.25]),
    "root_of_maximum": (lambda u: np.sqrt(np.maximum(u, 0)), [-1, -2, 4], [0, 0, 0.25], [0, 0, -1 / 32]),
    "drag": (lambda u: u * np.linalg.norm([u, 0]), [-1, 0, 2], [2, 0, 4], [-2, 0, 2]),
    "norm": (lambda u: np.linalg.norm([u, u]) / 2**0.5 + np.hypot(u, u) / 2**0.5, [-1, 0, 2], [-2, 0, 2], [0, 0, 0]),
    "squared_norm": (lambda u: np.linalg.norm([u, 2 * u]) ** 2, [-1, 0, 2], [-10, 0, 20], [10, 10, 10]),
    "kinks": (lambda u: abs(u) + np.maximum(u, 1), [0, 1, 2], [0, 1.5, 2], [0, 0, 0]),
    "softplus": (lambda u: np.logaddexp(0, u), [-1e3, 0, 1e3], [0, 0.5, 1], [0, 0.25, 0]),
    "steep_tanh": (lambda u: np.tanh(1e3 * u), [-1, 0, 1], [0, 1e3, 0], [0, 0, 0]),
    "angle": (lambda u: np.arctan2(1, u), [-1, 0, 1], [-0.5, -1, -0.5], [-0.5, 0, 0.5]),
}


@pytest.mark.parametrize("backend", EXACT)
@pytest.mark.parametrize("name", SINGULAR)
def test_derivatives_at_kinks_and_singular_points(name, backend):
    function, u, first, second = SINGULAR[name]
    problem = Problem(horizon=3, x0=[0.0], nu=1, dynamics=lambda x, u: x, stage_cost=lambda x, u: function(u[0]))
    program = make_program(problem, backend)
    point, duals = random_iterate(program)
    point.u[:, 0] = u
    assert program.differentiate(point)
    np.testing.assert_allclose(point.gradient[1::2], first, atol=1e-14)
    np.testing.assert_allclose(hessian(program, point, duals).diagonal()[1::2], second, atol=1e-14)


@pytest.mark.parametrize("backend", EXACT)
def test_empty_tank_has_a_finite_slope(backend):
    problem = Problem(horizon=2, x0=[None], nu=1, dynamics=lambda x, u: u - np.sqrt(np.maximum(x, 0)))
    program = make_program(problem, backend)
    assert program.differentiate(point := program.new_point())
    assert point.dynamics.stages.tolist() == [[0, 1], [0, 1]]


@pytest.mark.parametrize("backend", [*EXACT, FiniteDifferences()])
def test_constraint_reads_zero_where_it_does_not_hold(backend):
    constraint = Constraint(lambda x, u: np.sqrt(u * x), upper=5.0, stages=[1])
    program = make_program(
        Problem(horizon=3, x0=[1.0], nu=1, dynamics=lambda x, u: x, constraints=[constraint]), backend
    )
    point, duals = random_iterate(program, spread=0)
    point.u[:, 0] = -1, 4, 0
    assert program.differentiate(point)
    assert point.constraints.tolist() == [0, 2, 0]
    np.testing.assert_allclose(point.jacobian.stages, [[0, 0], [1, 0.25], [0, 0]])
    assert np.flatnonzero(hessian(program, point, duals).any(axis=0)).tolist() == [2, 3]
    point.u[1] = -1
    assert not program.evaluate(point)
    assert not program.differentiate(point)


@pytest.mark.parametrize("feedback", [False, True])
def test_rollout_matches_the_one_in_python(feedback):
    random, results = np.random.default_rng(1), []
    gains, reference = random.normal(size=(2, 2, 5)).T, random.normal(size=22)
    for backend in (Casadi(), FiniteDifferences()):
        program = make_program(rich_problem(u_bounds=(-0.5, 0.7)), backend)
        point, _ = random_iterate(program)
        assert program.rollout(point, *((gains, reference) if feedback else ()))
        assert abs(point.defects).max() < 1e-14
        results.append(point.y)
    np.testing.assert_allclose(*results, rtol=1e-13)


def test_discarded_points_are_released():
    program = make_program(rich_problem())
    points = [program.new_point() for _ in range(100)]
    assert all(map(program.differentiate, points))
    references = list(map(weakref.ref, points))
    del points
    gc.collect()
    assert sum(reference() is not None for reference in references) <= 16


def test_a_cancellation_that_is_scaled_up_does_not_fail_the_check_of_the_trace():
    weights = np.random.default_rng(0).normal(size=(40, 40))
    weights -= weights.mean(axis=1, keepdims=True)
    problem = Problem(horizon=2, x0=np.full(40, 0.7), nu=1, dynamics=lambda x, u: 1e9 * (weights @ x))
    assert make_program(problem).evaluator.dynamics_sparsity.stage.size == 1600
