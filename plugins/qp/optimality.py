"""Judge a point of a QP by the QP's own data, whichever method found it."""

from typing import NamedTuple

import numpy as np

from docpcore.native import dot, largest
from docpcore.plugin import Array, Duals, QPStatus, QuadraticProgram

# A sum is trusted to this share of the sizes of its terms.
ROUNDING = 4e-15
# When rounding stops a method short of a tighter tolerance, this much still counts as solved.
NEAR = 1e-7
# A certificate must rule out every point within this many times the iterate's size.
_FARKAS_RADIUS = 1e3
# Along a ray, what should vanish may keep this share of its terms.
_RAY_NOISE = 1e-10


class OptimalityErrors(NamedTuple):
    """The KKT residuals, less what rounding explains. The last two are in units of `cost_scale`."""

    primal: float
    dual: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self) if sum(self) < np.inf else np.inf


class Best:
    """The best of the points that `step` and `duals` have held. `idle` counts the offers without headway."""

    def __init__(self, step: Array, duals: Duals) -> None:
        self._arrays = step, duals.data
        self._kept, self.error, self.idle = (step.copy(), duals.data.copy()), np.inf, 0

    def offer(self, error: float) -> None:
        self.idle = 0 if error < 0.5 * self.error else self.idle + 1
        if error < self.error:
            self.error, self._kept = error, (self._arrays[0].copy(), self._arrays[1].copy())

    def settle(self, enough: float) -> QPStatus:
        """Go back to that point."""
        self._arrays[0][:], self._arrays[1][:] = self._kept
        return QPStatus.SOLVED if self.error <= enough else QPStatus.FAILED


def row_values(qp: QuadraticProgram, step: Array) -> Array:
    """Gd = (d, Cd)."""
    rows = np.zeros(qp.layout.n_rows)
    rows[: step.size] = step
    qp.jacobian.add_product(step, rows[step.size :])
    return rows


def defects(qp: QuadraticProgram, step: Array) -> Array:
    """Ād + b."""
    values = qp.defects - qp.layout.states(step)[1:].ravel()
    qp.dynamics.add_product(step, values)
    return values


def cost_gradient(qp: QuadraticProgram, step: Array) -> Array:
    """Hd + g."""
    gradient = qp.gradient.copy()
    qp.hessian.add_product(step, gradient)
    return gradient


def forces(qp: QuadraticProgram, duals: Duals) -> Array:
    """Āᵀλ + Gᵀν."""
    total = duals.bounds.copy()
    qp.dynamics.add_transposed_product(duals.dynamics, total)
    qp.jacobian.add_transposed_product(duals.constraints, total)
    qp.layout.states(total)[1:] -= duals.costates
    return total


def screen(qp: QuadraticProgram) -> QPStatus | None:
    """The status of a QP whose data are not numbers, or whose limits cross."""
    parts = qp.hessian.data, qp.gradient, qp.dynamics.data, qp.defects, qp.jacobian.data
    if not sum(map(largest, parts)) < np.inf or np.isnan(qp.lower).any() or np.isnan(qp.upper).any():
        return QPStatus.FAILED
    return QPStatus.INFEASIBLE if (qp.lower > qp.upper).any() else None


def measure(qp: QuadraticProgram, step: Array, duals: Duals) -> OptimalityErrors:
    rows, length, scale = row_values(qp, step), largest(step), qp.cost_scale
    if not length + largest(duals.data) < np.inf:
        return OptimalityErrors(np.inf, np.inf, np.inf)
    stretch = max(1.0, largest(qp.dynamics.data), largest(qp.jacobian.data))
    noise = ROUNDING * stretch * length
    primal = max(largest(defects(qp, step)), (qp.lower - rows).max(), (rows - qp.upper).max())
    terms = largest(qp.gradient) + largest(qp.hessian.data) * length + stretch * largest(duals.data)
    # Huge multipliers that cancel must not hide a residual.
    excused = min(ROUNDING * terms, 1e-6 * max(scale, largest(qp.gradient)))
    dual = largest(cost_gradient(qp, step) + forces(qp, duals)) - excused
    gaps = np.minimum(np.where(duals.rows > 0.0, qp.upper - rows, rows - qp.lower) - noise, 1.0)
    products = (np.abs(duals.rows) * gaps).max(where=qp.lower < qp.upper, initial=0.0)
    return OptimalityErrors(float(primal - noise), dual / scale, float(products) / scale)


def proves_infeasibility(qp: QuadraticProgram, multipliers: Array, radius: float) -> bool:
    """Farkas: any feasible d has (Āᵀλ + Gᵀν)ᵀd <= Σ ν·limit − λᵀb, which is far too negative."""
    ray = Duals(qp.layout)
    ray.data[:] = multipliers
    limits = np.where(ray.rows > 0.0, qp.upper, qp.lower)
    absent = np.isinf(limits)
    ray.rows[absent] = limits[absent] = 0.0
    terms = np.append(ray.dynamics * qp.defects, -ray.rows * limits)
    margin = terms.sum() - 1e-10 * np.abs(terms).sum() - ROUNDING * radius * np.abs(ray.data).sum()
    return bool(margin > _FARKAS_RADIUS * max(1.0, radius) * np.abs(forces(qp, ray)).sum())


def is_ray(qp: QuadraticProgram, direction: Array) -> bool:
    """Whether the cost falls along `direction` without curvature, and no limit lies ahead."""
    if not 0.0 < (length := largest(direction)) < np.inf:
        return False
    unit = direction / length
    rows, product = row_values(qp, unit), np.zeros(unit.size)
    qp.hessian.add_product(unit, product)
    ahead = np.where(rows > 0.0, qp.upper, qp.lower)
    drift = max(largest(rows[np.isfinite(ahead)]), largest(defects(qp, unit) - qp.defects))
    flat = dot(unit, product) <= ROUNDING * largest(qp.hessian.data) * dot(unit, unit)
    return flat and drift <= _RAY_NOISE and dot(qp.gradient, unit) < -NEAR * qp.cost_scale
