"""Solvers of the Newton system."""

import enum
from typing import Protocol, runtime_checkable

from ..data.arrays import Array
from ..data.newton_system import NewtonSystem


class Inertia(enum.Enum):
    """What a factorisation learnt about the Hessian on the null space of the equalities."""

    CORRECT = "positive definite"
    WRONG = "not positive definite"
    SINGULAR = "the factorisation broke down"
    UNKNOWN = "factored, by a method that cannot tell"


class Factorization(Protocol):
    def factor(self) -> Inertia:
        """Factor the system with its present values."""

    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        """Solve after a `factor` that gave CORRECT or UNKNOWN, any number of times; `rhs` is kept.

        Aim at a residual below `accuracy` times the size of `rhs`. With `inf`, refinement may be
        skipped. If no solution is found, `out` is NaN.
        """


@runtime_checkable
class MatrixSolver(Protocol):
    def make_factorization(self, system: NewtonSystem) -> Factorization: ...
