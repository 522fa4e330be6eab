"""The exact Hessian of the Lagrangian."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

from docpcore.plugin import HessianApproximation, MatrixSolver, Option, Pipeline, Program, create

_WITHOUT_MATRIX = "lqdocp"  # tests where the pipeline has no matrix solver


@dataclass(frozen=True)
class TestedForConvexity:
    """A Hessian that may be indefinite, and is made convex only as far as the reduced Hessian needs."""

    inertia: Annotated[
        Any, Option("The matrix solver that tests for convexity, if not the pipeline's own.", plugin="matrix")
    ] = None
    _matrix: MatrixSolver | None = field(default=None, init=False, repr=False)

    def joined(self, pipeline: Pipeline) -> Self:
        if pipeline.matrix is None:
            return replace(self, inertia=self._tester)  # so that the pipeline names it
        joined = replace(self)
        object.__setattr__(joined, "_matrix", pipeline.matrix)
        return joined

    @property
    def inertia_tester(self) -> MatrixSolver | None:
        return None if self.inertia is None else create("matrix", self.inertia)

    @property
    def _tester(self) -> MatrixSolver:
        return self.inertia_tester or self._matrix or create("matrix", _WITHOUT_MATRIX)


@dataclass(frozen=True)
class Exact(TestedForConvexity):
    """Second derivatives from the diff back end. For SQP, made convex only as far as the reduced Hessian needs."""

    defers_convexity: Annotated[
        bool, Option("SQP first tries the unmodified matrix, if its QP solver corrects the inertia itself.")
    ] = True

    second_order: ClassVar[bool] = True

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        if not convex:
            return self._unmodified(program)
        from .convexify import Convexified

        return Convexified(self._unmodified(program), program, self._tester)

    def _unmodified(self, program: Program) -> HessianApproximation:
        from .second_derivatives import SecondDerivatives

        return SecondDerivatives(program)
