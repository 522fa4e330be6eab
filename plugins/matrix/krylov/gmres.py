"""GMRES, by SciPy."""

from dataclasses import dataclass
from typing import Any

from docpcore.plugin import Array

from .base import KrylovSolver


@dataclass(frozen=True)
class Gmres(KrylovSolver):
    """Preconditioned GMRES: the least residual, with a vector stored for each iteration."""

    def iterate(self, operator: Any, rhs: Array, tolerance: float) -> Array:
        from scipy.sparse.linalg import gmres

        # `maxiter` counts cycles. The caller restarts, and judges by the true residual.
        return gmres(operator, rhs, rtol=tolerance, restart=self.max_iterations, maxiter=1)[0]
