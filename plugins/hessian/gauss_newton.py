"""The Gauss-Newton matrix."""

from dataclasses import dataclass
from typing import ClassVar

from docpcore.plugin import HessianApproximation, Model, Pipeline, Program

from .exact import Exact


@dataclass(frozen=True)
class GaussNewton(Exact):
    """2 JᵀWJ for the cost's squares, and second derivatives of its other terms. None of dynamics or constraints."""

    second_order: ClassVar[bool] = False

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        if getattr(pipeline.diff, "finds_squares", False):
            return None
        return f"it needs the residuals of the cost, which diff {pipeline.describe()['diff']['name']!r} does not find"

    def _unmodified(self, program: Program) -> HessianApproximation:
        from .linearised_residuals import LinearisedResiduals

        return LinearisedResiduals(program)
