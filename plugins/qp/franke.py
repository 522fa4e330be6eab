"""Franke's interior-point method."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import MatrixSolver, Option, QPMethod, QuadraticProgram


@dataclass(frozen=True)
class Franke:
    """Franke's interior-point method: one Newton solve an iteration, and a hot start from the last QP."""

    max_hot_iterations: Annotated[int, Option("Iterations before a hot start is given up.", ge=0)] = 15
    max_iterations: Annotated[int, Option("Most iterations from one start.", ge=1)] = 400

    uses: ClassVar = {"matrix": "lqdocp"}
    corrects_inertia: ClassVar[bool] = True

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver) -> QPMethod:
        from .interior_point.loop import InteriorPointQP
        from .interior_point.packed import packed
        from .interior_point.potential import FrankeRule

        rule = FrankeRule(qp.layout, self.max_hot_iterations)
        return packed(qp, lambda own: InteriorPointQP(own, matrix, rule, self.max_iterations))
