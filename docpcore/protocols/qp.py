"""Solvers of the quadratic subproblem."""

from typing import Protocol, runtime_checkable

from ..data.arrays import Array
from ..data.point import Duals
from ..data.quadratic import QPOutcome, QuadraticProgram
from .matrix import MatrixSolver


class QPMethod(Protocol):
    """A QP solver's worker. It reads all of its `QuadraticProgram` afresh at each solve."""

    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        """Write the solution d to `step` and its multipliers to `duals`.

        If `warm`, both hold an estimate on entry; otherwise they hold anything. `QuadraticProgram` says what
        `tolerance` bounds. Give up when `time.perf_counter()` passes `deadline`. A QP without a solution is a
        status, not an exception, and the worker must solve the next one.
        """


@runtime_checkable
class QPSolver(Protocol):
    """A plugin of the group `docp.qp`: it solves a `QuadraticProgram`.

    It may declare `uses = {"matrix": "lqdocp"}`, and `corrects_inertia = True` if it accepts a QP that is not
    `convex`. It gets such QPs only with a Hessian plugin that declares `defers_convexity`.
    """

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver | None) -> QPMethod:
        """The worker for one QP, whose values are not set yet. `matrix` is None unless `uses` lists it."""
