"""Checks of Hessian updates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from .. import solve
from ..plugin import Array, Duals, HessianApproximation, NewtonSystem, Pipeline, Program
from ._problems import curved, program_of, regulator
from ._systems import least_reduced_eigenvalue


def _walk(
    program: Program, worker: HessianApproximation, seed: int, *, convex: bool = True, in_place: bool = True
) -> Iterator[Array]:
    """After a restart, the checked matrices along random points. One point comes twice, as after a failed step."""
    rng, matrix, data = np.random.default_rng(seed), worker.matrix, worker.matrix.data
    assert matrix.symmetric, "the matrix is not marked symmetric"
    for pattern in matrix.sparsity:
        assert pattern.mask.diagonal().all(), "the diagonal is not whole"
        assert not np.triu(pattern.mask, 1).any(), "there are entries above the diagonal"
    for i, y in enumerate(rng.uniform(0.5, 1.5, (5, program.layout.n_variables))[[0, 1, 2, 2, 3, 4]]):
        if i == 0 or not in_place:
            point, duals = program.new_point(), Duals(program.layout)
        point.y[:], duals.dynamics[:] = y, rng.normal(size=duals.dynamics.size)
        duals.constraints[:] = rng.random(duals.constraints.size) * np.isfinite(program.upper[y.size :])
        program.differentiate(point)
        inputs = [point.values, point.derivatives, duals.data, program.lower, program.upper]
        kept = np.concatenate(inputs)
        worker.update(point, duals, restart=i == 0)
        assert_array_equal(np.concatenate(inputs), kept, "update() changed its input")
        assert worker.matrix is matrix and matrix.data is data, "the matrix was replaced, not rewritten in place"
        assert np.isfinite(data).all(), "the matrix is not finite" + " at a point that has not moved" * (i == 3)
        if convex:
            system = NewtonSystem(point.layout, matrix, point.dynamics, point.jacobian)
            system.set_equalities(np.flatnonzero(program.lower == program.upper))
            assert least_reduced_eigenvalue(system) > -1e-9, "with convex=True, the reduced Hessian is indefinite"
        yield data.copy()


class HessianUpdateChecks:
    """Checks of the `HessianUpdate` in `plugin`: a name, a dict with options, or an object."""

    plugin: Any

    def _workers(self, count: int, *, convex: bool = True) -> tuple[Program, list[HessianApproximation]]:
        program, plugin = program_of(curved(), "casadi"), Pipeline({"nlp": "powell", "hessian": self.plugin}).hessian
        program.model.set_data(parameters={"gain": 0.7})
        return program, [plugin.make_approximation(program, convex=convex) for _ in range(count)]

    def test_stays_convex_and_a_restart_forgets_the_past(self) -> None:
        program, (used, fresh) = self._workers(2)
        program.model.set_data(x0=[1.0, 1.0], parameters={"gain": -1.5})
        list(_walk(program, used, 1))
        program.model.set_data(parameters={"gain": 0.7})
        after, alone = (list(_walk(program, worker, 0)) for worker in (used, fresh))
        assert_allclose(after, alone, 1e-9, 1e-12, err_msg="a restart did not forget the past")

    def test_copies_what_it_keeps_and_shares_nothing_between_workers(self) -> None:
        for convex in (True, False):
            program, (first, second, third) = self._workers(3, convex=convex)
            alone = list(_walk(program, first, 0, convex=convex, in_place=False))
            turns = zip(_walk(program, second, 0, convex=convex), _walk(program, third, 1, convex=convex), strict=True)
            message = "the matrices depend on the caller's reuse of a Point, or on another worker"
            assert_allclose([matrix for matrix, _ in turns], alone, 1e-9, 1e-12, err_msg=message)

    def test_declares_its_use_of_second_derivatives(self) -> None:
        program, (worker,) = self._workers(1)
        list(_walk(program, worker, 0))
        declared = Pipeline({"nlp": "powell", "hessian": self.plugin}).second_order
        assert declared or not program.counts["hessians"], "it calls program.hessian without second_order = True"

    def test_leads_sqp_to_a_known_solution(self) -> None:
        self._assert_leads("powell")

    def test_leads_the_barrier_method_to_a_known_solution(self) -> None:
        self._assert_leads("barrier")

    def _assert_leads(self, nlp: str) -> None:
        result = solve(regulator(u_bounds=(-0.4, 1)), nlp=nlp, hessian=self.plugin, tolerance=1e-6, max_iterations=200)
        assert result.success, result.message
        assert_allclose(result.u.ravel(), [-0.4, -0.3], atol=1e-4)
