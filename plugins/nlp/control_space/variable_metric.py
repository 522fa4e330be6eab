"""The variable-metric method in the control space."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from docpcore.plugin import Option

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class VariableMetric(ControlSpaceDriver):
    """BFGS in the control space, dense or with limited memory, for problems without constraints."""

    storage: Annotated[
        Literal["auto", "dense", "limited"],
        Option("Keep the whole inverse Hessian, or the last steps; auto is dense up to 300 controls in all."),
    ] = "auto"
    memory: Annotated[int, Option("Steps kept with limited storage.", ge=1)] = 20

    max_iterations_default: ClassVar[int] = 5000

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.secant import DenseBfgs, LimitedBfgs

        if self.storage == "dense" or (self.storage == "auto" and cost.n_controls <= 300):
            return DenseBfgs(cost)
        return LimitedBfgs(cost, self.memory)
