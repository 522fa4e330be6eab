"""Powell's SQP method."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from docpcore.plugin import NLPMethod, Option, Pipeline, Point, Program

from .sqp.driver import SqpDriver


@dataclass(frozen=True)
class Powell(SqpDriver):
    """SQP with Powell's ℓ₁ merit function, a watchdog, and a restoration phase."""

    watchdog: Annotated[int, Option("Full steps that may be taken on credit; 0 turns it off.", ge=0)] = 3

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .sqp.exact_penalty import ExactPenalty
        from .sqp.loop import Sqp

        search = partial(ExactPenalty, credit=self.watchdog)
        return Sqp(program, point, pipeline, self._matrix(pipeline), search)
