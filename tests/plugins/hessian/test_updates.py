"""Each Hessian plugin against its textbook formula, on a quadratic cost."""

import numpy as np
import pytest
from awkward import simple
from scipy.linalg import block_diag

from docpcore.plugin import Duals, Model, Program, create

DEFINITE = np.array([[2.0, 0.6, -0.5], [0.6, 1.0, 0.3], [-0.5, 0.3, 1.5]])
# Indefinite, but positive along the controls, which is all that the dynamics leave free.
SADDLE = np.array([[-3.0, 2.0, 0.5], [2.0, 1.0, 0.3], [0.5, 0.3, 1.5]])


def walk(choice, matrix, count, convex=True):
    """The stages' blocks at each of some random points, and the steps between the points."""

    def cost(x, u, p):
        return 0.5 * np.append(x, u) @ p.h @ np.append(x, u)

    model = Model(simple(3, nu=2, dynamics=lambda x, u: [0.0], stage_cost=cost, parameters={"h": matrix}))
    model.lower[0], model.upper[0] = (-np.inf, np.inf) if matrix is DEFINITE else (0, 0)
    program = Program(model, create("diff", "casadi").make_evaluator(model, second_order=True))
    approximation, point = create("hessian", choice).make_approximation(program, convex=convex), program.new_point()
    points, blocks = np.random.default_rng(0).normal(size=(count, point.y.size)), []
    for i, point.y[:] in enumerate(points):
        program.differentiate(point)
        approximation.update(point, Duals(model.layout), restart=i == 0)
        blocks.append(approximation.matrix.blocks()[0])
    return blocks, np.diff(points, axis=0)[:, :9].reshape(-1, 3, 3)


def bfgs(b, s, y):
    return b + np.outer(y, y) / (s @ y) - np.outer(b @ s, b @ s) / (s @ b @ s)


def test_bfgs_updates_each_block_by_itself():
    (before, after), (steps,) = walk("bfgs", DEFINITE, 2)
    np.testing.assert_allclose(after, [bfgs(b, s, DEFINITE @ s) for b, s in zip(before, steps, strict=True)])


def test_gangster_keeps_the_blocks_of_one_whole_update():
    (before, after), (steps,) = walk("gangster", DEFINITE, 2)
    whole = bfgs(block_diag(*before), steps.ravel(), (steps @ DEFINITE).ravel())
    np.testing.assert_allclose(after, [whole[k : k + 3, k : k + 3] for k in (0, 3, 6)], atol=1e-4)  # x_N adds a trace


@pytest.mark.parametrize("definite", ["reduced", "blocks"])
def test_sr1_recovers_a_quadratic_in_as_many_steps_as_a_block_has_rows(definite):
    np.testing.assert_allclose(walk({"name": "sr1", "definite": definite}, DEFINITE, 4)[0][-1], [DEFINITE] * 3)


@pytest.mark.parametrize("choice", ["bfgs", "gangster", {"name": "sr1", "definite": "blocks"}])
def test_secant_blocks_stay_definite_on_a_saddle(choice):
    assert np.linalg.eigvalsh(walk(choice, SADDLE, 12)[0]).min() > 0


def test_gerschgorin_raises_only_the_diagonal_entries_that_do_not_dominate():
    expected = SADDLE + np.diag([3 + 2.5, 2.3 - 1, 0])
    np.testing.assert_allclose(walk("gerschgorin", SADDLE, 1)[0][0], [expected] * 3, atol=1e-5)


def test_exact_is_changed_only_if_the_reduced_hessian_is_not_positive():
    np.testing.assert_allclose(walk("exact", SADDLE, 1)[0][0], [SADDLE] * 3)
    np.testing.assert_allclose(walk("exact", -SADDLE, 1, convex=False)[0][0], [-SADDLE] * 3)
    assert np.linalg.eigvalsh(walk("exact", -SADDLE, 1)[0][0][:, 1:, 1:]).min() > 0
