import importlib.util

import numpy as np
import pytest
from reference_optima import CLASSIC

from docp_plugins.qp import optimality
from docp_plugins.qp.external.bridge import Bridge
from docp_plugins.qp.external.convex import ConvexHessian
from docp_plugins.qp.external.sparse import Answer
from docpcore import ConfigurationError, DocpError, make_problem, solve
from docpcore.plugin import Duals, QPStatus
from docpcore.testing._qps import Worker, cost, dense_form, integrator, out_of_reach, planted_qp, unbounded

pytestmark = pytest.mark.filterwarnings("error")


def choose(library, **options):
    pytest.importorskip("highspy" if library == "highs" else library)
    if library == "osqp":
        return {"name": "osqp", "options": options}
    pytest.importorskip("qpsolvers")
    return {"name": "qpsolvers", "solver": library, "options": options}


@pytest.fixture(params=["osqp", "piqp", "clarabel", "highs"])
def library(request, capfd):
    yield request.param
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("curvature", ["convex", "indefinite", "linear"])
def test_planted_optima_are_found_or_failed_honestly(library, curvature):
    solved = 0
    for seed in range(12):
        qp, optimum = planted_qp(seed, curvature, (0.1, 0.3)[seed % 2], (1.0, 1e-6, 1e6)[seed % 3])
        method = Worker(choose(library), qp)
        if (status := method.solve().status) is not QPStatus.FAILED:
            assert status is QPStatus.SOLVED
            assert method.kkt_error() <= 2e-7
            assert cost(qp, method.step) == pytest.approx(cost(qp, optimum), abs=1e-5 * qp.cost_scale)
            solved += 1
    assert solved >= (12 if library in ("piqp", "clarabel") else 9)


def test_the_convex_form_is_convex_and_differs_by_a_constant_where_feasible():
    for seed in range(30):
        qp, point = planted_qp(seed, "indefinite")
        convex = ConvexHessian(qp)
        assert convex.update()
        p = convex.matrix.to_sparse().toarray()
        assert np.linalg.eigvalsh(p).min() >= -1e-12 * np.abs(p).max()
        h, a, g = dense_form(qp)
        rows = np.vstack([a, g[qp.lower == qp.upper]])
        slope = (p - h) @ point + convex.gradient_change(qp.defects, qp.lower)
        assert rows.T @ np.linalg.lstsq(rows.T, slope)[0] == pytest.approx(slope, abs=1e-8 * np.abs(p).max())


def test_new_values_and_new_kinds_of_limit_reach_the_library(library):
    qp = integrator(4)
    method = Worker(choose(library), qp)
    qp.lower[-1] = qp.upper[-1] = 4.0
    for gain, upper, controls in ((1.0, np.inf, [1, 1, 1, 1]), (2.0, np.inf, [0.5] * 4), (1.0, -2.0, [-2, 2, 2, 2])):
        qp.dynamics.stages[:, 1], qp.upper[1] = gain, upper
        assert method.solve(warm=True).status is QPStatus.SOLVED
        assert method.step[1::2] == pytest.approx(controls, abs=1e-6)
    assert method.duals.rows[[1, -1]] == pytest.approx([4.0, -2.0], abs=1e-6)


def test_statuses(library):
    choice = choose(library)
    for miss in 1.0, 1e-4:
        assert Worker(choice, out_of_reach(miss)).solve().status is QPStatus.INFEASIBLE
    hidden = {QPStatus.FAILED} if library == "highs" else set()
    assert Worker(choice, unbounded()).solve().status in {QPStatus.UNBOUNDED} | hidden
    assert Worker(choice, out_of_reach(-1.0)).solve(deadline=0.0) == (QPStatus.FAILED, 0)
    qp = out_of_reach(-1.0)
    qp.hessian.data[1] = np.nan
    assert Worker(choice, qp).solve().status is QPStatus.FAILED


def test_a_false_claim_of_success_is_caught():
    class Boaster:
        def solve(self, qp, tolerance, seconds):
            return Answer(QPStatus.SOLVED, 1, np.zeros(qp.gradient.size), np.zeros(qp.lower.size))

    qp = out_of_reach(-1.0)
    step, duals = np.zeros(qp.layout.n_variables), Duals(qp.layout)
    outcome = Bridge(qp, Boaster()).solve(step, duals, tolerance=1e-4, warm=False, deadline=np.inf)
    assert outcome.status is QPStatus.FAILED


