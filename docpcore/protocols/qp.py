"""Solvers of the quadratic subproblem."""

from typing import Protocol, runtime_checkable

from ..data.arrays import Array
from ..data.point import Duals
from ..data.quadratic import QPOutcome, QuadraticProgram
from .matrix import MatrixSolver


class QPMethod(Protocol):
    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        """Write the solution d to `step` and its multipliers to `duals`.

        If `warm`, both hold an estimate on entry. Give up when `time.perf_counter()` passes `deadline`.
        """


@runtime_checkable
class QPSolver(Protocol):
    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver | None) -> QPMethod:
        """`matrix` is None unless the plugin lists it in `uses`."""
