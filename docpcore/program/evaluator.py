"""What a diff back end makes, and a Program calls."""

from typing import Protocol

from ..data.point import Duals, Point
from ..data.stage_matrix import Sparsity, StageMatrix


class Evaluator(Protocol):
    """Evaluates one model, reading its data afresh at each call. NaN is returned, not raised."""

    dynamics_sparsity: Sparsity  # (nx, nx + nu), and (0, nx)
    constraint_sparsity: Sparsity  # (nc, nx + nu), and (nc_final, nx)
    hessian_sparsity: Sparsity  # lower triangles with the whole diagonal: (nx + nu)², and nx²
    tolerance: float  # the default for a solve: what these derivatives are accurate enough for

    def evaluate(self, point: Point) -> None:
        """Set `cost`, `defects` and `constraints` from `point.y`."""

    def differentiate(self, point: Point) -> None:
        """As `evaluate`, and set `gradient`, `dynamics` and `jacobian`."""

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        """out = ∇²(cost_weight · J + λᵀf + νᵀc) at `point.y`."""
