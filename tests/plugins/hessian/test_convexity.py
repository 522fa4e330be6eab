"""Who tests for convexity, and who gets a QP that is not convex: both are declared, and shown in the pipeline."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import null_space

from docp_plugins.hessian.eigen import decompose
from docp_plugins.hessian.rules import RankOne
from docp_plugins.hessian.secant import SecantBlocks
from docp_plugins.hessian.second_derivatives import SecondDerivatives
from docp_plugins.shared.curvature import seems_definite
from docpcore import ConfigurationError, Problem, Solver, solve
from docpcore.plugin import Duals, Inertia, Layout, Model, NewtonSystem, Program, Sparsity, StageMatrix, create


def double_well():
    """Starts near the maximum u = 0 of each stage's cost, whose minima are u = ±1, with the value 0."""
    return Problem(
        horizon=4, x0=[0.0], nu=1, u_bounds=(-3, 3), u_guess=0.1,
        dynamics=lambda x, u: x + u, stage_cost=lambda x, u: (u[0] ** 2 - 1) ** 2,
    )  # fmt: skip


@pytest.fixture
def made(monkeypatch):
    """Counts the factorisation workers that each matrix solver makes."""
    counts = Counter()
    for name in ("lqdocp", "superlu"):
        plugin = type(create("matrix", name))

        def counted(self, system, name=name, make=plugin.make_factorization):
            counts[name] += 1
            return make(self, system)

        monkeypatch.setattr(plugin, "make_factorization", counted)
    return counts


@pytest.mark.parametrize("hessian", ["exact", "sr1"])
@pytest.mark.parametrize("choices", [{"nlp": "barrier"}, {"qp": "mehrotra"}, {"qp": "active_set"}], ids=str)
def test_the_chosen_matrix_solver_does_all_the_work(made, choices, hessian):
    result = solve(double_well(), matrix="superlu", hessian=hessian, **choices)
    assert result.success
    assert result.cost == pytest.approx(0, abs=1e-10)
    assert set(made) == {"superlu"}
    assert "reports_inertia" not in result.pipeline["matrix"]
    assert result.pipeline["hessian"]["inertia"] is None
    assert Solver(double_well(), **result.pipeline).pipeline == result.pipeline


def test_a_tester_works_if_it_is_named_as_in_a_released_pipeline(made):
    hessian = {"name": "exact", "inertia": {"name": "lqdocp", "kernel": "auto"}}
    result = solve(double_well(), nlp="powell", matrix="superlu", hessian=hessian)
    assert result.success
    assert set(made) == {"superlu", "lqdocp"}
    assert result.pipeline["hessian"]["inertia"]["name"] == "lqdocp"


def test_sqp_finds_negative_curvature_that_its_step_does_not_show():
    """The cost (u₀ − 1)² + (u₁² − 1)²/100 from u₁ near 0: the step is along u₀, and the negative curvature along u₁."""
    problem = Problem(
        horizon=2, x0=[0.0], nu=2, u_guess=[-5.0, 1e-9], dynamics=lambda x, u: x,
        stage_cost=lambda x, u: (u[0] - 1) ** 2 + 0.01 * (u[1] ** 2 - 1) ** 2,
    )  # fmt: skip
    with_inertia, without = (solve(problem, nlp="powell", matrix=name) for name in ("lqdocp", "superlu"))
    assert without.iterations == with_inertia.iterations
    assert without.cost == pytest.approx(with_inertia.cost, abs=1e-12)


class Recording:
    """Mehrotra's method, with a note of which kinds of QP it is given."""

    corrects_inertia = True

    def __init__(self):
        self.convex = set()

    def make_qp_method(self, qp, matrix):
        self.convex.add(qp.convex)
        return create("qp", "mehrotra").make_qp_method(qp, create("matrix", "lqdocp"))


def test_a_pipeline_without_a_matrix_solver_names_its_tester():
    assert Solver(double_well(), qp=Recording()).pipeline["hessian"]["inertia"]["name"] == "lqdocp"


class Outside:
    second_order = defers_convexity = True

    def make_approximation(self, program, *, convex):
        gerschgorin = create("hessian", "gerschgorin")
        return gerschgorin.make_approximation(program, convex=True) if convex else SecondDerivatives(program)


