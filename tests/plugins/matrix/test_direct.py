import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from docp_plugins.matrix.direct.base import DirectSolver
from docpcore import PluginError
from docpcore.plugin import Inertia, Layout, NewtonSystem, Sparsity, StageMatrix, create
from docpcore.testing._systems import dense_system, least_reduced_eigenvalue, random_layout, random_system

LIBRARIES = {"qdldl": "qdldl", "superlu": "scipy", "mumps": "mumps", "pardiso": "pypardiso", "umfpack": "cvxopt"}


@pytest.fixture(params=LIBRARIES)
def name(request, capfd):
    pytest.importorskip(LIBRARIES[request.param])
    yield request.param
    gc.collect()
    assert capfd.readouterr() == ("", "")


def factorization_of(system, name, /, **options):
    return create("matrix", {"name": name, **options}).make_factorization(system)


def solved(factorization, rhs, accuracy=1e-13):
    assert factorization.factor() in (Inertia.CORRECT, Inertia.UNKNOWN)
    out, kept = np.full(rhs.size, np.nan), rhs.copy()
    factorization.solve(rhs, out, accuracy)
    np.testing.assert_array_equal(rhs, kept)
    return out


def assert_solves(factorization, system, rng):
    """The right-hand side is consistent, so d is unique even when the multipliers are not."""
    matrix, truth = dense_system(system), rng.normal(size=system.size)
    out = solved(factorization, matrix @ truth)
    np.testing.assert_allclose(matrix @ out, matrix @ truth, atol=1e-9)
    np.testing.assert_allclose(system.split(out)[0], system.split(truth)[0], atol=1e-5)


def integrator(horizon, rows=()):
    """x⁺ = x + u from a fixed x⁰, with the cost ½Σu² and the equalities row · u = …"""
    layout = Layout(horizon, 1, 1, len(rows))
    hessian = StageMatrix(horizon, Sparsity.from_masks(np.eye(2), np.eye(1)), symmetric=True)
    dynamics = StageMatrix(horizon, Sparsity.from_masks(np.ones((1, 2)), np.ones((0, 1))))
    jacobian = StageMatrix(horizon, Sparsity.from_masks(np.tile([0, 1], (len(rows), 1)), np.ones((0, 1))))
    hessian.stages[:, 1], dynamics.stages[:], jacobian.stages[:] = 1.0, 1.0, rows
    system = NewtonSystem(layout, hessian, dynamics, jacobian)
    system.set_equalities(np.r_[0, layout.n_variables : layout.n_rows])
    return system


@pytest.mark.parametrize("form", ["full", "reduced"])
def test_random_systems_with_redundant_rows_match_the_dense_system(name, form):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), (0.0, 0.1, 0.4)[seed % 3])
        system.primal_regularization = system.dual_regularization = (0.0, 1e-3)[seed % 2]
        assert_solves(factorization_of(system, name, system=form), system, rng)


def test_weights_from_1e_minus_12_to_1e12(name):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), 0.0)
        system.weights[:] = 10 ** rng.uniform(-12, 12, system.weights.size)
        matrix, truth, n = dense_system(system), rng.normal(size=system.size), system.layout.n_variables
        truth[:n] /= matrix.diagonal()[:n]  # as in an interior-point step, a heavy row hardly moves
        rhs = matrix @ truth
        np.testing.assert_allclose(matrix @ solved(factorization_of(system, name), rhs), rhs, atol=1e-7)


def test_indefinite_blocks_are_solved_and_the_inertia_is_that_of_the_reduced_hessian(name):
    reports = getattr(create("matrix", name), "reports_inertia", False)
    seen = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        system = random_system(rng, random_layout(rng), rng.choice([0, 0.1, 0.3]), shift=-1.5 * rng.random())
        convex, factorization = least_reduced_eigenvalue(system) > 0, factorization_of(system, name)
        seen.add(convex)
        truth = Inertia.CORRECT if convex else Inertia.WRONG
        assert factorization.factor() is (truth if reports else Inertia.UNKNOWN)
        if convex:
            assert_solves(factorization, system, rng)
    assert seen == {True, False}


