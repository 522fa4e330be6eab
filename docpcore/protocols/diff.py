"""Derivatives of a model."""

from typing import Protocol, runtime_checkable

from ..problem.model import Model
from ..program.evaluator import Evaluator


@runtime_checkable
class DiffBackend(Protocol):
    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        """`second_order` says that `hessian` will be called, so that its set-up is done now."""
