"""Drivers, which solve the nonlinear program."""

from typing import Any, Protocol, runtime_checkable

from ..data.point import Point
from ..data.status import Status
from ..program.program import Program
from ..program.run import Run


class NLPMethod(Protocol):
    """A driver's worker, which serves many solves. The model's data and the program's limits change between them.

    It may have a method `prepare()`, which does any set-up that it would otherwise put off.
    """

    def solve(self, run: Run) -> Status:
        """Improve `run.point` and `run.duals` in place, calling `run.report` at each iterate.

        Report the start too, and return the first status that `report` gives. Otherwise return why no progress
        is possible, such as STALLED or INFEASIBLE. Trial points may be outside the functions' domain, where
        `program.evaluate` returns False. Let exceptions through. The core judges the last point afresh.
        """


@runtime_checkable
class NLPDriver(Protocol):
    """A plugin of the group `docp.nlp`: it solves a `Program`.

    It refuses a kind of limit that it cannot honour, in `objection`: see `Pipeline`. It may declare
    `max_iterations_default` and `tolerance_default`, the settings when the user gives none.
    """

    def make_nlp_method(self, program: Program, point: Point, pipeline: Any) -> NLPMethod:
        """`point` is the `run.point` of every solve. The `Pipeline` has the parts listed in `uses`."""
