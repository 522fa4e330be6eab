"""The default back end: NumPy functions traced, differentiated by CasADi, and compiled."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import Evaluator, Model, Option


@dataclass(frozen=True)
class Casadi:
    """Exact derivatives: the model is traced, differentiated by CasADi and compiled to native loops."""

    round_kinks: Annotated[bool, Option("Round the kinks of abs, max, interp and if where they hold a solve up.")] = (
        True
    )

    finds_squares: ClassVar[bool] = True  # its evaluators have `cost_curvature`

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        from ..shared.tracing import sparsity
        from ..shared.tracing.kinks import round_model
        from ..shared.tracing.stages import record_model
        from ..shared.tracing.steps import warn_of_steps
        from .compiled_evaluator import CompiledEvaluator
        from .pieces import Pieces

        recorded = record_model(model)
        traced, rounded = recorded.expanded(), round_model(recorded) if self.round_kinks else None
        warn_of_steps(model, traced)
        if rounded is None:
            evaluator = CompiledEvaluator(model, traced, sparsity.structure(traced), second_order)
        else:
            from .kinked_evaluator import KinkedEvaluator

            evaluator = KinkedEvaluator(model, traced, sparsity.structure(rounded.bent), second_order, rounded)
        evaluator.piece_at = Pieces(model, traced).piece_at
        return evaluator
