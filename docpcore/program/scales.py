"""The sizes of a problem's quantities, in the user's units."""

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.marks import kernel
from ..data.native.shared import Shared


class Scales(Shared):
    """What one unit of a program is in the user's units. All are views of `data`, which begins with `cost`."""

    data: Array
    quantities: Array  # `variables`, and then `rows`
    variables: Array  # of each state and control
    rows: Array  # of each constraint row of a stage, and then of the final stage

    def __init__(self, layout: Layout, room: Array | None = None) -> None:
        count = 1 + layout.nz + layout.nc + layout.nc_final
        self.data = np.ones(count) if room is None else room[:count]
        self.quantities, self.variables, self.rows = (
            self.data[1:],
            self.data[1 : 1 + layout.nz],
            self.data[1 + layout.nz :],
        )

    @property
    def cost(self) -> float:
        return self.data[0]


class Sizes(Shared):
    """What the scaling stage found. All are views of `data`."""

    data: Array
    scales: Scales
    first: Array  # the variables' sizes when the solve began, or the first of a chain of warm starts
    low: Array  # a variable that stays below this calls for new sizes
    high: Array  # and so does one that passes this. It is infinite if the user gave the size

    def __init__(self, layout: Layout) -> None:
        self.data = np.ones(1 + 4 * layout.nz + layout.nc + layout.nc_final)
        self.scales = Scales(layout, self.data)
        self.first, self.low, self.high = self.data[-3 * layout.nz :].reshape(3, -1)
        self.low[:], self.high[:] = 0.0, np.inf


@kernel
def are_equal(left: Array, right: Array) -> bool:
    equal = True
    for i in range(left.size):
        equal &= left[i] == right[i]
    return equal
