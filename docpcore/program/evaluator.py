"""What a diff back end makes, and a Program calls."""

from typing import Protocol

from ..data.point import Duals, Point
from ..data.stage_matrix import Sparsity, StageMatrix


class Evaluator(Protocol):
    """A diff back end's worker. It evaluates one `Model`, reading its data afresh at each call.

    Each call overwrites all its outputs, for whichever `Point` it is given, and changes nothing else. Outside a
    function's domain they are NaN: that is no exception. A pattern has every entry that can be nonzero, at any
    stage, point or data. `dynamics` is the Jacobian of f alone, without the −I of the next state.

    It may have a method `prepare()`, for set-up that it would otherwise put off, and `rollout`: see `Program`.
    """

    dynamics_sparsity: Sparsity  # (nx, nx + nu), and (0, nx)
    constraint_sparsity: Sparsity  # (nc, nx + nu), and (nc_final, nx)
    hessian_sparsity: Sparsity  # lower triangles with the whole diagonal: (nx + nu)², and nx²
    tolerance: float  # the default for a solve: what these derivatives are accurate enough for

    def evaluate(self, point: Point) -> None:
        """Set `cost`, `defects` and `constraints` from `point.y`."""

    def differentiate(self, point: Point) -> None:
        """As `evaluate`, and set `gradient`, `dynamics` and `jacobian`."""

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        """out = ∇²(cost_weight · J + λᵀf + νᵀc) at `point.y`, whatever else `point` holds.

        λ is `duals.costates` and ν is `duals.constraints`, the final ones included. `cost_weight` may be 0.
        """
