"""A register-blocked matrix product for kernels."""

from typing import Any

from docpcore.data.native.kinds import INT, LANES
from docpcore.native import Array2, inline
from docpcore.plugin import Array

from .subset import form, memory
from .subset.builder import NOTHING, Builder, Bundle, Value
from .subset.functions import intrinsic

TILE_ROWS, TILE_COLUMNS = 4, form.LANE_COUNT


def padded(size: int) -> int:
    """The width that a matrix needs so that whole tiles cover it."""
    return -(-size // TILE_COLUMNS) * TILE_COLUMNS


@inline
def add_tile(c: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    """The tile of c at (row, column) += the same tile of a[:depth]ᵀ b[:depth]."""
    first, second = _load_lanes(c[row], column), _load_lanes(c[row + 1], column)
    third, fourth = _load_lanes(c[row + 2], column), _load_lanes(c[row + 3], column)
    for k in range(depth):
        left, right = a[k], _load_lanes(b[k], column)
        first += left[row] * right
        second += left[row + 1] * right
        third += left[row + 2] * right
        fourth += left[row + 3] * right
    _store_lanes(c[row], column, first)
    _store_lanes(c[row + 1], column, second)
    _store_lanes(c[row + 2], column, third)
    _store_lanes(c[row + 3], column, fourth)


def _lanes_at(b: Builder, vector: Bundle, start: Any) -> form.Operand:
    memory.require_within(b, start, form.Constant(INT, TILE_COLUMNS), memory.length(vector))
    return memory.offset(b, vector.parts[0], start)


def _lower_store(b: Builder, vector: Bundle, start: Value, lanes: form.Operand) -> Value:
    b.emit(form.Store(_lanes_at(b, vector, start), lanes))
    return NOTHING


@intrinsic(lambda b, vector, start: b.let(LANES, "load", _lanes_at(b, vector, start)))
def _load_lanes(vector: Array, start: int) -> Array:
    return vector[range(start, start + TILE_COLUMNS)]


@intrinsic(_lower_store)
def _store_lanes(vector: Array, start: int, lanes: Array) -> None:
    vector[range(start, start + TILE_COLUMNS)] = lanes
