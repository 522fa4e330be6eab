"""Random problems built around a known KKT point. The data are series, so few models are compiled."""

from typing import NamedTuple

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Model

# nx, nu, stage constraints, terminal constraints
SHAPES = [(1, 1, 1, 1), (1, 3, 2, 1), (3, 1, 2, 2), (2, 2, 3, 2), (4, 2, 1, 3), (2, 4, 4, 1)]


class Planted(NamedTuple):
    problem: Problem
    x: np.ndarray
    u: np.ndarray
    cost_unit: float  # the planted cost is 0
    x_unit: np.ndarray
    u_unit: np.ndarray
    row_unit: float
    convex: bool

    def violation(self, result):
        """Computed from the user's own functions, in natural units."""
        problem, model, worst = self.problem, Model(self.problem), 0.0
        for k in range(problem.horizon + 1):
            p, x = model.arguments(model.guess, k)[2], result.x[k]
            if k < problem.horizon:
                defect = (problem.dynamics(x, result.u[k], p) - result.x[k + 1]) / np.maximum(self.x_unit, 1)
                limits = problem.constraints[0]
                rows, lower, upper = limits.fun(x, result.u[k], p), limits.lower[k], limits.upper[k]
                worst = max(worst, np.abs(defect).max())
            else:
                limits = problem.terminal_constraints[0]
                rows, lower, upper = limits.fun(x, p), limits.lower, limits.upper
            worst = max(worst, np.maximum(lower - rows, rows - upper).max() / max(self.row_unit, 1))
        return worst

    def distance(self, result):
        return max(np.abs((result.x - self.x) / self.x_unit).max(), np.abs((result.u - self.u) / self.u_unit).max())


def _offset(x, u, p):
    return np.concatenate([x, u]) / p.unit - p.center


def _dynamics(x, u, p):
    d = _offset(x, u, p)
    return p.unit[: len(x)] * (p.following + p.a @ d + p.bend * (np.sin(d[: len(x)] + d[-1]) - d[: len(x)] - d[-1]))


def _quadratic(d, p):
    n = len(d)
    return p.cost_unit * (p.slope[:n] @ d + 0.5 * d @ p.q[:n, :n] @ d)


def _final_offset(x, p):
    return x / p.unit[: len(x)] - p.center[: len(x)]


def _limits(rng, values, equality_share):
    """Limits and multipliers: free, slack, binding, binding with a zero multiplier, or equal."""
    shares = np.array([0.3, 0.35, 0.2, 0.07, equality_share])
    kind = rng.choice(5, values.shape, p=shares / shares.sum())
    side = rng.choice([-1.0, 1.0], values.shape)
    near = np.select([kind == 0, kind == 1], [np.inf, 0.1 + rng.random(values.shape)], 0.0)
    far = np.where(rng.random(values.shape) < 0.5, np.inf, 0.1 + 3 * rng.random(values.shape))
    far = np.select([kind == 0, kind == 4], [np.inf, 0.0], far)
    multipliers = side * (0.1 + rng.random(values.shape)) * np.isin(kind, (2, 4))
    return values - np.where(side > 0, far, near), values + np.where(side > 0, near, far), multipliers


def planted(seed, shapes=SHAPES):
    rng = np.random.default_rng(seed)
    nx, nu, nc, nf = shapes[rng.integers(len(shapes))]
    horizon, nz, convex = int(rng.choice([1, 2, 5, 12])), nx + nu, bool(rng.random() < 0.7)
    cost_unit, unit, row_unit, scaled = 1.0, np.ones(nz), 1.0, rng.integers(5)
    if scaled == 1:
        cost_unit = 10 ** rng.uniform(-6, 6)
    elif scaled == 2:
        unit[:nx] = 10 ** rng.uniform(-6, 6)
    elif scaled == 3:
        row_unit = 10 ** rng.uniform(-3, 6)

    z = rng.normal(size=(horizon + 1, nz))
    a = rng.normal(size=(horizon + 1, nx, nz)) / np.sqrt(nz)
    c, c_final = rng.normal(size=(horizon + 1, nc, nz)), rng.normal(size=(nf, nx))
    if nc > 1 and rng.random() < 0.4:
        c[:, 1] = 2 * c[:, 0]  # redundant where both bind
    if rng.random() < 0.3:
        c[:, -1, nx:] = 0.0  # on the states alone
    equalities = rng.choice([0.0, 0.05, 0.2])
    lower, upper, bound_forces = _limits(rng, z, equalities / 2)
    c_lower, c_upper, forces = _limits(rng, np.zeros((horizon, nc)), equalities)
    f_lower, f_upper, final_forces = _limits(rng, np.zeros(nf), equalities)
    c_upper[0, 0], f_upper[0] = min(c_upper[0, 0], 5.0), min(f_upper[0], 5.0)  # a constraint needs a limit
    fixed_first, fixed_last = rng.random(nx) < 0.8, rng.random(nx) < rng.choice([0.0, 0.8])
    bound_forces[0, :nx][fixed_first] = rng.normal(size=fixed_first.sum())
    bound_forces[-1, :nx][fixed_last] = rng.normal(size=fixed_last.sum())

    costates, slope = rng.normal(size=(horizon, nx)), -bound_forces
    slope[:-1] -= np.einsum("kij,ki->kj", a[:-1], costates) + np.einsum("kij,ki->kj", c[:-1], forces)
    slope[1:, :nx] += costates
    slope[-1, :nx] -= c_final.T @ final_forces
    root = rng.normal(size=(horizon + 1, nz, nz))
    q = root @ root.transpose(0, 2, 1) / nz + 0.1 * np.eye(nz)

    point, lower, upper = z * unit, lower * unit, upper * unit
    problem = Problem(
        horizon=horizon,
        nu=nu,
        x0=[value if fixed else None for value, fixed in zip(point[0], fixed_first, strict=False)],
        x_final=[value if fixed else None for value, fixed in zip(point[-1], fixed_last, strict=False)],
        dynamics=_dynamics,
        stage_cost=lambda x, u, p: _quadratic(_offset(x, u, p), p),
        terminal_cost=lambda x, p: _quadratic(_final_offset(x, p), p),
        x_bounds=(lower[:, :nx], upper[:, :nx]),
        u_bounds=(lower[:-1, nx:], upper[:-1, nx:]),
        constraints=[Constraint(lambda x, u, p: p.c @ _offset(x, u, p), row_unit * c_lower, row_unit * c_upper)],
        terminal_constraints=[
            Constraint(lambda x, p: p.c_final @ _final_offset(x, p), row_unit * f_lower, row_unit * f_upper)
        ],
        parameters={
            "unit": unit,
            "cost_unit": cost_unit,
            "bend": 0.0 if convex else 0.3,
            "c_final": row_unit * c_final,
        },
        series={"center": z, "following": z[1:, :nx], "a": a[:-1], "c": row_unit * c[:-1], "slope": slope, "q": q},
    )
    return Planted(problem, point[:, :nx], point[:-1, nx:], cost_unit, unit[:nx], unit[nx:], row_unit, convex)


def fault(case, result):
    """What is wrong with a result, or None. A problem that is not convex may fail, or end at another point."""
    if not result.success:
        return f"a convex problem ended {result.status}" if case.convex else None
    if case.violation(result) > 1e-6:
        return f"success with a violation of {case.violation(result):.1e}"
    if case.convex and (abs(result.cost) > 1e-4 * case.cost_unit or case.distance(result) > 1e-2):
        return f"success at cost {result.cost / case.cost_unit:.1e} and distance {case.distance(result):.1e}"
    return None
