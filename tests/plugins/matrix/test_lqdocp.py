import numpy as np
import pytest
from scipy.linalg import expm

from docpcore.plugin import Inertia, Layout, NewtonSystem, Sparsity, StageMatrix, create
from docpcore.testing._systems import dense_system, least_reduced_eigenvalue, random_layout, random_system


def factored(system, **options):
    factorization = create("matrix", {"name": "lqdocp", **options}).make_factorization(system)
    return factorization, factorization.factor()


def assert_solves(system, rng, tolerance=1e-8, **options):
    """The right-hand side is consistent, so d is unique even when the multipliers are not."""
    matrix, truth = dense_system(system), rng.normal(size=system.size)
    rhs, out = matrix @ truth, np.full(system.size, np.nan)
    factorization, inertia = factored(system, **options)
    assert inertia is Inertia.CORRECT
    factorization.solve(rhs, out, 1e-14)
    assert np.abs(matrix @ out - rhs).max() <= tolerance * max(1, np.abs(out).max())
    np.testing.assert_allclose(system.split(out)[0], system.split(truth)[0], atol=1e4 * tolerance)
    return out


@pytest.mark.parametrize("share", [0.0, 0.1, 0.4])
@pytest.mark.parametrize("regularization", [0.0, 1e-3])
def test_random_structures_match_a_dense_solve(share, regularization):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), share)
        system.primal_regularization = system.dual_regularization = regularization
        assert_solves(system, rng, kernel="blocked")


@pytest.mark.parametrize("seed", range(12))
def test_generated_and_blocked_kernels_agree_without_refinement(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, random_layout(rng), 0.03)
    solutions = [
        assert_solves(system, np.random.default_rng(0), kernel=kernel, max_refinements=0)
        for kernel in ("generated", "blocked")
    ]
    np.testing.assert_allclose(*solutions, rtol=1e-6, atol=1e-6)
    assert_solves(system, rng, kernel="generated")


@pytest.mark.parametrize("sizes", [(6, 13, 5, 3, 2), (4, 24, 8, 0, 0), (3, 3, 20, 1, 0)])
@pytest.mark.parametrize("density", [0.5, 1.0])
def test_large_stages(sizes, density):
    rng = np.random.default_rng(1)
    assert_solves(random_system(rng, Layout(*sizes), 0.01, density=density), rng)


@pytest.mark.parametrize("kernel", ["blocked", "generated"])
def test_inertia_is_that_of_the_reduced_hessian(kernel):
    seen = set()
    for seed in range(400 if kernel == "blocked" else 12):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), rng.choice([0, 0.1, 0.3]), shift=-3 * rng.random() ** 2)
        least = least_reduced_eigenvalue(system)
        seen.add(least > 0)
        if least > 0:
            assert_solves(system, rng, kernel=kernel)
        else:
            assert factored(system, kernel=kernel)[1] is Inertia.WRONG
    assert seen == {True, False}


def transfer_system(horizon, a, b):
    """Least Σ h u² between fixed ends, for x' = ax + bu sampled at h = 1/N."""
    nx, h = len(a), 1 / horizon
    layout = Layout(horizon, nx, 1)
    dynamics = StageMatrix(horizon, Sparsity.from_masks(np.ones((nx, nx + 1)), np.ones((0, nx))))
    dynamics.stages[:] = expm(h * np.block([[a, b[:, None]], [np.zeros(nx + 1)]]))[:nx].ravel()
    hessian = StageMatrix(horizon, Sparsity.from_masks(np.eye(nx + 1), np.eye(nx)), symmetric=True)
    hessian.stages[:, nx] = h
    jacobian = StageMatrix(horizon, Sparsity.from_masks(np.ones((0, nx + 1)), np.ones((0, nx))))
    system = NewtonSystem(layout, hessian, dynamics, jacobian)
    system.set_equalities(np.r_[:nx, layout.n_variables - nx : layout.n_variables])
    return system


@pytest.mark.parametrize("horizon", [10, 1000, 50_000])
def test_a_fixed_final_state_on_a_fine_grid_keeps_its_digits(horizon):
    pendulum = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, -3, 0, 0], [0, 25, 0, 0.0]])
    system = transfer_system(horizon, pendulum, np.array([0, 0, 1, -2.0]))
    rhs, out, target = np.zeros(system.size), np.zeros(system.size), np.array([1.0, 0.1, 0, 0])
    rhs[-4:] = target
    factorization, inertia = factored(system)
    assert inertia is Inertia.CORRECT
    factorization.solve(rhs, out, 1e-14)
    step = system.dynamics.stages[0].reshape(4, 5)
    reach = [step[:, 4]]
    for _ in range(horizon - 1):
        reach.append(step[:, :4] @ reach[-1])
    least_norm = np.linalg.lstsq(np.array(reach[::-1]).T, target, rcond=None)[0]
    np.testing.assert_allclose(system.layout.controls(out)[:, 0], least_norm, atol=1e-6 * np.abs(least_norm).max())


def test_rows_that_no_control_reaches_do_not_pile_up():
    system = transfer_system(2000, np.diag([-1.0, 0.5]), np.array([1.0, 0]))
    layout = system.layout
    system.set_equalities(np.append(0, np.arange(layout.horizon + 1) * layout.nz + 1))
    truth = np.random.default_rng(0).normal(size=system.size)
    rhs, out = system.matrix() @ truth, np.zeros(system.size)
    factorization, inertia = factored(system)
    factorization.solve(rhs, out)
    assert inertia is Inertia.CORRECT
    np.testing.assert_allclose(system.split(out)[0], system.split(truth)[0], atol=1e-7)


def test_one_factorization_follows_changing_equalities_and_values():
    rng = np.random.default_rng(3)
    system = random_system(rng, Layout(30, 3, 2, 1, 1), 0.0)
    factorization, _ = factored(system)
    for share in (0.2, 0.0, 0.02, 0.1):
        system.set_equalities(np.flatnonzero(rng.random(system.layout.n_rows) < share))
        system.weights[:] = rng.random(system.weights.size)
        truth, out = rng.normal(size=system.size), np.zeros(system.size)
        assert factorization.factor() is Inertia.CORRECT
        factorization.solve(dense_system(system) @ truth, out)
        np.testing.assert_allclose(system.split(out)[0], system.split(truth)[0], atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_sparse_view_is_the_same_system(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, random_layout(rng), 0.2)
    first = system.matrix()
    system.primal_regularization, system.dual_regularization = 0.1, 0.2
    assert system.matrix() is first
    np.testing.assert_allclose(first.toarray(), dense_system(system), atol=1e-12)
    full, n = system.matrix(full=True).toarray(), system.size
    np.testing.assert_allclose(full[:n, :n] + full[:n, n:] @ full[n:, :n], dense_system(system), atol=1e-12)