def test_settings_reach_the_library(library):
    name = "qp_iteration_limit" if library == "highs" else "max_iter"
    qp, _ = planted_qp(0, active_share=0.1)
    assert Worker(choose(library), qp).solve().status is QPStatus.SOLVED
    assert Worker(choose(library, **{name: 1}), qp).solve().status is QPStatus.FAILED


def test_bad_settings_are_refused(library):
    for name, value in ("no_such_setting", 1), ("time_limit", "soon"):
        with pytest.raises(ConfigurationError, match=name):
            Worker(choose(library, **{name: value}), integrator(2))


def test_piqp_takes_its_multistage_solver_by_name():
    method = Worker(choose("piqp", kkt_solver="sparse_multistage"), out_of_reach(-1.0))
    assert method.solve().status is QPStatus.SOLVED
    assert method.step[1::2] == pytest.approx(0.8)


def test_a_missing_solver_is_refused_with_its_install_command():
    pytest.importorskip("qpsolvers")
    if importlib.util.find_spec("mosek"):
        pytest.skip("MOSEK is installed")
    with pytest.raises(DocpError, match="pip install mosek"):
        solve(make_problem("dtoc5"), nlp="powell", qp={"name": "qpsolvers", "solver": "mosek"})


def test_inside_sqp(library):
    name, arguments, optimum = CLASSIC[2]
    result = solve(make_problem(name, **arguments), nlp="powell", qp=choose(library))
    assert result.success
    assert result.cost == pytest.approx(optimum, rel=1e-6)


def reservoir(seed, size):
    """Nearly linear: sell seasonal inflows at slightly varying prices, within limits on the store and the release."""
    qp, random = integrator(40, curvature=1e-4 / size), np.random.default_rng(seed)
    qp.dynamics.stages[:, 1] = -1.0
    qp.defects[:] = size * (3.0 + 2.5 * np.sin(np.arange(40) / 2))
    qp.gradient[1::2] = -1.0 - 1e-3 * random.random(40)
    qp.lower[1::2], qp.upper[1::2], qp.lower[2::2], qp.upper[2::2] = size, 5 * size, -10 * size, 10 * size
    return qp


@pytest.mark.parametrize("polishing", [True, False])
@pytest.mark.parametrize("size", [1.0, 30.0])
def test_osqp_is_about_as_quick_on_a_small_correction_as_on_the_first_step(size, polishing):
    for seed in range(4):
        qp = reservoir(seed, size)
        method = Worker(choose("osqp", polishing=polishing), qp)
        first = method.solve(1e-8)
        assert first.status is QPStatus.SOLVED
        # Move the origin to the solution and disturb the prices, as a late step of SQP does.
        qp.gradient[:] = optimality.cost_gradient(qp, method.step)
        qp.gradient[1::2] += 1e-7 * np.random.default_rng(seed).normal(size=40)
        qp.lower -= method.step
        qp.upper -= method.step
        qp.defects[:] = method.step[:] = 0.0
        second = method.solve(1e-9, warm=True)
        assert second.status is QPStatus.SOLVED
        assert method.kkt_error() <= 2e-9
        assert second.iterations <= 2 * first.iterations


@pytest.mark.parametrize(
    ("variant", "horizon", "optimum"),
    [("zambezi", 24, -1.313724675), ("zambezi8", 36, -0.888909024), ("zambezi12", 48, -2.018535268)],
)
def test_osqp_reaches_the_zambezi_optima_in_few_iterations(variant, horizon, optimum):
    pytest.importorskip("optiprofiler")
    problem = make_problem("zambezi", variant=variant, horizon=horizon)
    result = solve(problem, nlp="powell", qp=choose("osqp"))
    assert result.success
    assert result.cost == pytest.approx(optimum, rel=2e-3)  # as far apart as its local minima lie
    assert result.qp_iterations <= 10_000  # with an anchor of 1, the last case takes over 20,000


@pytest.mark.parametrize("options", [{"eps_abs": 0.0, "eps_rel": 1e-10}, {"warm_starting": False}, {"adaptive_rho": 0}])
def test_osqp_works_with_the_users_own_stopping_starting_and_step_size(options):
    method = Worker(choose("osqp", **options), out_of_reach(-1.0))
    outcome = method.solve()
    assert outcome.status is QPStatus.SOLVED
    assert outcome.iterations < 1000
    assert method.step[1::2] == pytest.approx(0.8)
