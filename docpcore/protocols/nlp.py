"""Drivers, which solve the nonlinear program."""

from typing import Any, Protocol, runtime_checkable

from ..data.point import Point
from ..data.status import Status
from ..program.program import Program
from ..program.run import Run


class NLPMethod(Protocol):
    def solve(self, run: Run) -> Status:
        """Improve `run.point` and `run.duals` in place, calling `run.report` at each iterate."""


@runtime_checkable
class NLPDriver(Protocol):
    def make_nlp_method(self, program: Program, point: Point, pipeline: Any) -> NLPMethod:
        """`point` is the `run.point` of every solve. The `Pipeline` has the parts listed in `uses`."""
