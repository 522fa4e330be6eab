"""Derivatives of a model."""

from typing import Protocol, runtime_checkable

from ..problem.model import Model
from ..program.evaluator import Evaluator


@runtime_checkable
class DiffBackend(Protocol):
    """A plugin of the group `docp.diff`: it evaluates and differentiates a `Model`'s functions.

    `Model` says what the functions are, and `Evaluator` what to compute from them.
    """

    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        """`second_order` says that `hessian` will be called, so that its set-up is done now."""
