"""The default back end: NumPy functions traced, differentiated by CasADi, and compiled."""

from dataclasses import dataclass

from docpcore.plugin import Evaluator, Model


@dataclass(frozen=True)
class Casadi:
    """Exact derivatives: the model is traced, differentiated by CasADi and compiled to native loops."""

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        from .compiled_evaluator import CompiledEvaluator

        return CompiledEvaluator(model, second_order)