@pytest.mark.parametrize("cost", [1e-10, 1.0, 1e10])
def test_a_long_transfer_in_any_unit_of_cost_shows_no_shift_even_if_no_accuracy_is_asked(name, cost):
    system = integrator(2000)
    system.hessian.data[:] *= cost
    system.set_equalities(np.array([0, system.layout.n_variables - 1]))
    out = solved(factorization_of(system, name), np.eye(1, system.size, system.size - 1)[0], np.inf)
    np.testing.assert_allclose(system.layout.controls(out), 1 / 2000, rtol=1e-6)


def test_rows_that_contradict_give_a_step_between_them(name):
    system = integrator(1, rows=(1.0, 1.0))
    out = solved(factorization_of(system, name), np.r_[np.zeros(system.size - 2), 1.0, 2.0])
    assert system.layout.controls(out)[0, 0] == pytest.approx(1.5, abs=0.05)


def test_the_analysis_is_made_once_for_each_set_of_equalities(name, monkeypatch):
    plugin, made = type(create("matrix", name)), []
    make = plugin.make_backend
    monkeypatch.setattr(plugin, "make_backend", lambda self, scaled: made.append(1) or make(self, scaled))
    rng = np.random.default_rng(3)
    system = random_system(rng, Layout(12, 3, 2, 1, 1), 0.0)
    factorization = factorization_of(system, name)
    for share in (0.2, 0.0, 0.05):
        system.set_equalities(np.flatnonzero(rng.random(system.layout.n_rows) < share))
        for kept in (0.0, 1.0, 0.5):  # an entry that was zero in the analysis must still count
            system.weights[:] = rng.random(system.weights.size) * kept
            system.dynamics.data[:] = rng.normal(size=system.dynamics.data.size) * kept
            assert_solves(factorization, system, rng)
    assert len(made) == 3


def test_a_breakdown_is_reported_and_leaves_the_solver_usable(name):
    system = integrator(3)
    factorization = factorization_of(system, name)
    for bad in (np.nan, np.inf):
        system.weights[1] = bad
        assert factorization.factor() is Inertia.SINGULAR
    with pytest.raises(ValueError, match="successful factor"):
        factorization.solve(np.ones(system.size), np.empty(system.size))
    system.weights[1] = 0.0
    assert_solves(factorization, system, np.random.default_rng(0))
    assert np.isnan(solved(factorization, np.full(system.size, np.nan))).all()
    assert not solved(factorization, np.zeros(system.size)).any()


@pytest.mark.parametrize("name", ["superlu", "mumps", "umfpack"], indirect=True)
def test_a_control_that_nothing_holds_is_singular(name):
    system = integrator(3)
    system.hessian.data[:] = system.dynamics.data[:] = 0.0
    assert factorization_of(system, name).factor() is Inertia.SINGULAR


def test_wrong_factors_are_caught():
    class Careless(DirectSolver):
        library = "numpy"

        def make_backend(self, scaled):
            return self

        def factor(self):
            return None

        def solve(self, rhs):
            return rhs.copy()

    assert Careless().make_factorization(integrator(3)).factor() is Inertia.SINGULAR


def test_a_library_that_is_missing_or_does_not_load_is_named_with_its_remedy():
    class Absent(DirectSolver):
        library, install, make_backend = "no_such_library.lu", "pip install the-library", None

    assert "pip install the-library" in Absent.unavailable()
    with pytest.raises(PluginError, match=r"does not load.*pip install the-library"):
        Absent().make_factorization(integrator(1))


def test_separate_factorizations_run_in_threads(name):
    def work(seed):
        rng = np.random.default_rng(seed)
        system = random_system(rng, Layout(20, 3, 2, 1, 1), 0.02)
        assert_solves(factorization_of(system, name), system, rng)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(16)))
