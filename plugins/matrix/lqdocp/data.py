"""The arrays that the compiled recursion works on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from docpcore.plugin import Array, Indices

# A pivot counts as positive above this share of the diagonal entry that it came from.
PIVOT_NOISE = 2e-15

# Outcomes of a factorisation.
CORRECT, WRONG, OUT_OF_ROOM = 0, 1, 2

# Columns of `Fronts.records`.
PLAIN_FROM, ROWS_IN, ROWS_OUT, STEPS, FLOATS_AT, INTEGERS_AT = range(6)


class Blocks(NamedTuple):
    """The system. Each matrix is its flat data, its entries, and the count of them in a stage."""

    horizon: int
    nx: int
    nu: int
    nc: int
    h: Array
    h_entries: NDArray[np.uint32]
    h_count: int
    a: Array
    a_entries: NDArray[np.uint32]
    c: Array
    c_entries: NDArray[np.uint32]
    c_count: int
    weights: Array
    regularization: Array  # δ, γ
    value: Array  # V, (N+1, nx, nx or wider): only lower triangles are read


class Fronts(NamedTuple):
    """The equalities and their elimination. Front k + 1 is stage k, and front 0 is the choice of x⁰."""

    starts: Indices  # front f owns equalities[starts[f] : starts[f + 1]]
    equalities: Indices  # rows of: place in ν; variable j of the stage, or nz + constraint row; stage
    records: Indices  # one row a front
    floats: Array  # the factors of the fronts, one after another
    integers: Indices
    work: Array  # (4, n, n) for the largest front
    roles: Indices
