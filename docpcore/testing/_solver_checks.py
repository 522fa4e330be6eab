"""Checks of matrix solvers and QP solvers."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from ..plugin import Factorization, Inertia, Layout, NewtonSystem, QPStatus, QuadraticProgram, create
from ._qps import Worker, cost, out_of_reach, planted_qp
from ._systems import dense_system, least_reduced_eigenvalue, random_system

_LAYOUTS = (Layout(6, 3, 2, 2, 1), Layout(1, 1, 3), Layout(9, 2, 1))


class MatrixSolverChecks:
    plugin: Any

    def _factorization(self, system: NewtonSystem) -> Factorization:
        return create("matrix", self.plugin).make_factorization(system)

    def _assert_solves(self, system: NewtonSystem, factorization: Factorization, rng: np.random.Generator) -> None:
        inertia = factorization.factor()
        assert inertia in (Inertia.CORRECT, Inertia.UNKNOWN), f"factor() gave {inertia} for a regular system"
        matrix = dense_system(system)
        for _ in range(2):
            rhs, out = matrix @ rng.normal(size=system.size), np.full(system.size, np.nan)
            kept = rhs.copy()
            factorization.solve(rhs, out, 1e-12)
            assert_array_equal(rhs, kept, "solve() changed the right-hand side")
            assert_allclose(matrix @ out, rhs, atol=1e-7 * np.abs(rhs).max(), err_msg="the residual is large")

    def test_solves_many_right_sides_after_one_factorization(self) -> None:
        for seed, layout in enumerate(_LAYOUTS):
            rng = np.random.default_rng(seed)
            system = random_system(rng, layout, 0.0)
            system.set_equalities(np.arange(layout.nx))
            self._assert_solves(system, self._factorization(system), rng)

    def test_follows_new_values_regularization_and_equalities(self) -> None:
        rng = np.random.default_rng(0)
        system = random_system(rng, _LAYOUTS[0])
        factorization = self._factorization(system)
        for share in (0.1, 0.0, 0.2, None):
            if share is not None:
                system.set_equalities(np.flatnonzero(rng.random(system.layout.n_rows) < share))
            system.weights[:] = 10 ** rng.uniform(-4, 4, system.weights.size)
            system.dynamics.data[:] *= rng.uniform(0.5, 1.5, system.dynamics.data.size)
            system.primal_regularization, system.dual_regularization = rng.uniform(0.01, 0.1, 2)
            self._assert_solves(system, factorization, rng)

    def test_never_misjudges_the_inertia(self) -> None:
        """Indefinite blocks are allowed. CORRECT is for a positive definite reduced Hessian only."""
        reports = getattr(create("matrix", self.plugin), "reports_inertia", False)
        for shift in (-0.05, -0.3, -1.0, -5.0):
            rng = np.random.default_rng(1)
            system = random_system(rng, _LAYOUTS[0], 0.0, shift=shift)
            system.set_equalities(np.arange(system.layout.nx))
            factorization = self._factorization(system)
            if least_reduced_eigenvalue(system) > 0:
                self._assert_solves(system, factorization, rng)
                assert not reports or factorization.factor() is Inertia.CORRECT
            else:
                inertia = factorization.factor()
                assert inertia is Inertia.WRONG if reports else inertia is not Inertia.CORRECT, f"got {inertia}"


class QPSolverChecks:
    plugin: Any

    def _worker(self, qp: QuadraticProgram) -> Worker:
        return Worker(self.plugin, qp, getattr(create("qp", self.plugin), "uses", {}).get("matrix"))

    def _assert_solves(self, worker: Worker, truth: np.ndarray, *, warm: bool = False) -> None:
        qp = worker.qp
        data = [qp.hessian.data, qp.gradient, qp.dynamics.data, qp.defects, qp.jacobian.data, qp.lower, qp.upper]
        kept = np.concatenate(data)
        outcome = worker.solve(1e-8, warm)
        assert outcome.status is QPStatus.SOLVED, f"a feasible convex QP ended {outcome.status}"
        assert worker.kkt_error() < 1e-6, f"the KKT error is {worker.kkt_error():.1e}: check the multipliers' signs"
        assert_allclose(cost(qp, worker.step), cost(qp, truth), atol=1e-5 * qp.cost_scale)
        assert_array_equal(np.concatenate(data), kept, "solve() changed the QP")

    def test_finds_planted_solutions(self) -> None:
        for seed, layout in enumerate(_LAYOUTS):
            for curvature, scale in (("convex", 1.0), ("convex", 1e-4), ("indefinite", 1.0)):
                qp, truth = planted_qp(seed, curvature, 0.15, scale, layout)
                self._assert_solves(self._worker(qp), truth)

    def test_follows_new_data_from_a_warm_start(self) -> None:
        qp, truth = planted_qp(0, active_share=0.15, layout=_LAYOUTS[0])
        worker = self._worker(qp)
        self._assert_solves(worker, truth)
        for array in (qp.gradient, qp.defects, qp.lower, qp.upper):
            array *= 1.5
        self._assert_solves(worker, 1.5 * truth, warm=True)

    def test_never_calls_an_infeasible_qp_solved(self) -> None:
        status = self._worker(out_of_reach(0.5)).solve().status
        assert status in (QPStatus.INFEASIBLE, QPStatus.FAILED), f"an infeasible QP ended {status}"
