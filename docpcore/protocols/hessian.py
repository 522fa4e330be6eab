"""Hessians of the Lagrangian."""

from typing import Protocol, runtime_checkable

from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..program.program import Program


class HessianApproximation(Protocol):
    """A Hessian plugin's worker. `matrix` stands for ∇²(J + λᵀf + νᵀc), with the multipliers of `Duals`.

    It is one symmetric `StageMatrix`, made with the worker and rewritten in place, since callers keep it. Its
    pattern has the whole diagonal, as that of `program.new_hessian()` does.
    """

    matrix: StageMatrix

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        """Set `matrix` for a differentiated point; `restart`, as in a solve's first call, forgets earlier ones.

        The values must be finite, even if the point has not moved. `point` and `duals` must be left as they are,
        and the caller rewrites them: copy what you keep.
        """


@runtime_checkable
class HessianUpdate(Protocol):
    """A plugin of the group `docp.hessian`: the Lagrangian's Hessian, or an approximation. It may declare:

        second_order = True        it calls `program.hessian`
        defers_convexity = True    SQP first tries a worker made with convex=False, if its QP solver declares
                                   `corrects_inertia`, and turns to a convex one when that gives no descent
        inertia_tester             a `MatrixSolver` that tells the inertia in those QPs, if the pipeline's cannot

    To use the pipeline's own matrix solver, take it in `joined`: see `Pipeline`.
    """

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        """With `convex`, the matrix must be positive semidefinite on the null space of the equalities.

        Those are the dynamics, and the rows with equal limits. A driver may make several workers.
        """
