"""OSQP, the operator-splitting QP solver."""

from dataclasses import dataclass
from typing import Annotated, Any

from docpcore.plugin import MatrixSolver, Option, QPMethod, QuadraticProgram, missing_library


@dataclass(frozen=True)
class Osqp:
    """OSQP's ADMM iteration with polishing, on a convex form of the QP."""

    options: Annotated[dict[str, Any] | None, Option("OSQP's own settings, such as max_iter or rho.")] = None

    @staticmethod
    def unavailable() -> str | None:
        return missing_library("osqp", "pip install osqp")

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver | None) -> QPMethod:
        from .external.bridge import Bridge
        from .external.osqp_library import OsqpLibrary

        return Bridge(qp, OsqpLibrary(self.options or {}))
