"""Any NLP solver that CasADi can load."""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from docpcore.plugin import Model, NLPMethod, Option, Pipeline, Point, Program

from .external.casadi_solvers import nested, profile_of
from .external.ipopt_terms import exact_hessian_objection


@dataclass(frozen=True)
class Nlpsol:
    """A solver of CasADi's: IPOPT, FATROP, blockSQP, Uno or sqpmethod, and KNITRO or SNOPT where licensed."""

    solver: Annotated[str, Option("CasADi's name for the solver.")] = "ipopt"
    options: Annotated[dict[str, Any] | None, Option("Options of casadi.nlpsol, nested or dotted.")] = field(
        default=None, hash=False
    )

    max_iterations_default: ClassVar[int] = 3000

    @property
    def uses(self) -> dict[str, str]:
        exact = profile_of(self.solver.lower()).is_exact(nested(self.options or {}))
        return {"hessian": "exact"} if exact else {}

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        description = pipeline.describe()
        if (diff := description["diff"]["name"]) != "casadi":
            return f"CasADi differentiates the model itself, so diff {diff!r} would be ignored"
        return exact_hessian_objection(description, "choose it in `options`")

    def make_nlp_method(self, program: Program, point: Point, pipeline: Pipeline) -> NLPMethod:
        from .external.casadi_method import CasadiMethod

        options = nested(self.options or {})
        return CasadiMethod(program, self.solver.lower(), options, self.max_iterations_default)
