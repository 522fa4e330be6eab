"""Schittkowski's SQP method."""

from dataclasses import dataclass

from docpcore.plugin import NLPMethod, Pipeline, Point, Program

from .sqp.driver import SqpDriver


@dataclass(frozen=True)
class Schittkowski(SqpDriver):
    """SQP with Schittkowski's augmented Lagrangian, searched in the variables and multipliers together."""

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .sqp.augmented_lagrangian import AugmentedLagrangian
        from .sqp.loop import Sqp

        return Sqp(program, point, pipeline, self._matrix(pipeline), AugmentedLagrangian)
