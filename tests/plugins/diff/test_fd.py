import math

import numpy as np
import pytest
from diff_support import hessian, jacobian, make_program, random_iterate, rich_problem, values

from docp_plugins.diff.fd import FiniteDifferences
from docpcore import Problem

SCHEMES = {"central": (1e-8, 1e-5), "forward": (1e-5, 3e-3), "backward": (1e-5, 3e-3)}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bounds", [{}, {"x_bounds": (-0.1, 0.3), "u_bounds": (0, 0.1)}])
def test_agrees_with_exact_derivatives(scheme, bounds):
    results = []
    for backend in (FiniteDifferences(scheme), None):
        program = make_program(rich_problem(**bounds), backend)
        point, duals = random_iterate(program)
        assert program.differentiate(point)
        results.append((values(point), jacobian(point), hessian(program, point, duals, 0.7)))
    first, second = SCHEMES[scheme]
    for found, exact, tolerance in zip(*results, (1e-13, first, 1e-2 if bounds else second), strict=True):
        np.testing.assert_allclose(found, exact, atol=tolerance, rtol=0)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_steps_stay_inside_the_bounds(scheme):
    lower, upper = np.array([0.0, 1.0, 2.0, -1.0]), np.array([1.0, 1.0 + 1e-6, 2.0, 3.0])

    def black_box(x, u):
        assert 0 <= x[0] <= 5
        assert ((lower <= u) & (u <= upper)).all()
        return math.exp(x[0]) + math.fsum(u**2)

    problem = Problem(horizon=3, x0=[0.0], nu=4, dynamics=black_box, x_bounds=(0, 5), u_bounds=(lower, upper))
    program = make_program(problem, FiniteDifferences(scheme))
    point, duals = random_iterate(program)
    point.u[:] = lower, upper, (lower + upper) / 2
    assert program.differentiate(point)
    hessian(program, point, duals)
    expected = np.column_stack([np.exp(point.x[:-1]), 2 * point.u * (lower < upper)])
    np.testing.assert_allclose(point.dynamics.stages, expected, atol=1e-6)


@pytest.mark.parametrize(("scheme", "slope"), [("forward", 2.0), ("backward", 0.0), ("central", 1.0)])
def test_scheme_looks_to_its_own_side(scheme, slope):
    program = make_program(
        Problem(horizon=1, x0=[0.0], nu=1, dynamics=lambda x, u: u + abs(u)), FiniteDifferences(scheme)
    )
    program.differentiate(point := program.new_point())
    assert point.dynamics.stages[0, 1] == pytest.approx(slope)


def test_entry_that_vanishes_near_the_guess_is_kept():
    problem = Problem(horizon=1, x0=[0.0], nu=1, dynamics=lambda x, u: max(u[0] - 100, 0) ** 2)
    program = make_program(problem, FiniteDifferences())
    point = program.new_point()
    point.u[:] = 103
    program.differentiate(point)
    assert point.dynamics.to_sparse()[0, 1] == pytest.approx(6)


def test_tolerance_follows_the_accuracy():
    backends = FiniteDifferences(), FiniteDifferences("forward"), FiniteDifferences("forward", step=1e-5)
    assert [make_program(rich_problem(), b).evaluator.tolerance for b in backends] == [1e-6, 1e-5, 1e-3]
