"""Conjugate gradients in the control space."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from docpcore.plugin import Option

from .driver import ControlSpaceDriver

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


@dataclass(frozen=True)
class ConjugateGradient(ControlSpaceDriver):
    """Nonlinear conjugate gradients in the control space, for problems without constraints."""

    rule: Annotated[
        Literal["polak_ribiere", "fletcher_reeves", "hessian"],
        Option("The formula for β; hessian makes directions conjugate in the true reduced Hessian."),
    ] = "polak_ribiere"

    max_iterations_default: ClassVar[int] = 10_000

    @property
    def second_order(self) -> bool:
        return self.rule == "hessian"

    def make_direction(self, cost: "ReducedCost") -> "DirectionRule":
        from .directions.conjugate import RULES

        return RULES[self.rule](cost)
