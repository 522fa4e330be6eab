"""All that a solve leaves, as one array of floats. A Result is read from it, and the next solve starts from it."""

from typing import Final

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.shared import Shared
from ..program.history import COLUMNS
from ..program.program import COUNTED
from ..program.scales import Sizes

# The head of a record. STATUS is the number of a label; ROUNDED says that the record has a state of the kinks.
STATUS, COST, GAP, REPORTS, QP_ITERATIONS, TIME, HAS_SIZES, ROUNDED, RESIDUALS = range(9)
COUNTS = RESIDUALS + 4
HISTORY, LINES = COUNTS + len(COUNTED), 4  # a control step's few lines are kept here, which saves it an array
SIZES = HISTORY + LINES * COLUMNS


class RecordLayout(Shared):
    """Where the parts begin that follow the sizes."""

    y: Final[int]
    duals: Final[int]
    kinks: Final[int]
    size: Final[int]

    def __init__(self, layout: Layout, kink_state: int) -> None:
        self.y = SIZES + Sizes(layout).data.size
        self.duals = self.y + layout.n_variables
        self.kinks = self.duals + layout.n_dynamics + layout.n_rows
        self.size = self.kinks + kink_state

    def new(self) -> Array:
        return np.zeros(self.size)