@pytest.mark.parametrize(
    ("hessian", "defers"),
    [("exact", True), ({"name": "exact", "defers_convexity": False}, False), ("bfgs", False), (Outside(), True)],
)
def test_only_a_hessian_that_declares_it_gets_qps_that_are_not_convex(hessian, defers):
    qp = Recording()
    result = solve(double_well(), qp=qp, hessian=hessian)
    assert result.success
    assert result.pipeline["qp"]["corrects_inertia"] is True
    assert (False in qp.convex) is result.pipeline["hessian"].get("defers_convexity", False) is defers


def test_a_capability_cannot_be_chosen():
    with pytest.raises(ConfigurationError, match="declares reports_inertia = False"):
        Solver(double_well(), matrix={"name": "superlu", "reports_inertia": True})


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("least", [-0.3, -1e-3, 1e-3, 0.3])
def test_the_curvature_test_agrees_with_the_least_eigenvalue(seed, least):
    rng, layout = np.random.default_rng(seed), Layout(8, 2, 2)
    hessian = StageMatrix(8, Sparsity.from_masks(np.tri(4), np.tri(2)), symmetric=True)
    dynamics = StageMatrix(8, Sparsity.from_masks(np.ones((2, 4)), np.ones((0, 2))))
    jacobian = StageMatrix(8, Sparsity.from_masks(np.ones((0, 4)), np.ones((0, 2))))
    hessian.data[:], dynamics.data[:] = rng.normal(size=hessian.data.size), rng.normal(size=dynamics.data.size)
    system, n = NewtonSystem(layout, hessian, dynamics, jacobian), layout.n_variables
    matrix = system.matrix().toarray()
    basis = null_space(matrix[n:, :n])
    hessian.data[hessian.diagonal_slots()] += least - np.linalg.eigvalsh(basis.T @ matrix[:n, :n] @ basis)[0]
    factorization = create("matrix", "superlu").make_factorization(system)
    assert factorization.factor() is Inertia.UNKNOWN
    assert seems_definite(system, factorization, np.ones(n)) == (least > 0)


@pytest.mark.parametrize("size", [1, 2])
def test_blocks_of_any_size_keep_between_the_floor_and_the_ceiling(size):
    problem = Problem(
        horizon=3, x0=[0.0], nu=size, dynamics=lambda x, u: x + u[0], stage_cost=lambda x, u: u.sum() ** 2
    )
    program = Program(model := Model(problem), create("diff", "casadi").make_evaluator(model, second_order=False))
    blocks, point = SecantBlocks(program, RankOne(1e-6), 1e-3, keep_indefinite=True), program.new_point()
    program.differentiate(point)
    blocks.update(point, Duals(program.layout), restart=True)  # the first matrix is 2I, so the ceiling is 6
    stages, final = blocks.unmodified.blocks()
    stages[:, 1:, 1:] = np.array([-50.0, 1e-9, 2.0])[:, None, None] * np.eye(size)
    blocks.unmodified.set_blocks(stages, final[0])
    blocks.update(point, Duals(program.layout), restart=False)
    expected = np.array([6.0, 2e-3, 2.0])[:, None, None] * np.eye(size)
    np.testing.assert_allclose(blocks.matrix.blocks()[0][:, 1:, 1:], expected, atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 12, 30])
def test_eigenvalues_are_those_of_lapack(size):
    rng = np.random.default_rng(size)
    for case in range(40):
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0] if case % 4 else np.eye(size)
        spectra = rng.normal(size=size), rng.integers(-1, 2, size), 10.0 ** rng.uniform(-20, 0, size)
        matrix = 10.0 ** rng.integers(-200, 200) * (basis * spectra[case % 3]) @ basis.T
        matrix = (matrix + matrix.T) / 2
        vectors, work, slack = np.zeros((size, size)), np.zeros((3, size)), 1e-13 * np.abs(matrix).max()
        decompose(matrix.copy(), vectors, work)
        np.testing.assert_allclose(np.sort(work[0]), np.linalg.eigvalsh(matrix), atol=slack, rtol=1e-13)
        np.testing.assert_allclose((vectors.T * work[0]) @ vectors, matrix, atol=slack, rtol=0)
