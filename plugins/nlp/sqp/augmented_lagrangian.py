"""Schittkowski's merit function, searched in the variables and the multipliers v together:

ψ = J + Σ (mᵢ² − vᵢ²)/(2rᵢ),        mᵢ = rᵢ · (the distance of cᵢ + vᵢ/rᵢ beyond its limits).
"""

import numpy as np

from docpcore.plugin import Array, Duals, Run
from docpnative.vectors import dot

from .line import Line
from .subproblem import Subproblem


class AugmentedLagrangian:
    def __init__(self, line: Line, subproblem: Subproblem) -> None:
        self._line, self._subproblem = line, subproblem
        self._penalties = np.zeros(line.soft.size)

    def reset(self, run: Run) -> None:
        self._penalties.fill(0.0)

    def prepare(self, run: Run) -> float:
        line, r, unit = self._line, self._penalties, run.cost_scale
        self._v = _soft(run.duals)
        self._dv = dv = _soft(line.target) - self._v
        curvature = abs(self._subproblem.curvature()) + 1e-12 * unit
        # rᵢ ← max(σᵢrᵢ, 2m Δvᵢ²/dᵀHd), where σᵢ = min(1, k/√rᵢ) lets a large penalty fall again.
        units = unit * line.scales**2
        np.minimum(r, len(run.history) * np.sqrt(r * units), out=r)
        np.maximum(r, np.clip(2 * dv.size * dv**2 / curvature, units, 1e12 * units), out=r)
        changes, cost_slope = self._subproblem.changes(), dot(run.point.gradient, line.step)
        for raised in range(5):
            shift = self._shift(line.soft, self._v)
            slope = cost_slope + dot(self._v + r * shift, changes) + dot(shift, dv)
            if slope < 0.0 or raised == 4 or line.violation(line.soft) <= run.tolerance:
                break
            r *= 10.0
        self._penalty = self._terms(line.soft, self._v)
        return slope

    def _shift(self, soft: Array, v: Array) -> Array:
        """(m − v)/r, without cancellation."""
        return np.clip(-v / self._penalties, soft - self._line.upper, soft - self._line.lower)

    def _terms(self, soft: Array, v: Array) -> float:
        shift = self._shift(soft, v)
        return dot(shift, v + 0.5 * self._penalties * shift)

    def _change(self, alpha: float) -> float:
        line = self._line
        return (
            line.trial.cost - line.point.cost + self._terms(line.trial_soft, self._v + alpha * self._dv) - self._penalty
        )

    def advance(self, run: Run, slope: float, noise: float) -> tuple[float, str]:
        return self._line.backtrack(run, self._change, slope, noise), ""

    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        return 0.0, ""


def _soft(duals: Duals) -> Array:
    return np.concatenate([duals.constraints, duals.dynamics])
