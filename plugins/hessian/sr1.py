"""The block symmetric rank-one update."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from docpcore.plugin import Array, Duals, HessianApproximation, Option, Point, Program

from .convexify import ReducedTest
from .exact import TestedForConvexity
from .secant import SecantBlocks, add_outer, inner, times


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
        blocks = SecantBlocks(program, self._update, self.floor, keep_indefinite=True)
        if self.definite == "blocks":
            return blocks
        return _UnmodifiedIfConvex(blocks, ReducedTest(blocks.matrix.sparsity, program, self._tester), convex)

    def _update(self, blocks: list[Array], steps: list[Array], changes: list[Array]) -> None:
        """B += rrᵀ/rᵀs, with r = y − Bs."""
        for b, s, y in zip(blocks, steps, changes, strict=True):
            r = y - times(b, s)
            rs = inner(r, s)
            add_outer(b, r, np.where(rs**2 > self.skip**2 * inner(r, r) * inner(s, s) + 1e-300, 1.0 / rs, 0.0))


class _UnmodifiedIfConvex:
    """Definite blocks cannot tend to an indefinite Hessian, so with them alone convergence is linear."""

    def __init__(self, blocks: SecantBlocks, test: ReducedTest, convex: bool) -> None:
        self._blocks, self._test, self._convex, self.matrix = blocks, test, convex, test.matrix

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._blocks.update(point, duals, restart=restart)
        self._test.load(self._blocks.unmodified)
        if not self._test.find_weights(point, duals, restart=restart):
            self._test.load(self._blocks.matrix)
        elif self._convex:  # otherwise the driver's barrier supplies them
            self._test.add_weights()
