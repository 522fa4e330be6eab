"""The gradient method in the control space."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class Gradient(ControlSpaceDriver):
    """Steepest descent in the control space, for problems without constraints."""

    max_iterations_default: ClassVar[int] = 20_000

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.first_order import SteepestDescent

        return SteepestDescent(cost)
