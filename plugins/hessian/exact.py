"""The exact Hessian of the Lagrangian."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from docpcore.plugin import Duals, HessianApproximation, MatrixSolver, Model, Option, Pipeline, Point, Program, create


@dataclass(frozen=True)
class TestedForConvexity:
    """A Hessian that may be indefinite, and is made convex only as far as the reduced Hessian needs."""

    inertia: Annotated[Any, Option("The matrix solver that tests for convexity.", plugin="matrix")] = "lqdocp"

    @property
    def _tester(self) -> MatrixSolver:
        return create("matrix", self.inertia)

    def objection(self, model: Model, pipeline: Pipeline) -> str | None:
        if getattr(self._tester, "reports_inertia", False):
            return None
        return "its option `inertia` needs a matrix solver that reports inertia, such as lqdocp"


@dataclass(frozen=True)
class Exact(TestedForConvexity):
    """Second derivatives from the diff back end. For SQP, made convex only as far as the reduced Hessian needs."""

    second_order: ClassVar[bool] = True

    @property
    def inertia_tester(self) -> MatrixSolver:
        """Its presence lets SQP hand the unmodified matrix to a QP method that corrects the inertia itself."""
        return self._tester

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        from .convexify import Convexified

        plain = SecondDerivatives(program)
        return Convexified(plain, program, self._tester) if convex else plain


class SecondDerivatives:
    def __init__(self, program: Program) -> None:
        self._program, self.matrix = program, program.new_hessian()

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._program.hessian(point, duals, self.matrix)
