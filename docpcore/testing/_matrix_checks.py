"""Checks of matrix solvers."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from ..plugin import Factorization, Inertia, NewtonSystem, create
from ._qps import integrator
from ._systems import LAYOUTS, dense_system, least_reduced_eigenvalue, random_system

_FACTORED = (Inertia.CORRECT, Inertia.UNKNOWN)
# The accuracy asked for, the size of the solution, and the residual allowed: single precision leaves 1e-7.
_SOLVES = ((1e-12, 1.0, 1e-10), (1e-12, 1e-20, 1e-10), (1e-12, 0.0, 0.0), (np.inf, 1e10, 1e-9))


class MatrixSolverChecks:
    """Checks of the `MatrixSolver` in `plugin`: a name, a dict with options, or an object."""

    plugin: Any

    def _factorization(self, system: NewtonSystem) -> Factorization:
        return create("matrix", self.plugin).make_factorization(system)

    def _factor(self, system: NewtonSystem, factorization: Factorization) -> None:
        matrix, inertia = dense_system(system), factorization.factor()
        assert_array_equal(dense_system(system), matrix, "factor() changed the system")
        assert inertia in _FACTORED, f"factor() gave {inertia}, though the reduced Hessian is positive definite"
        if getattr(create("matrix", self.plugin), "reports_inertia", False):
            assert inertia is Inertia.CORRECT, "it declares reports_inertia, but factor() gave UNKNOWN"

    def _assert_solves(self, system: NewtonSystem, factorization: Factorization, *, factor: bool = True) -> None:
        if factor:
            self._factor(system, factorization)
        matrix, rng = dense_system(system), np.random.default_rng(0)
        for accuracy, size, share in _SOLVES:
            rhs, out = matrix @ rng.normal(0, size, system.size), np.full(system.size, np.nan)
            kept = rhs.copy()
            factorization.solve(rhs, out, accuracy)
            assert_array_equal(rhs, kept, "solve() changed the right-hand side")
            message = f"the residual is large, with {accuracy = } and a solution of size {size}"
            assert_allclose(matrix @ out, rhs, 0, share * np.abs(rhs).max(), err_msg=message)

    def test_solves_many_right_sides_after_one_factorization(self) -> None:
        """All are factored first, by workers of one plugin object, which must share no state."""
        plugin, workers = create("matrix", self.plugin), []
        for seed, layout in enumerate(LAYOUTS):
            system = random_system(np.random.default_rng(seed), layout, 0.0)
            system.set_equalities(np.arange(layout.nx))
            workers.append((system, plugin.make_factorization(system)))
            self._factor(*workers[-1])
        for system, factorization in workers:
            self._assert_solves(system, factorization, factor=False)

    def test_follows_new_values_regularization_and_equalities(self) -> None:
        rng = np.random.default_rng(0)
        system = random_system(rng, LAYOUTS[0])
        factorization, layout = self._factorization(system), system.layout
        for count in (5, 5, 0, 9, None):  # as many rows as before need not be the same rows
            if count is not None:
                rows = np.append(layout.n_rows - 1, rng.permutation(layout.n_rows - 1))  # the final constraint first
                system.set_equalities(np.sort(rows[:count]))
            system.weights[:] = 10 ** rng.uniform(-4, 4, system.weights.size)
            system.hessian.data[:] *= rng.uniform(1.5, 2.0)
            for matrix in (system.dynamics, system.jacobian):
                matrix.data[:] *= rng.uniform(0.5, 1.5, matrix.data.size)
            system.primal_regularization, system.dual_regularization = rng.uniform(0.01, 0.1, 2)
            self._assert_solves(system, factorization)

    def test_survives_a_singular_matrix(self) -> None:
        """One control has no cost and no effect, so its row is zero, until the caller regularises."""
        qp = integrator(3)
        qp.hessian.stages[1, 1] = qp.dynamics.stages[1, 1] = 0.0
        system = NewtonSystem(qp.layout, qp.hessian, qp.dynamics, qp.jacobian)
        system.set_equalities(np.arange(1))
        factorization = self._factorization(system)
        try:
            if factorization.factor() in _FACTORED:
                factorization.solve(np.ones(system.size), np.zeros(system.size), 1e-10)
        except Exception as error:
            raise AssertionError(f"a singular matrix raised {error!r}: return Inertia.SINGULAR") from error
        system.primal_regularization = 0.1
        self._assert_solves(system, factorization)

    def test_counts_equalities_weights_and_regularization_in_the_inertia(self) -> None:
        """One control has negative curvature, and each of these in turn makes up for it."""
        system = random_system(np.random.default_rng(2), LAYOUTS[0], 0.0, density=1.0)
        layout, factorization = system.layout, self._factorization(system)
        control, first = layout.nz + layout.nx, np.arange(layout.nx)
        constraint = layout.n_variables + layout.nc  # at the same stage, and on that control alone
        system.jacobian.stages[1, : layout.nz] = np.eye(layout.nz)[layout.nx]
        system.hessian.data[system.hessian.diagonal_slots()[control]] = -100.0
        for row in (control, constraint):
            for equalities, weight, delta in (([row], 0.0, 0.0), ([], 300.0, 0.0), ([], 0.0, 300.0), ([], 0.0, 0.0)):
                system.set_equalities(np.append(first, equalities).astype(np.int64))
                system.weights[row], system.primal_regularization = weight, delta
                self._assert_judges(system, factorization)

    def _assert_judges(self, system: NewtonSystem, factorization: Factorization) -> None:
        if least_reduced_eigenvalue(system) > 0:
            self._assert_solves(system, factorization)
            return
        inertia, reports = factorization.factor(), getattr(create("matrix", self.plugin), "reports_inertia", False)
        right = inertia is Inertia.WRONG if reports else inertia is not Inertia.CORRECT
        assert right, f"factor() gave {inertia}, though the reduced Hessian is indefinite"

    def test_never_misjudges_the_inertia(self) -> None:
        """Indefinite blocks are allowed. CORRECT is for a positive definite reduced Hessian only."""
        for shift in (-0.05, -0.3, -1.0, -5.0):
            system = random_system(np.random.default_rng(1), LAYOUTS[0], 0.0, shift=shift)
            system.set_equalities(np.arange(system.layout.nx))
            self._assert_judges(system, self._factorization(system))
