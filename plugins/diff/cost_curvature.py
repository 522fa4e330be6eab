"""The Gauss-Newton matrix of a traced model's cost, in the user's units."""

import functools

from docpcore.native import Shared, all_finite, scalar_kernel
from docpcore.plugin import Duals, Point, Sparsity, StageMatrix

from ..shared.tracing.squares import find_squares
from .compiled_loops import LoopBuilder
from .rounding import Rounding
from .sweeps import ModelSweep, Operands, sweeps_of


class _MatrixSweeps(Shared):
    """The matrix of one form of the model. Where it is undefined, a careful loop tries again."""

    _usual: ModelSweep
    _careful: ModelSweep

    def __init__(self, operands: Operands, builder: LoopBuilder, products: list[list[int]], sparsity: Sparsity) -> None:
        sweep = sweeps_of(builder, operands, products, [pattern.mask.tobytes() for pattern in sparsity])
        build = functools.partial(builder.gauss_newton, products, sparsity)
        self._usual = sweep("Gauss-Newton matrix", functools.partial(build, False))
        self._careful = sweep("Gauss-Newton matrix at singular points", functools.partial(build, True))
        self._usual.load()
        if builder.may_be_singular():
            self._careful.load()

    def run(self, point: Point, out: StageMatrix) -> None:
        self._usual.run(point)
        if not all_finite(out.data):
            self._careful.run(point)


class CostCurvature(Shared):
    """`builders` has the model as it is written, and then, if there are `kinks`, as it is rounded."""

    _operands: Operands
    _kinks: Rounding | None
    _as_written: _MatrixSweeps
    _rounded: _MatrixSweeps

    def __init__(self, operands: Operands, builders: list[LoopBuilder], kinks: Rounding | None) -> None:
        found = [[find_squares(stage) for stage in builder.stages] for builder in builders]
        masks = (first.mask | last.mask for first, last in zip(found[0], found[-1], strict=True))
        self.sparsity = Sparsity.from_masks(*masks)
        forms = [
            _MatrixSweeps(operands, builder, [squares.products for squares in own], self.sparsity)
            for builder, own in zip(builders, found, strict=True)
        ]
        self._operands, self._kinks, self._as_written, self._rounded = operands, kinks, forms[0], forms[-1]
        if kinks is not None:
            kinks.prepare_bends()

    @scalar_kernel
    def write(self, point: Point, no_duals: Duals, out: StageMatrix) -> None:
        kinks = self._kinks
        self._operands.weigh_by(no_duals, 1.0, out)
        if kinks is not None and kinks.active:
            kinks.set_bends(point)
            self._rounded.run(point, out)
        else:
            self._as_written.run(point, out)
