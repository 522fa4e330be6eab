"""Derivatives by the ADOL-C library."""

from dataclasses import dataclass

from docpcore.plugin import Evaluator, Model


@dataclass(frozen=True)
class Adolc:
    """Exact derivatives from ADOL-C's tapes, through a C++ shim that is built at first use."""

    @staticmethod
    def unavailable() -> str | None:
        from .adolc_library import missing_tools

        return missing_tools()

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        from .adolc_evaluator import AdolcEvaluator

        return AdolcEvaluator(model)
