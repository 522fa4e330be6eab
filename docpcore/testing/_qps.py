"""Random QPs with a planted solution, and a check of a QP method's answer by dense algebra."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..plugin import Array, Duals, Layout, QPOutcome, QuadraticProgram, Sparsity, StageMatrix, create
from ._systems import dense, dense_dynamics, random_layout, random_matrices


def dense_form(qp: QuadraticProgram) -> tuple[Array, Array, Array]:
    """H, Ā and G."""
    rows = np.vstack([np.eye(qp.layout.n_variables), dense(qp.jacobian)])
    return dense(qp.hessian), dense_dynamics(qp.layout, qp.dynamics), rows


def cost(qp: QuadraticProgram, step: Array) -> float:
    return float(0.5 * step @ dense(qp.hessian) @ step + qp.gradient @ step)


def planted_qp(
    seed: int, curvature: str = "convex", active_share: float = 0.3, scale: float = 1.0, layout: Layout | None = None
) -> tuple[QuadraticProgram, Array]:
    """A QP and a solution. Some active rows are degenerate, and they may outnumber the free variables.

    "indefinite" is convex only on the null space of the dynamics and equalities; "linear" has H = 0.
    """
    rng = np.random.default_rng(seed)
    layout = layout or random_layout(rng)
    hessian, dynamics, jacobian = random_matrices(rng, layout)
    n, m = layout.n_variables, layout.n_rows
    qp = QuadraticProgram(
        layout, hessian, np.zeros(n), dynamics, np.zeros(layout.n_dynamics), jacobian, np.zeros(m), np.zeros(m), scale
    )
    h, a, g = dense_form(qp)
    equal = rng.random(m) < 0.05
    equal[: layout.nx] = rng.random(layout.nx) < 0.8
    if curvature == "indefinite":
        basis = null_space(np.vstack([a, g[equal]]))
        hessian.data[hessian.diagonal_slots()] -= 0.9 * np.linalg.eigvalsh(basis.T @ h @ basis).min(initial=5.0)
    hessian.data *= 0.0 if curvature == "linear" else scale
    return qp, plant_solution(qp, rng, equal, active_share)


def plant_solution(qp: QuadraticProgram, rng: np.random.Generator, equal: np.ndarray, active_share: float) -> Array:
    """Set the vectors so that a random step, which is returned, solves the QP with the rows `equal` as equalities."""
    (h, a, g), m = dense_form(qp), qp.layout.n_rows
    step = rng.normal(size=len(h))
    sides = rng.choice([-1, 1], m) * (rng.random(m) < active_share)
    gaps = np.where(rng.random((2, m)) < 0.7, rng.uniform(0.1, 2.0, (2, m)), np.inf)
    qp.lower[:] = g @ step - np.where(equal | (sides < 0), 0.0, gaps[0])
    qp.upper[:] = g @ step + np.where(equal | (sides > 0), 0.0, gaps[1])
    multipliers = np.where(equal, rng.normal(size=m), sides * rng.random(m) * (rng.random(m) < 0.8))
    qp.defects[:] = -a @ step
    qp.gradient[:] = -h @ step - qp.cost_scale * (a.T @ rng.normal(size=len(a)) + g.T @ multipliers)
    return step


def integrator(horizon: int, curvature: float = 1.0) -> QuadraticProgram:
    """x⁺ = x + u from 0, with the cost ½ curvature · Σu² and no other limits."""
    layout = Layout(horizon, 1, 1)
    hessian = StageMatrix(horizon, Sparsity.from_masks(np.eye(2), np.eye(1)), symmetric=True)
    dynamics = StageMatrix(horizon, Sparsity.from_masks(np.ones((1, 2)), np.ones((0, 1))))
    jacobian = StageMatrix(horizon, Sparsity.from_masks(np.ones((0, 2)), np.ones((0, 1))))
    hessian.stages[:, 1], dynamics.data[:] = curvature, 1.0
    upper = np.append(0.0, np.full(2 * horizon, np.inf))
    return QuadraticProgram(layout, hessian, np.zeros(upper.size), dynamics, np.zeros(horizon), jacobian, -upper, upper)


def out_of_reach(miss: float) -> QuadraticProgram:
    """|u| <= 1 for five stages, and a final state of 5 + miss."""
    qp = integrator(5)
    qp.lower[1::2], qp.upper[1::2] = -1.0, 1.0
    qp.lower[-1] = qp.upper[-1] = 5.0 + miss
    return qp


def unbounded() -> QuadraticProgram:
    qp = integrator(3, curvature=0.0)
    qp.gradient[-1], qp.lower[1::2] = -1.0, 0.0
    return qp


class Worker:
    """A QP method with the arrays for its answer."""

    def __init__(self, choice: Any, qp: QuadraticProgram, matrix: Any = None) -> None:
        self.qp, self.step, self.duals = qp, np.zeros(qp.layout.n_variables), Duals(qp.layout)
        self._method = create("qp", choice).make_qp_method(qp, matrix and create("matrix", matrix))

    def solve(self, tolerance: float = 1e-9, warm: bool = False, deadline: float = np.inf) -> QPOutcome:
        return self._method.solve(self.step, self.duals, tolerance=tolerance, warm=warm, deadline=deadline)

    def kkt_error(self) -> float:
        qp, step, nu = self.qp, self.step, self.duals.rows
        h, a, g = dense_form(qp)
        rows = g @ step
        primal = max(np.abs(a @ step + qp.defects).max(), (qp.lower - rows).max(), (rows - qp.upper).max())
        dual = np.abs(h @ step + qp.gradient + a.T @ self.duals.dynamics + g.T @ nu).max()
        gaps = np.minimum(np.where(nu > 0, qp.upper - rows, rows - qp.lower), 1.0)
        products = (np.abs(nu) * gaps)[qp.lower < qp.upper].max(initial=0.0)
        return float(np.max([primal, dual / qp.cost_scale, products / qp.cost_scale]))
