"""Random equalities that depend on each other: exactly, nearly, or in contradiction."""

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Layout, NewtonSystem, Sparsity, StageMatrix

KINDS = ("dependent", "nearly dependent", "contradicting")


def dependent_rows(rng, kind, stages, count, nx, nz):
    """Rows of a low rank, which often hold no control."""
    basis = rng.normal(size=(stages, int(rng.integers(1, count)), nz))
    basis[:, :, nx:] *= rng.choice([0.0, 1e-6, 1.0])
    rows = rng.normal(size=(stages, count, basis.shape[1])) @ basis
    return rows + (10 ** rng.uniform(-14, -6) * rng.normal(size=rows.shape) if kind == "nearly dependent" else 0.0)


def dependent_system(rng, kind):
    """A Newton system, and a right-hand side that it can meet unless `kind` is "contradicting"."""
    nx, nu, nc, horizon = 3, 2, 4, int(rng.integers(1, 12))
    layout, nz = Layout(horizon, nx, nu, nc, nc), nx + nu
    h = StageMatrix(horizon, Sparsity.from_masks(np.eye(nz), np.eye(nx)), symmetric=True)
    a = StageMatrix(horizon, Sparsity.from_masks(np.ones((nx, nz)), np.ones((0, nx))))
    c = StageMatrix(horizon, Sparsity.from_masks(np.ones((nc, nz)), np.ones((nc, nx))))
    h.data[:] = 10 ** rng.uniform(-2, 2, h.data.size)
    effect = 10 ** rng.uniform(-6, 0) * rng.normal(size=(horizon, nx, nu))
    a.set_blocks(np.dstack([np.eye(nx) + 0.1 * rng.normal(size=(horizon, nx, nx)), effect]), np.zeros((0, nx)))
    c.set_blocks(dependent_rows(rng, kind, horizon, nc, nx, nz), dependent_rows(rng, kind, 1, nc, nx, nx)[0])
    system = NewtonSystem(layout, h, a, c)
    chosen = rng.random(layout.n_rows) < rng.choice([0.0, 0.2])
    chosen[:nx], chosen[layout.n_variables :] = True, rng.random(layout.n_constraints) < rng.choice([0.3, 1.0])
    system.set_equalities(np.flatnonzero(chosen))
    system.dual_regularization = rng.choice([0.0, 1e-12, 1e-8])
    rhs = rng.normal(size=system.size)
    return system, rhs if kind == "contradicting" else system.matrix() @ rhs


def dependent_problem(rng, kind):
    """Its solution is z = 0, at cost 0, unless the equalities contradict."""
    horizon, nx, nz = int(rng.integers(2, 9)), 3, 5
    rows = dependent_rows(rng, kind, horizon + 1, 4, nx, nz)
    values = np.zeros((horizon + 1, 4))
    if kind == "contradicting":
        rows[:, 1], values[rng.integers(horizon), 1] = rows[:, 0], 1.0
    return Problem(
        horizon=horizon,
        x0=[0.0] * nx,
        x_final=[0.0] * nx if rng.random() < 0.5 else None,
        nu=2,
        x_guess=rng.normal(size=nx),
        u_guess=rng.normal(size=2),
        dynamics=lambda x, u, p: x + p.a @ np.concatenate([np.sin(x), u]),
        stage_cost=lambda x, u: x @ x + u @ u,
        constraints=[Constraint(lambda x, u, p: p.c @ np.concatenate([x, u]) - p.value, 0, 0)],
        series={"a": 0.2 * rng.normal(size=(horizon, nx, nz)), "c": rows[:-1], "value": values[:-1]},
    )
