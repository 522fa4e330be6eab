"""The options that the Krylov solvers share, and the preconditioned system that they iterate on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from docpcore.plugin import Array, Factorization, NewtonSystem, Option

from ..general import GeneralFactorization, Method
from ..refinement import plain_corrections
from ..scaling import ScaledSystem, Shift

# What one run should gain. The true residual is then computed, and another run reduces that.
_RUN_TOLERANCE = 1e-9


@dataclass(frozen=True)
class KrylovSolver(ABC):
    max_iterations: Annotated[int, Option("Most iterations in one run.", ge=1)] = 200
    max_restarts: Annotated[int, Option("Most further runs in a solve, each on the true residual.", ge=0)] = 8
    softness: Annotated[
        float, Option("ε of the preconditioner: less takes fewer iterations, but loses digits.", ge=1e-12, le=1)
    ] = 1e-7

    @abstractmethod
    def iterate(self, operator: Any, rhs: Array, tolerance: float) -> Array:
        """Solve a symmetric system from zero. `rhs` has length 1, and the operator a norm near 1."""

    def make_factorization(self, system: NewtonSystem) -> Factorization:
        method = Method(
            backend=lambda scaled: _KrylovSolve(self, scaled),
            full=True,
            shifts=(Shift(0.0, 0.0, 1e-12),),  # so that a solution exists even if redundant rows disagree
            corrections=plain_corrections,
            max_refinements=self.max_restarts,
            probe=False,
        )
        return GeneralFactorization(system, method)


class _KrylovSolve:
    """With the preconditioner LLᵀ, solves (L⁻¹ K L⁻ᵀ) Lᵀx = L⁻¹b."""

    def __init__(self, solver: KrylovSolver, scaled: ScaledSystem) -> None:
        from scipy.sparse.linalg import LinearOperator

        from .preconditioner import Preconditioner

        matrix, root = scaled.shifted, Preconditioner(scaled, solver.softness)
        self._iterate, self._root = solver.iterate, root
        self._operator = LinearOperator(matrix.shape, lambda v: root.forward(matrix @ root.backward(v)), dtype=float)

    def factor(self) -> None:
        self._root.factor()

    def solve(self, rhs: Array) -> Array:
        target = self._root.forward(rhs)
        length = np.linalg.norm(target)
        return length * self._root.backward(self._iterate(self._operator, target / length, _RUN_TOLERANCE))
