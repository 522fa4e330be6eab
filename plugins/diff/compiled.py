"""The default back end: NumPy functions traced, differentiated by CasADi, and compiled."""

from dataclasses import dataclass
from typing import Annotated

from docpcore.plugin import Evaluator, Model, Option


@dataclass(frozen=True)
class Casadi:
    """Exact derivatives: the model is traced, differentiated by CasADi and compiled to native loops."""

    round_kinks: Annotated[bool, Option("Round the kinks of abs, max, interp and if where they hold a solve up.")] = (
        True
    )

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        from .compiled_evaluator import CompiledEvaluator

        return CompiledEvaluator(model, second_order, self.round_kinks)
