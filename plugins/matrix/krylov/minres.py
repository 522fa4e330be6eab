"""MINRES, by SciPy."""

from dataclasses import dataclass
from typing import Any

from docpcore.plugin import Array

from .base import KrylovSolver


@dataclass(frozen=True)
class Minres(KrylovSolver):
    """Preconditioned MINRES: the least residual, by the short recurrence of a symmetric matrix."""

    def iterate(self, operator: Any, rhs: Array, tolerance: float) -> Array:
        from scipy.sparse.linalg import minres

        return minres(operator, rhs, rtol=tolerance, maxiter=self.max_iterations)[0]
