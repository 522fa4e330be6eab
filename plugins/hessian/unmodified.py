"""Definite blocks cannot tend to an indefinite Hessian, so with them alone convergence is linear."""

from typing import Final

from docpcore.native import Shared, scalar_kernel
from docpcore.plugin import Duals, Point

from .convexify import ReducedTest
from .secant import SecantBlocks


class UnmodifiedIfConvex(Shared):
    _blocks: SecantBlocks
    _test: ReducedTest
    _convex: Final[bool]

    def __init__(self, blocks: SecantBlocks, test: ReducedTest, convex: bool) -> None:
        self._blocks, self._test, self._convex, self.matrix = blocks, test, convex, test.matrix

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._blocks.update(point, duals, restart=restart)
        self._test.load(self._blocks.unmodified)
        if not self._test.find_weights(point, duals, restart=restart):
            self._test.load(self._blocks.matrix)
        elif self._convex:  # otherwise the driver's barrier supplies them
            self._test.add_weights()
