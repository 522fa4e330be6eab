"""Projected descent, after Schwartz and Polak (1997)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from docpcore.plugin import Option

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class Pdmin(ControlSpaceDriver):
    """Projected descent with first derivatives only, for bounds on the controls."""

    direction: Annotated[
        Literal["lbfgs", "polak_ribiere", "steepest"], Option("The direction of the controls that no bound holds.")
    ] = "lbfgs"
    memory: Annotated[int, Option("Steps kept by lbfgs.", ge=1)] = 20

    honours_bounds: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 10_000

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.conjugate import PolakRibiere
        from .directions.first_order import SteepestDescent
        from .directions.secant import LimitedBfgs

        if self.direction == "lbfgs":
            return LimitedBfgs(cost, self.memory)
        return PolakRibiere(cost) if self.direction == "polak_ribiere" else SteepestDescent(cost)
