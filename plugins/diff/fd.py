"""Finite differences, for model functions that are black boxes."""

import math
import sys
from dataclasses import dataclass
from typing import Annotated, Literal

from docpcore.plugin import Evaluator, Model, Option


@dataclass(frozen=True)
class FiniteDifferences:
    """Finite differences of plain calls, with steps inside the bounds: for black-box functions."""

    scheme: Annotated[
        Literal["central", "forward", "backward"],
        Option("Central differences are of second order; the others take half as many calls."),
    ] = "central"
    step: Annotated[
        float, Option("The step, relative to the variable's size; 0 suits functions exact to rounding.", ge=0, le=0.1)
    ] = 0.0

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        from .fd_evaluator import DifferenceEvaluator

        order, epsilon = 2 if self.scheme == "central" else 1, sys.float_info.epsilon
        step = self.step or epsilon ** (1 / (order + 1))  # which balances the two errors below
        error = step**order + epsilon / step
        tolerance = 10.0 ** math.ceil(2 / 3 * math.log10(error))  # with room for large values and curvature
        return DifferenceEvaluator(model, self.scheme, step, step ** ((order + 1) / (order + 2)), min(tolerance, 1e-2))
