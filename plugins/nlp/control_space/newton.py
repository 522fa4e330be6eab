"""Newton's method on the reduced Hessian."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from docpcore.plugin import Option

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class Newton(ControlSpaceDriver):
    """Newton's method on the second variation in the control space, for problems without constraints."""

    linear_solver: Annotated[
        Literal["auto", "dense", "cg"],
        Option("Factor the reduced Hessian, or use its products; auto is dense up to 100 controls in all."),
    ] = "auto"

    second_order: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 500

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.second_variation import DenseNewton, TruncatedNewton

        if self.linear_solver == "dense" or (self.linear_solver == "auto" and cost.n_controls <= 100):
            return DenseNewton(cost)
        return TruncatedNewton(cost)
