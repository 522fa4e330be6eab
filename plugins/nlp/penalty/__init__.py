"""The shifted penalty method, or augmented Lagrangian, over a control-space method.

shifted_cost.py is the function that the inner method minimises, and loop.py moves its shifts and weights.
"""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from docpcore.plugin import Model, NLPMethod, Option, Pipeline, Point, Program, create

from ..control_space.driver import ControlSpaceDriver


@dataclass(frozen=True)
class Penalty:
    """Penalty method with multiplier shifts: any constraints, over a control-space method."""

    inner: Annotated[Any, Option("The control-space method for the subproblems.", plugin="nlp")] = "ddp"
    weight: Annotated[float, Option("The first weight, in units of the cost's size.", gt=0, le=1e12)] = 0.3
    growth: Annotated[float, Option("Factor on a weight whose violation falls too slowly.", gt=1, le=1e6)] = 10.0

    max_iterations_default: ClassVar[int] = 50_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "inner", create("nlp", self.inner))

    @property
    def second_order(self) -> bool:
        return getattr(self.inner, "second_order", False)

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        if isinstance(self.inner, ControlSpaceDriver):
            return None
        return (
            "its option inner must be a control-space method: gradient, cg, variable_metric, newton, ddp, "
            "stagewise_newton or pdmin"
        )

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .loop import MultiplierMethod

        return MultiplierMethod(self.inner, self.weight, self.growth, program, point)
