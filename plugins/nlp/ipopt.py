"""Ipopt, through cyipopt."""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from docpcore.plugin import Model, NLPMethod, Option, Pipeline, Point, Program, missing_library

from .external.ipopt_terms import exact_hessian_objection


@dataclass(frozen=True)
class Ipopt:
    """The Ipopt library through cyipopt, with the derivatives of the chosen diff back end."""

    hessian_approximation: Annotated[
        Literal["exact", "limited-memory"], Option("Sparse second derivatives, or Ipopt's own L-BFGS.")
    ] = "exact"
    options: Annotated[dict[str, Any] | None, Option("Ipopt's own options, by name.")] = field(default=None, hash=False)

    max_iterations_default: ClassVar[int] = 3000

    @staticmethod
    def unavailable() -> str | None:
        return missing_library(
            "cyipopt", "pip install cyipopt (on Debian, after apt install coinor-libipopt-dev liblapack-dev)"
        )

    @property
    def uses(self) -> dict[str, str]:
        chosen = (self.options or {}).get("hessian_approximation", self.hessian_approximation)
        return {"hessian": "exact"} if str(chosen).lower() == "exact" else {}

    @property
    def tolerance_default(self) -> float:
        return 0.0 if self.uses else 1e-6

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        return exact_hessian_objection(pipeline.describe(), "set hessian_approximation = 'limited-memory'")

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .external.cyipopt_method import CyipoptMethod

        options = {"hessian_approximation": self.hessian_approximation, **(self.options or {})}
        return CyipoptMethod(program, options, exact=pipeline.hessian is not None)
