"""The evaluator of a traced model whose kinks may be rounded."""

from docpcore.native import scalar_kernel
from docpcore.plugin import Duals, Model, Point, StageMatrix

from ..shared.tracing import TracedModel
from ..shared.tracing.kinks import RoundedModel
from ..shared.tracing.sparsity import Structure
from .compiled_evaluator import CompiledEvaluator
from .compiled_loops import LoopBuilder
from .rounding import Rounding


class KinkedEvaluator(CompiledEvaluator):
    kinks: Rounding

    def __init__(
        self, model: Model, traced: TracedModel, structure: Structure, second_order: bool, rounded: RoundedModel
    ) -> None:
        super().__init__(model, traced, structure, second_order)
        plain, bent = (LoopBuilder(model, own, structure, rounded) for own in rounded[:2])
        self.kinks = Rounding(rounded.sites, self.operands, plain, bent, second_order)
        self._builders.append(bent)

    @scalar_kernel
    def evaluate(self, point: Point) -> None:
        kinks = self.kinks
        (kinks.rounded if kinks.active and not kinks.true_values else self.as_written).evaluate(point)

    @scalar_kernel
    def differentiate(self, point: Point) -> None:
        (self.kinks.rounded if self.kinks.active else self.as_written).differentiate(point)
        if self.kinks.true_values:
            self.as_written.evaluate(point)

    @scalar_kernel
    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        if self.kinks.active:
            self.operands.weigh_by(duals, cost_weight, out)
            self.kinks.set_bends(point)
        (self.kinks.rounded if self.kinks.active else self.as_written).hessian(point, duals, cost_weight, out)
