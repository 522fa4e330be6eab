"""General QP solvers, through the package qpsolvers."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from docpcore import PluginError
from docpcore.plugin import MatrixSolver, Model, Option, Pipeline, QPMethod, QuadraticProgram, missing_library

# qpsolvers reaches MOSEK through CVXOPT.
_PACKAGES = {"piqp": ("piqp",), "clarabel": ("clarabel",), "highs": ("highspy",), "mosek": ("mosek", "cvxopt")}


@dataclass(frozen=True)
class Qpsolvers:
    """PIQP, Clarabel, HiGHS or MOSEK, on a convex form of the QP."""

    solver: Annotated[Literal["piqp", "clarabel", "highs", "mosek"], Option("The library.")] = "piqp"
    options: Annotated[dict[str, Any] | None, Option("That library's own settings.")] = None

    @staticmethod
    def unavailable() -> str | None:
        return missing_library("qpsolvers", "pip install qpsolvers piqp clarabel highspy")

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        return self._missing()

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver | None) -> QPMethod:
        if reason := self._missing():
            raise PluginError(f"qp 'qpsolvers' cannot be used: {reason}")
        from .external.bridge import Bridge
        from .external.qpsolvers_library import QpsolversLibrary

        return Bridge(qp, QpsolversLibrary(self.solver, self.options or {}))

    def _missing(self) -> str | None:
        packages = _PACKAGES[self.solver]
        for package in packages:
            if reason := missing_library(package, f"pip install {' '.join(packages)}"):
                return f"with solver = {self.solver!r} {reason}"
        return None
