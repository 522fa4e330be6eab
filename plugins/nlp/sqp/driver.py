"""What the SQP plugins share."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

from docpcore.plugin import MatrixSolver, Option, Pipeline, create

_WITHOUT_MATRIX = "lqdocp"  # where the QP solver brings its own linear algebra


@dataclass(frozen=True)
class SqpDriver:
    restoration: Annotated[
        Any, Option("The matrix solver of the restoration phase and the saddle test, if not the QP's.", plugin="matrix")
    ] = field(default=None, kw_only=True)

    uses: ClassVar = {"qp": "mehrotra", "hessian": "exact"}
    scaled: ClassVar[bool] = True
    takes_offsets: ClassVar[bool] = True
    follows_kinks: ClassVar[bool] = True
    max_iterations_default: ClassVar[int] = 1000

    def joined(self, pipeline: Pipeline) -> Self:
        """So that the pipeline names every matrix solver that works."""
        return (
            self
            if self.restoration or pipeline.matrix
            else replace(self, restoration=create("matrix", _WITHOUT_MATRIX))
        )

    def _matrix(self, pipeline: Pipeline) -> MatrixSolver:
        return create("matrix", self.restoration or pipeline.matrix or _WITHOUT_MATRIX)
