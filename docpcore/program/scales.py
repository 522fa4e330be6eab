"""The units that a solve works in."""

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.marks import kernel
from ..data.native.shared import Shared


class Scales(Shared, public=True):
    """A program's units, in the user's: y = `offsets` + `variables` · ŷ, c = `rows` · ĉ and J = `cost` · Ĵ.

    One scale serves all stages, and a state's serves its dynamics too. All are views of `data`.
    """

    data: Array
    quantities: Array  # `variables`, and then `rows`
    variables: Array  # of each state and control
    rows: Array  # of each constraint row of a stage, and then of the final stage
    offsets: Array  # of each state and control

    def __init__(self, layout: Layout, room: Array | None = None) -> None:
        count = 1 + layout.nz + layout.nc + layout.nc_final
        self.data = np.ones(count + layout.nz) if room is None else room[: count + layout.nz]
        self.quantities, self.offsets = self.data[1:count], self.data[count:]
        self.variables, self.rows = self.quantities[: layout.nz], self.quantities[layout.nz :]
        self.offsets[:] = 0.0

    @property
    def cost(self) -> float:
        return self.data[0]

    def set_cost(self, scale: float) -> None:
        self.data[0] = scale


class Sizes(Shared):
    """The scales, and what a warm start inherits with them. All are in the user's units, and views of `data`."""

    data: Array
    scales: Scales
    first: Array  # the variables' scales when the solve began, or the first of a chain of warm starts
    reach: Array  # a variable that is this far from its offset calls for new scales
    seen: Array  # the largest value so far of each state and control, and then of the cost; at most 1

    def __init__(self, layout: Layout) -> None:
        nz = layout.nz
        self.data = np.ones(2 + 5 * nz + layout.nc + layout.nc_final)
        self.scales = Scales(layout, self.data)
        self.first, self.reach, self.seen = np.split(self.data[self.scales.data.size :], [nz, 2 * nz])
        self.reach[:], self.seen[:] = np.inf, 0.0


@kernel
def are_equal(left: Array, right: Array) -> bool:
    equal = True
    for i in range(left.size):
        equal &= left[i] == right[i]
    return equal
