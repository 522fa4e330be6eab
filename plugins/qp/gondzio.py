"""Gondzio's multiple centrality correctors."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import MatrixSolver, Option, QPMethod, QuadraticProgram


@dataclass(frozen=True)
class Gondzio:
    """Mehrotra's method with Gondzio's multiple centrality correctors: fewer factorisations, more solves."""

    max_correctors: Annotated[int, Option("Most centrality correctors in an iteration.", ge=0)] = 2
    max_iterations: Annotated[int, Option("Most iterations from one start.", ge=1)] = 200

    uses: ClassVar = {"matrix": "lqdocp"}
    corrects_inertia: ClassVar[bool] = True

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver) -> QPMethod:
        from .interior_point.centrality import CentralityCorrectors
        from .interior_point.loop import InteriorPointQP
        from .interior_point.packed import packed

        rule = CentralityCorrectors(qp.layout, self.max_correctors)
        return packed(qp, lambda own: InteriorPointQP(own, matrix, rule, self.max_iterations))
