"""The interior-point QP methods on planted QPs, and what tells them apart."""

import pytest

from docpcore.plugin import Layout, QPStatus
from docpcore.testing._qps import Worker, cost, out_of_reach, planted_qp, unbounded

METHODS = ["mehrotra", "gondzio", "franke"]
LARGE = Layout(20, 3, 3, 2, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("curvature", "scale"), [("convex", 1), ("convex", 1e-6), ("indefinite", 1e4), ("linear", 1)])
def test_planted_solutions_are_found(method, curvature, scale):
    for seed in range(12):
        qp, truth = planted_qp(seed, curvature, 0.2, scale, [LARGE, Layout(1, 1, 2), Layout(5, 2, 1, 1, 1)][seed % 3])
        worker = Worker(method, qp, "lqdocp")
        assert worker.solve().status is QPStatus.SOLVED, seed
        assert worker.kkt_error() < 1e-6, seed
        assert cost(qp, worker.step) == pytest.approx(cost(qp, truth), abs=1e-5 * scale), seed


@pytest.mark.parametrize("method", METHODS)
def test_infeasible_and_unbounded_are_told_apart(method):
    assert Worker(method, out_of_reach(0.5), "lqdocp").solve().status is QPStatus.INFEASIBLE
    assert Worker(method, out_of_reach(-0.5), "lqdocp").solve().status is QPStatus.SOLVED
    assert Worker(method, unbounded(), "lqdocp").solve().status is QPStatus.UNBOUNDED


def iterations(method):
    return sum(Worker(method, planted_qp(s, "convex", 0.1, 1, LARGE)[0], "lqdocp").solve().iterations for s in range(8))


def test_gondzio_is_mehrotra_with_correctors_that_save_iterations():
    plain, corrected = (iterations({"name": "gondzio", "max_correctors": count}) for count in (0, 3))
    assert corrected < plain == iterations("mehrotra")


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_saves_iterations(method):
    worker = Worker(method, planted_qp(0, "convex", 0.05, 1, LARGE)[0], "lqdocp")
    cold = worker.solve(1e-6)
    worker.qp.gradient *= 1.001
    warm = worker.solve(1e-6, warm=True)
    assert warm.status is QPStatus.SOLVED
    assert warm.iterations < cold.iterations
