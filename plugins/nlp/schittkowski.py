"""Schittkowski's SQP method."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from docpcore.plugin import NLPMethod, Pipeline, Point, Program


@dataclass(frozen=True)
class Schittkowski:
    """SQP with Schittkowski's augmented Lagrangian, searched in the variables and multipliers together."""

    uses: ClassVar = {"qp": "mehrotra", "hessian": "exact"}

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .rescaled import Rescaling
        from .sqp.augmented_lagrangian import AugmentedLagrangian
        from .sqp.loop import Sqp

        return Rescaling(program, point, partial(Sqp, pipeline=pipeline, make_search=AugmentedLagrangian))
