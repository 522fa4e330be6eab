"""Checks of QP solvers."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from ..plugin import Array, QPStatus, QuadraticProgram, create
from ._qps import Worker, cost, dense_form, integrator, out_of_reach, plant_solution, planted_qp, unbounded
from ._systems import LAYOUTS

_TOLERANCE = 1e-9
_WORST_ERROR = 3e-8  # leaves room for another norm or scaling, but not for single precision


def _arrays(qp: QuadraticProgram) -> list[Array]:
    return [qp.hessian.data, qp.gradient, qp.dynamics.data, qp.defects, qp.jacobian.data, qp.lower, qp.upper]


def _assert_solves(worker: Worker, truth: Array | None = None, *, warm: bool = False, case: str = "a QP") -> None:
    qp = worker.qp
    kept = np.concatenate(_arrays(qp))
    if not warm:
        worker.step[:] = worker.duals.data[:] = 7.0  # what is not written shows
    outcome = worker.solve(_TOLERANCE, warm)
    assert_array_equal(np.concatenate(_arrays(qp)), kept, "solve() changed the QP")
    assert outcome.status is QPStatus.SOLVED, f"{case} has a solution, but ended {outcome.status}"
    error = worker.kkt_error()
    assert error < _WORST_ERROR, f"{case} has the KKT error {error:.1e}, though {_TOLERANCE} was asked for"
    if truth is not None:
        assert_allclose(cost(qp, worker.step), cost(qp, truth), atol=1e-5 * qp.cost_scale)


class QPSolverChecks:
    """Checks of the `QPSolver` in `plugin`: a name, a dict with options, or an object."""

    plugin: Any

    def _workers(self, *qps: QuadraticProgram) -> list[Worker]:
        """As in SQP, the workers come from one plugin object, and are made before the values are set."""
        plugin, arrays = create("qp", self.plugin), [array for qp in qps for array in _arrays(qp)]
        values = [array.copy() for array in arrays]
        for array in arrays:
            array[:] = 0.0
        workers = [Worker(plugin, qp, getattr(plugin, "uses", {}).get("matrix")) for qp in qps]
        for array, value in zip(arrays, values, strict=True):
            array[:] = value
        return workers

    def test_finds_planted_solutions(self) -> None:
        for curvature, scale in (("convex", 1.0), ("convex", 1e-4), ("convex", 1e4), ("indefinite", 1.0)):
            planted = [planted_qp(seed, curvature, 0.15, scale, layout) for seed, layout in enumerate(LAYOUTS)]
            for worker, (_, truth) in zip(self._workers(*(qp for qp, _ in planted)), planted, strict=True):
                _assert_solves(worker, truth, case=f"a QP with {curvature} blocks and cost_scale = {scale}")

    def test_follows_new_data_from_a_warm_start(self) -> None:
        qp, truth = planted_qp(0, active_share=0.15, layout=LAYOUTS[0])
        (worker,) = self._workers(qp)
        _assert_solves(worker, truth)
        for array in (qp.gradient, qp.defects, qp.lower, qp.upper):
            array *= 1.5
        _assert_solves(worker, 1.5 * truth, warm=True)

    def test_follows_new_matrices_equalities_and_cost_scale(self) -> None:
        (qp, truth), rng = planted_qp(0, active_share=0.15, layout=LAYOUTS[0]), np.random.default_rng(1)
        (worker,) = self._workers(qp)
        _assert_solves(worker, truth)
        for warm, factor in ((False, 1.0), (True, 1.0), (True, 1e-4)):
            qp.hessian.data[qp.hessian.diagonal_slots()] *= rng.uniform(1.0, 2.0, qp.layout.n_variables)
            for matrix in (qp.dynamics, qp.jacobian):
                matrix.data[:] *= rng.uniform(0.5, 1.5, matrix.data.size)
            qp.hessian.data[:] *= factor
            qp.cost_scale *= factor
            truth = plant_solution(qp, rng, rng.random(qp.layout.n_rows) < 0.05, 0.15)
            _assert_solves(worker, truth, warm=warm, case="a QP with new matrices")

    def test_honours_each_kind_of_limit(self) -> None:
        qp, _ = planted_qp(0, layout=LAYOUTS[0])
        (worker,), s, (h, a, g) = self._workers(qp), qp.layout, dense_form(qp)
        saddle = np.block([[h, a.T], [a, np.zeros((len(a), len(a)))]])
        free = g @ np.linalg.solve(saddle, -np.append(qp.gradient, qp.defects))[: len(h)]
        rows = {"initial state": 0, "control": s.nx, "final state": s.n_variables - 1}
        for name, row in (rows | {"constraint": s.n_variables + s.nc, "final constraint": s.n_rows - 1}).items():
            for lower, upper in ((0.1, np.inf), (-np.inf, -0.1), (0.1, 0.1)):
                qp.lower[:], qp.upper[:] = -np.inf, np.inf
                qp.lower[row], qp.upper[row] = free[row] + lower, free[row] + upper
                _assert_solves(worker, case=f"a QP that limits one {name}")

    def test_never_calls_an_infeasible_qp_solved(self) -> None:
        (worker,) = self._workers(out_of_reach(0.5))
        status = worker.solve().status
        assert status in (QPStatus.INFEASIBLE, QPStatus.FAILED), f"an infeasible QP ended {status}"
        worker.qp.lower[-1] = worker.qp.upper[-1] = 2.0
        _assert_solves(worker, case="the QP after an infeasible one")

    def test_never_calls_an_unbounded_qp_solved(self) -> None:
        status = self._workers(unbounded())[0].solve().status
        assert status in (QPStatus.UNBOUNDED, QPStatus.FAILED), f"an unbounded QP ended {status}"

    def test_never_calls_a_maximum_solved_if_it_declares_corrects_inertia(self) -> None:
        """Each control has the cost u/10 − u²/2 on [−1, 1]: a maximum at 0.1, and minima at the ends."""
        if getattr(create("qp", self.plugin), "corrects_inertia", False):
            qp = integrator(3, curvature=-1.0)
            qp.convex, qp.gradient[1::2], qp.lower[1::2], qp.upper[1::2] = False, 0.1, -1.0, 1.0
            (worker,) = self._workers(qp)
            status = worker.solve(_TOLERANCE).status
            assert status in (QPStatus.SOLVED, QPStatus.FAILED), f"a concave QP in a box ended {status}"
            if status is QPStatus.SOLVED:
                assert_allclose(np.abs(worker.step[1::2]), 1.0, atol=1e-6, err_msg="this is no local minimum")
