"""Schittkowski's merit function, searched in the variables and the multipliers v together:

ψ = J + Σ (mᵢ² − vᵢ²)/(2rᵢ),        mᵢ = rᵢ · (the distance of cᵢ + vᵢ/rᵢ beyond its limits).
"""

import math

import numpy as np

from docpcore.native import Shared, dot, scalar_kernel
from docpcore.plugin import Array, Run

from .constants import C
from .line import Line
from .subproblem import Subproblem


class AugmentedLagrangian(Shared):
    _line: Line
    _subproblem: Subproblem
    _penalties: Array
    _v: Array
    _dv: Array
    _penalty: float

    def __init__(self, line: Line, subproblem: Subproblem) -> None:
        self._line, self._subproblem = line, subproblem
        self._penalties, self._v, self._dv = np.zeros((3, line.soft.size))

    @scalar_kernel
    def reset(self, run: Run) -> None:
        self._penalties.fill(0.0)

    @scalar_kernel
    def prepare(self, run: Run) -> float:
        line, r, v, dv, unit, count = (
            self._line,
            self._penalties,
            self._v,
            self._dv,
            run.cost_scale,
            run.duals.constraints.size,
        )
        v[:count], v[count:] = run.duals.constraints, run.duals.dynamics
        dv[:count], dv[count:] = line.target.constraints, line.target.dynamics
        curvature = abs(self._subproblem.curvature()) + unit / C.most_penalty
        # rᵢ ← max(σᵢrᵢ, 2m Δvᵢ²/dᵀHd), where σᵢ = min(1, k/√rᵢ) lets a large penalty fall again.
        for i in range(r.size):
            dv[i] -= v[i]
            needed = min(max(2 * dv.size * dv[i] ** 2 / curvature, unit), C.most_penalty * unit)
            r[i] = max(min(r[i], run.reports * math.sqrt(r[i] * unit)), needed)
        changes, cost_slope, slope = self._subproblem.changes(), dot(run.point.gradient, line.step), 0.0
        for raised in range(C.most_raises + 1):
            slope = cost_slope
            for i in range(r.size):
                r[i] *= C.penalty_growth if raised else 1.0
                shift = self._shift(i, line.soft[i], v[i])
                slope += (v[i] + r[i] * shift) * changes[i] + shift * dv[i]
            if slope < 0.0 or line.violation(line.soft) <= run.tolerance:
                break
        self._penalty = self._terms(line.soft, 0.0)
        return slope

    def _shift(self, i: int, value: float, v: float) -> float:
        """(m − v)/r, without cancellation."""
        return min(max(-v / self._penalties[i], value - self._line.upper[i]), value - self._line.lower[i])

    def _terms(self, soft: Array, alpha: float) -> float:
        total = 0.0
        for i in range(soft.size):
            v = self._v[i] + alpha * self._dv[i]
            shift = self._shift(i, soft[i], v)
            total += shift * (v + 0.5 * self._penalties[i] * shift)
        return total

    @scalar_kernel
    def change(self, alpha: float) -> float:
        line = self._line
        return line.trial.cost - line.point.cost + self._terms(line.trial_soft, alpha) - self._penalty

    @scalar_kernel
    def is_settled(self) -> bool:
        return True

    @scalar_kernel
    def advance(self, run: Run, slope: float, noise: float) -> tuple[float, str]:
        return self._line.backtrack(run, self, slope, noise), ""

    @scalar_kernel
    def retreat(self, run: Run, noise: float) -> tuple[float, str]:
        return 0.0, ""
