"""Schittkowski's merit function, searched in the variables and the multipliers v together:

ψ = J + Σ (mᵢ² − vᵢ²)/(2rᵢ),        mᵢ = rᵢ · (the distance of cᵢ + vᵢ/rᵢ beyond its limits).
"""

import numpy as np

from docpcore.plugin import Array, Duals, Run
from docpnative.vectors import dot

from .constants import C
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
        curvature = abs(self._subproblem.curvature()) + unit / C.most_penalty
        # rᵢ ← max(σᵢrᵢ, 2m Δvᵢ²/dᵀHd), where σᵢ = min(1, k/√rᵢ) lets a large penalty fall again.
        np.minimum(r, len(run.history) * np.sqrt(r * unit), out=r)
        np.maximum(r, np.clip(2 * dv.size * dv**2 / curvature, unit, C.most_penalty * unit), out=r)
        changes, cost_slope = self._subproblem.changes(), dot(run.point.gradient, line.step)
        for raised in range(C.most_raises + 1):
            shift = self._shift(line.soft, self._v)
            slope = cost_slope + dot(self._v + r * shift, changes) + dot(shift, dv)
            if slope < 0.0 or raised == C.most_raises or line.violation(line.soft) <= run.tolerance:
                break
            r *= C.penalty_growth
        self._penalty = self._terms(line.soft, self._v)
        return slope

    def _shift(self, soft: Array, v: Array) -> Array:
        """(m − v)/r, without cancellation."""
        return np.clip(-v / self._penalties, soft - self._line.upper, soft - self._line.lower)

    def _terms(self, soft: Array, v: Array) -> float:
        shift = self._shift(soft, v)
        return dot(shift, v + 0.5 * self._penalties * shift)

    def change(self, alpha: float) -> float:
        line = self._line
        return (
            line.trial.cost - line.point.cost + self._terms(line.trial_soft, self._v + alpha * self._dv) - self._penalty
        )

    def is_settled(self) -> bool:
        return True

    def advance(self, run: Run, slope: float, noise: float) -> tuple[float, str]:
        return self._line.backtrack(run, self.change, slope, noise), ""

    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        return 0.0, ""


def _soft(duals: Duals) -> Array:
    return np.concatenate([duals.constraints, duals.dynamics])
