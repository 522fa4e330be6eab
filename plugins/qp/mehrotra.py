"""Mehrotra's predictor-corrector method."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import MatrixSolver, Option, QPMethod, QuadraticProgram


@dataclass(frozen=True)
class Mehrotra:
    """Mehrotra's predictor-corrector interior-point method, with the Salahi–Peng–Terlaky safeguard."""

    max_iterations: Annotated[int, Option("Most iterations from one start.", ge=1)] = 200

    uses: ClassVar = {"matrix": "lqdocp"}
    corrects_inertia: ClassVar[bool] = True

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver) -> QPMethod:
        from .interior_point.loop import InteriorPointQP
        from .interior_point.packed import packed
        from .interior_point.predictor_corrector import PredictorCorrector

        rule = PredictorCorrector()
        return packed(qp, lambda own: InteriorPointQP(own, matrix, rule, self.max_iterations))
