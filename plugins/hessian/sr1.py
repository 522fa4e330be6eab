"""The block symmetric rank-one update."""

from dataclasses import dataclass
from typing import Annotated, Literal

from docpcore.plugin import HessianApproximation, Option, Program

from .exact import TestedForConvexity


@dataclass(frozen=True)
class Sr1(TestedForConvexity):
    """Symmetric rank-one updates of each diagonal block, made definite where needed. It needs no second derivatives."""

    definite: Annotated[
        Literal["reduced", "blocks"],
        Option("Make the blocks positive definite only if the reduced Hessian is not; or always, which is slower."),
    ] = "reduced"
    skip: Annotated[float, Option("Skip a block where the cosine of s and y − Bs is below this.", gt=0, lt=1)] = 1e-6
    floor: Annotated[
        float, Option("Least eigenvalue of a definite block, as a share of the first matrix's size.", gt=0)
    ] = 1e-8

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        from .rules import RankOne
        from .secant import SecantBlocks

        blocks = SecantBlocks(program, RankOne(self.skip), self.floor, keep_indefinite=True)
        if self.definite == "blocks":
            return blocks
        from .convexify import ReducedTest
        from .unmodified import UnmodifiedIfConvex

        return UnmodifiedIfConvex(blocks, ReducedTest(blocks.matrix.sparsity, program, self._tester), convex)
