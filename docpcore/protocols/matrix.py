"""Solvers of the Newton system."""

import enum
from typing import Protocol, runtime_checkable

from ..data.arrays import Array
from ..data.newton_system import NewtonSystem


class Inertia(enum.Enum):
    """What a factorisation learnt about the Hessian on the null space of the equalities.

    That is the first block of `NewtonSystem`, weights and δ included, on the null space of both Ā and G_e. It is
    positive definite just if the whole matrix has n_variables positive eigenvalues. With Γ > 0, the rows that it
    softens count as weights 1/Γ instead.
    """

    CORRECT = "positive definite"
    WRONG = "not positive definite"
    SINGULAR = "the factorisation broke down"
    UNKNOWN = "factored, by a method that cannot tell"


class Factorization(Protocol):
    """A matrix solver's worker. It reads its `NewtonSystem`, and changes nothing there."""

    def factor(self) -> Inertia:
        """Factor the system with its present values, equalities and size.

        A singular matrix is no exception: return SINGULAR or WRONG, or let `solve` give NaN. The caller then
        regularises, and factors again with the same worker.
        """

    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        """Solve after a `factor` that gave CORRECT or UNKNOWN, any number of times; `rhs` is kept.

        Both vectors have `system.size` entries, and `out` holds anything on entry. Aim at a residual below
        `accuracy` times the size of `rhs`. With `inf`, refinement may be skipped, but the factors must be as
        good as those of double precision. If no solution is found, `out` is NaN.
        """


@runtime_checkable
class MatrixSolver(Protocol):
    """A plugin of the group `docp.matrix`: it solves a `NewtonSystem`.

    It may declare `reports_inertia = True`, if `factor` never returns `Inertia.UNKNOWN`. After UNKNOWN, a caller
    that needs the inertia tests the curvature along some solutions instead.
    """

    def make_factorization(self, system: NewtonSystem) -> Factorization:
        """The worker for one system, whose values and equalities may not be set yet."""
