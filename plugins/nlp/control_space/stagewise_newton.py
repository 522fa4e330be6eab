"""Pantoja's stagewise Newton method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class StagewiseNewton(ControlSpaceDriver):
    """The control-space Newton step by Pantoja's O(N) recursion, for problems without constraints."""

    second_order: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 500

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.dynamic_programming import Pantoja

        return Pantoja(cost)
