"""The user's own units."""

from dataclasses import dataclass
from typing import ClassVar

from docpcore.native import Shared, rare_kernel
from docpcore.plugin import Array, Point, Program, Scaler, Scales


@dataclass(frozen=True)
class NoScaling:
    """The problem as it is written, with `x_scale` and `u_scale` where they are given."""

    adapts: ClassVar[bool] = False

    def make_scaler(self, program: Program) -> Scaler:
        return GivenScales()


class GivenScales(Shared):
    @rare_kernel
    def find_scales(self, point: Point, given: Array, lengths: Array, out: Scales) -> None:
        out.data[:], out.offsets[:] = 1.0, 0.0
        for j in range(given.size):
            out.variables[j] = given[j] or 1.0
