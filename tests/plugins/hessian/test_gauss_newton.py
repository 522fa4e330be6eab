"""The Gauss-Newton matrix against closed forms and differenced residuals, and the solves that it leads."""

import logging

import numpy as np
import pytest
from scipy.linalg import block_diag

from docpcore import ConfigurationError, Constraint, Problem, Solver, solve
from docpcore.plugin import Duals, Model, Program, create
from docpcore.program.scales import Scales
from docptools import discretize, soften, with_rate

Q = np.array([[2.0, 0.6], [0.6, 1.0]])


def pendulum(**changes):
    stated = {"horizon": 3, "x0": [1.0, 0.0], "nu": 1, "stage_cost": lambda x, u: x @ x + 0.1 * u[0] ** 2}
    stated["dynamics"] = lambda x, u: x + 0.25 * np.array([x[1], u[0] - np.sin(x[0]) * x[1] ** 2])
    return Problem(**stated | changes)


def matrix_at(problem, scaled=False):
    """The matrix in the user's units, with random multipliers; and the point."""
    rng, model = np.random.default_rng(0), Model(problem)
    program = Program(model, create("diff", "casadi").make_evaluator(model, second_order=False))
    y, sizes, scales = rng.uniform(0.3, 1.3, model.layout.n_variables), 1.0, Scales(model.layout)
    if scaled:
        scales.data[:] = rng.uniform(0.1, 10, scales.data.size)
        program, sizes = program._scaled(), np.resize(scales.variables, y.size)
        program.use(scales)
    worker = create("hessian", "gauss_newton").make_approximation(program, convex=False)
    point, duals = program.new_point(), Duals(model.layout)
    point.y[:], duals.data[:] = y / sizes, rng.normal(size=duals.data.size)
    worker.update(point, duals, restart=True)
    stages, final = worker.matrix.blocks()
    return block_diag(*stages, *final) * scales.cost / np.outer(sizes, sizes), y, worker.matrix.sparsity


def jacobian(function, y):
    return np.column_stack([(function(y + step) - function(y - step)) / 2e-6 for step in 1e-6 * np.eye(y.size)])


def test_the_closed_form_has_its_own_sparsity_and_nothing_of_dynamics_or_constraints():
    problem = pendulum(
        stage_cost=lambda x, u, p: p.w * (1 - np.cos(x[0])) ** 2 + 3 * x[1] + np.exp(u[0]),
        terminal_cost=lambda x: x @ Q @ x,
        constraints=[Constraint(lambda x, u: x[0] * u[0] ** 2, upper=1.0)],
        series={"w": [1.0, -2.0, 3.0]},
    )
    matrix, y, sparsity = matrix_at(problem)
    diagonal = np.column_stack([[2, -4, 6] * np.sin(y[:9:3]) ** 2, np.zeros(3), np.exp(y[2:9:3])])
    np.testing.assert_allclose(matrix, block_diag(np.diag(diagonal.ravel()), 2 * Q), atol=1e-13)
    assert sparsity.stage.size == 3


def errors(x, u):
    return np.array([x @ x - 1 + np.sin(u[0]), np.exp(x[0]) * x[1] - u[0] ** 2])


def by_hand(x, u, p):
    a, b = errors(x, u)
    return 2 * a * a + 1.2 * a * b + np.square(b) / 2 + np.power(b, 2.0) / 2


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u, p: errors(x, u) @ p.q @ errors(x, u),
        lambda x, u, p: np.linalg.norm(errors(x, u) @ np.linalg.cholesky(Q)) ** 2,
        lambda x, u, p: errors(x, u) @ np.linalg.solve(p.covariance, errors(x, u)),
        by_hand,
    ],
)
def test_a_quadratic_form_is_found_however_it_is_written_and_in_any_units(cost):
    problem = pendulum(stage_cost=cost, parameters={"q": Q, "covariance": np.linalg.inv(Q)})
    matrix, y, _ = matrix_at(problem, scaled=True)
    slopes = [jacobian(lambda z: errors(z[:2], z[2:]), z) for z in y[:9].reshape(3, 3)]
    np.testing.assert_allclose(matrix[:9, :9], block_diag(*(2 * j.T @ Q @ j for j in slopes)), atol=1e-7)


