"""A primal-dual interior-point method with a filter line search, after Wächter and Biegler (2006).

loop.py is the iteration. It takes μ from parameter.py, the direction from newton.py and the step from
filter_search.py, and restores feasibility when the steps fail. constants.py explains every threshold.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from docpcore.plugin import NLPMethod, Option, Pipeline, Point, Program


@dataclass(frozen=True)
class Barrier:
    """Primal-dual interior-point method with a filter line search and a restoration phase."""

    mu_strategy: Annotated[
        Literal["adaptive", "monotone"],
        Option("Choose μ at each step by Mehrotra's probe, or lower it as each barrier problem is solved."),
    ] = "adaptive"
    mu_init: Annotated[float, Option("First μ of a cold start, for a cost of size 1 a stage.", gt=0)] = 1.0
    bound_push: Annotated[
        float, Option("How far a cold start is moved inside its limits, in each variable's size.", gt=0, lt=0.5)
    ] = 0.01
    max_corrections: Annotated[int, Option("Most second-order corrections of a step.", ge=0)] = 2
    real_time_steps: Annotated[
        int, Option("Most Newton steps in which a real-time iteration must follow the limits that bind.", ge=1)
    ] = 30

    uses: ClassVar = {"matrix": "lqdocp", "hessian": "exact"}
    scaled: ClassVar[bool] = True
    takes_offsets: ClassVar[bool] = True
    follows_kinks: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 1000

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .loop import BarrierMethod, BarrierSettings

        adaptive = self.mu_strategy == "adaptive"
        settings = BarrierSettings(adaptive, self.mu_init, self.bound_push, self.max_corrections, self.real_time_steps)
        return BarrierMethod(settings, program, point, pipeline)
