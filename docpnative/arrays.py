"""The array types of a kernel's signature. All are contiguous; `Array` and `Indices` have one axis."""

import os
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from docpcore.plugin import Array, Indices

Array2: TypeAlias = Annotated[Array, 2]
Array3: TypeAlias = Annotated[Array, 3]
Indices2: TypeAlias = Annotated[Indices, 2]
Flags: TypeAlias = NDArray[np.bool_]
Places: TypeAlias = NDArray[np.uint32]  # unsigned, so that indexing needs no test for a negative index
Entries: TypeAlias = Annotated[Places, 2]  # the rows and the columns of a StageMatrix

# Compiled code checks every index, and raises IndexError.
CHECK_BOUNDS = os.environ.get("DOCP_CHECK_BOUNDS", "0") not in ("", "0")
