"""What the control-space plugins share: their refusals, and the loop that runs a direction."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from docpcore.plugin import Model, NLPMethod, Pipeline, Point, Program

from .decisions import decision_rows

if TYPE_CHECKING:
    from .descent import DirectionRule
    from .reduced_cost import ReducedCost


class ControlSpaceDriver(ABC):
    scaled: ClassVar[bool] = True
    honours_bounds: ClassVar[bool] = False  # on v; every method holds fixed entries of v

    @abstractmethod
    def make_direction(self, cost: "ReducedCost") -> "DirectionRule": ...

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        layout, decisions = model.layout, decision_rows(model.layout)
        limited = np.isfinite(model.lower) | np.isfinite(model.upper)
        limited[decisions] &= (model.lower != model.upper)[decisions] & (not self.honours_bounds)
        if not limited.any():
            return None
        row = int(limited.argmax())
        name, k = model.describe_row(row)
        if row < layout.n_variables:
            name = f"the {'fixed value' if model.lower[row] == model.upper[row] else 'bound'} of {name}"
        scope = "no constraints" + (" but bounds on the controls and x0" if self.honours_bounds else "")
        return f"it handles {scope}, so it cannot honour {name} at stage {k}"

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .descent import Descent
        from .reduced_cost import ReducedCost

        cost = ReducedCost(program, point)
        return Descent(cost, self.make_direction(cost))
