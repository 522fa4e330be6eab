"""expm and pinv on symbols, against SciPy's and NumPy's own."""

import numpy as np
import pytest
import scipy.linalg
from diff_support import assert_matches_plain_calls, make_program, with_constraint
from scipy.linalg import expm

from docp_plugins.shared.tracing import linear
from docp_plugins.shared.tracing.interpreter import interpret, tabulate
from docp_plugins.shared.tracing.scalar import Tape
from docp_plugins.shared.tracing.symbol import Symbol
from docpnative.graph import Graph


def traced(function, matrices):
    tape, count = Tape(Graph(), Symbol), len(matrices)
    leaves = [tape.graph.load("y", i) for i in range(matrices[0].size)]
    result = function(np.array([tape.symbol(node) for node in leaves]).reshape(matrices[0].shape))
    nodes = [tape.node(entry) for entry in result.flat]
    found = interpret(tape.graph, nodes, dict(zip(leaves, np.reshape(matrices, (count, -1)).T, strict=True)))
    return tabulate(found, nodes, count).reshape(count, *result.shape)


def test_exponential_from_tiny_to_stiff():
    random = np.random.default_rng(0)
    matrices = [random.normal(size=(3, 3)) * scale for scale in (0, 1e-9, 1e-3, 0.5, 3, 20)]
    matrices += [
        np.array([[-1e5, 1e5, 0], [1, -2, 1], [0, 0, -0.1]]),
        np.array([[0, 1e-3, 0], [-1e7, 0, 0], [0, 1, 0]]),
    ]
    for found, matrix in zip(traced(linear.exponential, matrices), matrices, strict=True):
        np.testing.assert_allclose(found, expm(matrix), rtol=1e-9, atol=1e-12 * abs(expm(matrix)).max())
    assert np.isnan(traced(linear.exponential, [-1e7 * np.eye(2)])).all()


@pytest.mark.parametrize("shape", [(1, 1), (4, 2), (2, 5), (4, 4)])
def test_pseudo_inverse_of_any_rank(shape):
    random = np.random.default_rng(1)
    ranks = [*range(min(shape) + 1)] * 10
    matrices = [random.normal(size=(shape[0], rank)) @ random.normal(size=(rank, shape[1])) for rank in ranks]
    matrices.append(random.normal(size=shape) * np.logspace(0, -8, shape[1]))
    for found, matrix in zip(traced(linear.pseudo_inverse, matrices), matrices, strict=True):
        expected = np.linalg.pinv(matrix, 1e-13)
        np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


class Oscillator:
    def transition(self, stiffness):
        return expm(0.5 * np.array([[0, 1], [-stiffness, -0.1]]))


def test_derivatives():
    parts = {"spring": Oscillator()}
    plant = Oscillator()
    plant.parts = parts

    def function(x, u):
        return [
            plant.parts["spring"].transition(1 + u[0] * x[2]) @ x[:2],
            scipy.linalg.expm(np.array([[0.0, 1], [0, 0]])) @ u,
            np.linalg.pinv(np.array([[x[0], 1, u[0]], [0, x[1], 2]])) @ u,
            np.linalg.pinv(np.outer(x, u), 1e-10)[0],
            scipy.linalg.solve(np.diag(x) + 2, x),
        ]

    assert_matches_plain_calls(make_program(with_constraint(function)))
