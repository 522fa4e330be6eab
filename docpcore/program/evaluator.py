"""What a diff back end makes, and a Program calls."""

from typing import Protocol

from ..data.arrays import Array
from ..data.point import Duals, Point
from ..data.stage_matrix import Sparsity, StageMatrix


class Evaluator(Protocol):
    """A diff back end's worker. It evaluates one `Model`, reading its data afresh at each call.

    Each call overwrites all its outputs, for whichever `Point` it is given, and changes nothing else. Outside a
    function's domain they are NaN: that is no exception. A pattern has every entry that can be nonzero, at any
    stage, point or data. `dynamics` is the Jacobian of f alone, without the −I of the next state.

    It may have a method `prepare()`, for set-up that it would otherwise put off, `rollout` (see `Program`)
    with `prepare_rollout()`, an attribute `kinks`, and `piece_at` for the sensitivities at kinks.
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


class Explorer(Protocol):
    """An evaluator at points of the core's own choosing, where a black box that raises is just undefined."""

    def differentiate(self, point: Point) -> None: ...

    def simulate_within_bounds(self, point: Point) -> None:
        """Set the states from x⁰ and the controls, each kept within its bounds; and then the values."""


class Kinks(Protocol):
    """An evaluator that knows its model's kinks can round them. A distance from a kink is in its argument's size."""

    state_size: int  # of the array that `save` fills

    @property
    def lines(self) -> list[str]:
        """Of the model, for each kink."""

    def save(self, state: Array) -> None:
        """For `resume` to go on from, at the point that was last surveyed."""

    def resume(self, state: Array, level: float, shift: int) -> None:
        """That many stages on."""

    def reset(self) -> None:
        """Go back to the model as written."""

    def use_true_values(self, true: bool) -> None:
        """If so, only the derivatives are those of the rounded model."""

    def measure(self, point: Point, probe: Point, step: float) -> None:
        """Find the size of each kink's argument. `probe` is `step` times each variable's size from `point`."""

    def round(self, point: Point, level: float) -> None:
        """Round each kink over `level` times that size, about the slope that it has at `point`."""

    def nearest(self, point: Point) -> tuple[float, int, int]:
        """The distance from the nearest kink or jump, its stage, and its number."""

    def crossings(self, restart: bool) -> int:
        """After `nearest`: the most times that one kink has been crossed, from call to call since a restart."""

    def gap(self, point: Point) -> float:
        """The most by which a rounding's value or tangent misses its kink's own, in those sizes."""