def test_a_function_of_squares_keeps_its_own_curvature():
    """√(1 + r²) with r = sin x₀ gives (1 + r²)^(−3/2) cos² x₀; and u·r², with r = x₁², its cross term."""
    matrix, y, _ = matrix_at(pendulum(stage_cost=lambda x, u: np.sqrt(1 + np.sin(x[0]) ** 2) + u[0] * x[1] ** 4))
    a, b, u = y[:3]
    expected = block_diag((1 + np.sin(a) ** 2) ** -1.5 * np.cos(a) ** 2, [[8 * u * b**2, 4 * b**3], [4 * b**3, 0]])
    np.testing.assert_allclose(matrix[:3, :3], expected, atol=1e-13)


def test_an_undefined_branch_that_is_not_taken_does_not_spoil_the_matrix():
    problem = pendulum(stage_cost=lambda x, u: (x[0] + np.sqrt(np.maximum(x[0] - 2, 0))) ** 2)
    assert matrix_at(problem)[0][0, 0] == pytest.approx(2.0)


def test_a_gap_in_the_measurements_has_no_weight():
    problem = pendulum(
        stage_cost=lambda x, u, p: np.where(np.isnan(p.seen), 0, (np.exp(x[0] - p.seen) - 1) ** 2),
        series={"seen": [0.5, np.nan, 0.5]},
    )
    matrix, y, _ = matrix_at(problem)
    np.testing.assert_allclose(matrix.diagonal()[:9:3], [2, 0, 2] * np.exp(2 * y[:9:3] - 1))


def test_an_integrated_cost_and_a_rate_penalty_are_sums_of_squares():
    def ode(x, u):
        return np.array([x[1], u[0] - np.sin(x[0])])

    def residuals(z):
        x, u, h, found = z[:2], z[3:], 0.5, []
        slope = np.zeros(2)
        for share, weight in zip((0, 0.5, 0.5, 1), (1, 2, 2, 1), strict=True):
            within = x + share * h * slope
            found, slope = [*found, *np.sqrt(h * weight / 6) * errors(within, u)], ode(within, u)
        return np.array([*found, 2 * (z[3] - z[2])])

    problem = discretize(
        ode, duration=1.5, horizon=3, x0=[1.0, 0.0], nu=1, running_cost=lambda x, u: np.sum(errors(x, u) ** 2)
    )
    matrix, y, _ = matrix_at(with_rate(problem, weight=4.0))
    slopes = jacobian(residuals, y[4:8])
    np.testing.assert_allclose(matrix[4:8, 4:8], 2 * slopes.T @ slopes, atol=1e-6)


def test_a_soft_limit_adds_only_its_quadratic_price():
    problem = pendulum(constraints=[Constraint(lambda x, u: np.exp(x[0] * u[0]), upper=1.0)])
    matrix, _, _ = matrix_at(soften(problem, l1=5.0, l2=3.0))
    np.testing.assert_allclose(matrix[:4, :4], np.diag([2, 2, 0.2, 6]))


COSTS = {
    "singular": {"stage_cost": lambda x, u: 0.0, "terminal_cost": lambda x: (x[0] - 0.5) ** 2},
    "indefinite": {"stage_cost": lambda x, u: (x[0] - 9) ** 2 + x[1] ** 2 - 0.5 * u[0] ** 2},
    "linear": {"stage_cost": lambda x, u: x[0]},
    "kinked": {"stage_cost": lambda x, u: x @ x + abs(np.sin(u[0]))},
}


@pytest.mark.parametrize("choices", [{}, {"nlp": "powell"}, {"qp": "active_set"}], ids=str)
@pytest.mark.parametrize("name", COSTS)
def test_it_leads_to_the_optimum_without_second_derivatives_of_the_model(name, choices, caplog):
    problem = pendulum(horizon=6, u_bounds=(-1, 1), **COSTS[name])
    expected = solve(problem).cost
    solver = Solver(problem, hessian="gauss_newton", **choices)
    with caplog.at_level(logging.INFO, "docp"):
        caplog.clear()
        result = solver.solve()
    assert result.success and result.cost == pytest.approx(expected, abs=1e-6)
    assert ("kinks rounded" in [line.note for line in result.history]) is (name == "kinked")
    assert not caplog.records  # nothing was left to compile
    assert solver._program.evaluator.as_written._hessian._stages is None


def test_a_back_end_without_a_graph_is_refused_with_what_would_work():
    with pytest.raises(ConfigurationError, match=r"residuals.*'fd'.*would work.*sr1.*diff = casadi"):
        Solver(pendulum(), hessian="gauss_newton", diff="fd")
