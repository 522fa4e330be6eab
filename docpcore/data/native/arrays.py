"""The array types of the subset, and what it knows besides Python's and NumPy's own functions.

All arrays are contiguous. `Array` and `Indices` have one axis.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices

Array2: TypeAlias = Annotated[Array, 2]
Array3: TypeAlias = Annotated[Array, 3]
Indices2: TypeAlias = Annotated[Indices, 2]
Flags: TypeAlias = NDArray[np.bool_]
Places: TypeAlias = NDArray[np.uint32]  # unsigned, so that indexing needs no test for a negative index
Entries: TypeAlias = Annotated[Places, 2]  # the rows and the columns of a StageMatrix


def matrix_view(flat: Array, start: int, rows: int, columns: int) -> Array2:
    """The rows · columns entries from `start` on, as a contiguous matrix."""
    if min(start, rows, columns) < 0 or start + rows * columns > flat.size:
        raise IndexError("a view is out of bounds")
    return flat.reshape(-1)[start : start + rows * columns].reshape(rows, columns)


def to_bits(value: float) -> int:
    """An integer that orders non-negative floats as they are ordered, and negative ones below them."""
    return int(np.float64(value).view(np.int64))


def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)
