import numpy as np
import pytest
from reference_optima import CLASSIC, ZAMBEZI

from docpcore import Problem, make_problem, solve
from docpcore.plugin import Layout, QPStatus
from docpcore.testing._qps import Worker, cost, integrator, out_of_reach, planted_qp, unbounded

# Generated stage code would be compiled afresh for each random pattern.
RICCATI = {"name": "lqdocp", "kernel": "blocked"}


def worker(qp, matrix=RICCATI, **options):
    return Worker({"name": "active_set", **options}, qp, matrix)


def assert_optimal(method, optimum, **keywords):
    outcome, qp = method.solve(**keywords), method.qp
    assert outcome.status is QPStatus.SOLVED
    assert method.kkt_error() <= 2e-7
    assert cost(qp, method.step) == pytest.approx(cost(qp, optimum), abs=1e-5 * qp.cost_scale)
    return outcome


@pytest.mark.parametrize("curvature", ["convex", "indefinite", "linear"])
@pytest.mark.parametrize("options", [{}, {"first_guess": "fletcher", "block_steps": False}], ids=["default", "plain"])
def test_planted_optima_with_degenerate_and_dependent_rows(curvature, options):
    for seed in range(36):
        qp, optimum = planted_qp(seed, curvature, (0.1, 0.3, 0.7)[seed % 3], (1.0, 1e-6, 1e6, 1.0)[seed % 4])
        assert_optimal(worker(qp, **options), optimum)


@pytest.mark.parametrize("matrix", ["superlu", "qdldl", "minres"])
def test_other_matrix_solvers(matrix):
    if matrix == "qdldl":
        pytest.importorskip("qdldl")
    for seed in range(4):
        qp, optimum = planted_qp(seed, "indefinite")
        assert_optimal(worker(qp, matrix), optimum)


def long_qp():
    return planted_qp(1, active_share=0.15, layout=Layout(30, 3, 2, 1, 1))


def test_a_warm_start_needs_no_exchange():
    qp = integrator(40)
    qp.upper[1::2], qp.gradient[-1] = np.linspace(0.11, 1.9, 40), -1.0
    optimum = np.zeros(qp.layout.n_variables)
    optimum[1::2] = np.minimum(qp.upper[1::2], 1.0)
    optimum[2::2] = np.cumsum(optimum[1::2])
    method = worker(qp, block_steps=False)
    assert assert_optimal(method, optimum).iterations > 20
    method.step[:] = 0.0
    assert assert_optimal(method, optimum, warm=True).iterations <= 3  # the approach, and two proximal rounds


def test_a_misleading_warm_start_is_mended():
    qp, optimum = long_qp()
    method = worker(qp)
    method.duals.data[:] = 100 * np.random.default_rng(0).normal(size=method.duals.data.size)
    assert_optimal(method, optimum, warm=True)


def test_block_steps_save_subproblems():
    qp, optimum = long_qp()
    plain, blocks = (assert_optimal(worker(qp, block_steps=flag), optimum).iterations for flag in (False, True))
    assert blocks < plain


@pytest.mark.parametrize(("rule", "drops"), [("bertsekas", 0), ("fletcher", 1)])
def test_only_bertsekas_rule_reads_the_reduced_gradient(rule, drops):
    qp = integrator(6)
    qp.lower[1::2], qp.gradient[-1] = 0.0, 1.0
    qp.gradient[1] = -2.0  # the first control leaves its bound; the final cost holds the others on theirs
    method = worker(qp, first_guess=rule)
    assert method.solve(tolerance=1e-8).iterations == 3 + drops  # two are the proximal rounds
    assert method.step[1::2] == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-4])
def test_centering_stays_within_a_loose_tolerance(tolerance):
    qp, optimum = long_qp()
    method = worker(qp)
    assert method.solve(tolerance).status is QPStatus.SOLVED
    assert 1e-3 * tolerance < method.kkt_error() <= tolerance
    assert_optimal(worker(qp, centering=False), optimum, tolerance=tolerance)


@pytest.mark.parametrize("miss", [1.0, 1e-3, 1e-5])
def test_a_target_out_of_reach_is_infeasible(miss):
    assert worker(out_of_reach(miss)).solve().status is QPStatus.INFEASIBLE


def test_a_single_feasible_point_is_found():
    method = worker(out_of_reach(0.0))
    assert method.solve().status is QPStatus.SOLVED
    assert method.step[1::2] == pytest.approx(1.0)


def test_contradicting_equalities_are_infeasible():
    qp = integrator(1)
    qp.lower[1:] = qp.upper[1:] = 1.0, 2.0
    assert worker(qp).solve().status is QPStatus.INFEASIBLE


def test_a_ray_is_unbounded():
    assert worker(unbounded()).solve().status is QPStatus.UNBOUNDED


def test_limits_and_bad_data_fail():
    qp, _ = long_qp()
    assert worker(qp).solve(deadline=0.0) == (QPStatus.FAILED, 0)
    assert worker(qp, max_iterations=2).solve() == (QPStatus.FAILED, 2)
    qp.gradient[3] = np.nan
    assert worker(qp).solve().status is QPStatus.FAILED


@pytest.mark.parametrize(("name", "arguments", "optimum"), [CLASSIC[2], CLASSIC[4], ZAMBEZI[0]])
def test_inside_sqp(name, arguments, optimum):
    if name == "zambezi":
        pytest.importorskip("optiprofiler")
    result = solve(make_problem(name, **arguments), nlp="powell", qp="active_set")
    assert result.success
    assert result.cost == pytest.approx(optimum, rel=1e-6)


def test_elastic_qps_show_a_problem_to_be_infeasible():
    problem = Problem(
        horizon=2, x0=[0.0], nu=1, dynamics=lambda x, u: x + u, stage_cost=lambda x, u: u[0] ** 2,
        u_bounds=(-1, 1), x_final=[3.0],
    )  # fmt: skip
    assert solve(problem, nlp="powell", qp="active_set").status == "infeasible"


def test_a_distant_solution_is_not_taken_for_a_ray():
    qp = integrator(1, curvature=1e-26)
    qp.gradient[1] = -1.0
    method = worker(qp)
    assert method.solve().status is QPStatus.SOLVED
    assert method.step[1] == pytest.approx(1e26, rel=1e-6)
