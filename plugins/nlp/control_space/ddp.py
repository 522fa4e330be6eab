"""Differential dynamic programming."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar

from docpcore.plugin import Option

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class Ddp(ControlSpaceDriver):
    """Differential dynamic programming with eigenvalue shifting. It honours bounds on the controls."""

    gauss_newton: Annotated[bool, Option("Leave out the second derivatives of the dynamics (iLQR).")] = False

    honours_bounds: ClassVar[bool] = True
    second_order: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 1000

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.dynamic_programming import FullDdp, GaussNewtonDdp

        return GaussNewtonDdp(cost) if self.gauss_newton else FullDdp(cost)
