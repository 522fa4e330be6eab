"""Powell's SQP method."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

from docpcore.plugin import NLPMethod, Option, Pipeline, Point, Program


@dataclass(frozen=True)
class Powell:
    """SQP with Powell's ℓ₁ merit function, a watchdog, and an elastic QP for inconsistent linearisations."""

    watchdog: Annotated[int, Option("Full steps that may be taken on credit; 0 turns it off.", ge=0)] = 3

    uses: ClassVar = {"qp": "mehrotra", "hessian": "exact"}

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .rescaled import Rescaling
        from .sqp.exact_penalty import ExactPenalty
        from .sqp.loop import Sqp

        search = partial(ExactPenalty, credit=self.watchdog)
        return Rescaling(program, point, partial(Sqp, pipeline=pipeline, make_search=search))
