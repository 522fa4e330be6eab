"""The Hessian as the diff back end gives it."""

from docpcore.native import Shared, scalar_kernel
from docpcore.plugin import Duals, Point, Program, StageMatrix


class SecondDerivatives(Shared):
    matrix: StageMatrix
    _program: Program

    def __init__(self, program: Program) -> None:
        self._program, self.matrix = program, program.new_hessian()

    @scalar_kernel
    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        self._program.hessian(point, duals, self.matrix)
