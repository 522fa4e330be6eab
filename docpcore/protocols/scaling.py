"""The choice of the units that a driver works in."""

from typing import Protocol, runtime_checkable

from ..data.arrays import Array
from ..data.point import Point
from ..program.program import Program
from ..program.scales import Scales


class Scaler(Protocol):
    """A scaling plugin's worker. Its scales change the path of a solve, but never what counts as a solution."""

    def find_scales(self, point: Point, given: Array, lengths: Array, out: Scales) -> None:
        """Set all of `out` for a differentiated point, which is a copy to use as you like. Scales are positive.

        `given` has the user's scale for each state and control, or 0. `lengths` is empty, unless the KKT check has
        refused the point: it then says how far each variable moves along the plan, or has still to move.
        """


@runtime_checkable
class Scaling(Protocol):
    """A plugin of the group `docp.scaling`. It may declare `adapts = False`, to be asked only at each start.

    Otherwise it is asked again when a variable outgrows its scale, and when the check finds the scales misleading.
    """

    def make_scaler(self, program: Program) -> Scaler:
        """`program` is in the user's units."""
