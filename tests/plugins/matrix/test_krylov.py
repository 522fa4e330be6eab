import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from docp_plugins.matrix.krylov.preconditioner import Preconditioner
from docp_plugins.matrix.scaling import ScaledSystem
from docpcore.plugin import Inertia, Layout, create
from docpcore.testing._systems import dense_system, least_reduced_eigenvalue, random_layout, random_system

each_method = pytest.mark.parametrize("name", ["gmres", "minres", "symmlq", "sqmr"])


def solved(system, rhs, name, **options):
    factorization = create("matrix", {"name": name, **options}).make_factorization(system)
    assert factorization.factor() is Inertia.UNKNOWN
    out = np.zeros(system.size)
    factorization.solve(rhs, out, 1e-13)
    return out


def iterate(name, matrix, rhs, iterations):
    return create("matrix", {"name": name, "max_iterations": iterations}).iterate(aslinearoperator(matrix), rhs, 1e-12)


def indefinite_system(size=30):
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    eigenvalues = rng.uniform(0.2, 1, size) * rng.choice([-1, 1], size)
    return rotation.T @ (eigenvalues[:, None] * rotation), np.eye(size)[0]


def krylov_basis(matrix, start, count):
    return np.linalg.qr(np.column_stack([np.linalg.matrix_power(matrix, k) @ start for k in range(count)]))[0]


@pytest.mark.parametrize("name", ["gmres", "minres", "sqmr"])
@pytest.mark.parametrize("count", [2, 3, 7])
def test_an_iterate_has_the_least_residual_in_its_krylov_space(name, count):
    matrix, rhs = indefinite_system()
    basis = krylov_basis(matrix, rhs, count)
    truth = basis @ np.linalg.lstsq(matrix @ basis, rhs)[0]
    np.testing.assert_allclose(iterate(name, matrix, rhs, count), truth, atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_a_symmlq_iterate_has_the_least_error_in_the_image_of_its_krylov_space(count):
    matrix, rhs = indefinite_system()
    basis = krylov_basis(matrix, matrix @ rhs, count)
    truth = basis @ basis.T @ np.linalg.solve(matrix, rhs)
    np.testing.assert_allclose(iterate("symmlq", matrix, rhs, count), truth, atol=1e-9)


@each_method
def test_each_method_converges_even_where_conjugate_gradients_divide_by_zero(name):
    matrix, rhs = indefinite_system()
    saddle = np.block([[np.eye(30), matrix], [matrix, np.zeros((30, 30))]])
    for a, b in ((matrix, rhs), (saddle, np.r_[0 * rhs, rhs]), (np.array([[0, 1.0], [1, 0]]), np.eye(2)[0])):
        np.testing.assert_allclose(iterate(name, a, b, 1000), np.linalg.solve(a, b), atol=1e-8)


def test_the_preconditioner_is_the_augmented_lagrangian_one():
    system = random_system(np.random.default_rng(0), Layout(5, 3, 2, 2, 1))
    scaled, n = ScaledSystem(system, full=True), system.layout.n_variables
    scaled.refresh()
    root = Preconditioner(scaled, 0.01)
    root.factor()
    k = scaled.matrix.toarray()
    truth = 0.01 * np.eye(len(k)) - np.diag(k.diagonal())
    truth[:n, :n] = k[:n, :n] + k[:n, n:] @ np.linalg.solve(truth[n:, n:], k[n:, :n])
    np.testing.assert_allclose([root.backward(root.forward(row)) for row in truth], np.eye(len(k)), atol=1e-9)


@each_method
def test_random_systems_with_indefinite_blocks_and_redundant_rows(name):
    for seed in range(45):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), (0.0, 0.1, 0.4)[seed % 3], shift=rng.uniform(-0.5, 0.5))
        system.dual_regularization = (0.0, 1e-9)[seed % 2]
        if least_reduced_eigenvalue(system) > 0:
            matrix, truth = dense_system(system), rng.normal(size=system.size)
            out = solved(system, matrix @ truth, name)
            np.testing.assert_allclose(matrix @ out, matrix @ truth, atol=1e-9)
            np.testing.assert_allclose(system.split(out)[0], system.split(truth)[0], atol=1e-5)


@each_method
def test_weights_from_1e_minus_12_to_1e12(name):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), 0.0)
        system.weights[:] = 10 ** rng.uniform(-12, 12, system.weights.size)
        matrix, truth, n = dense_system(system), rng.normal(size=system.size), system.layout.n_variables
        truth[:n] /= matrix.diagonal()[:n]  # as in an interior-point step, a heavy row hardly moves
        np.testing.assert_allclose(matrix @ solved(system, matrix @ truth, name), matrix @ truth, atol=1e-7)


@each_method
def test_a_solve_that_is_cut_short_gives_nan_and_not_a_wrong_answer(name):
    rng = np.random.default_rng(0)
    system = random_system(rng, Layout(20, 3, 2), 0.0)
    out = solved(system, rng.normal(size=system.size), name, max_iterations=2, max_restarts=0, softness=1)
    assert np.isnan(out).all()


@each_method
def test_a_concave_hessian_has_no_preconditioner(name):
    system = random_system(np.random.default_rng(0), Layout(5, 2, 2), 0.0, shift=-50)
    assert create("matrix", name).make_factorization(system).factor() is Inertia.SINGULAR
