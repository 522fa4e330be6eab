"""Products of dense matrices for kernels, blocked for the registers. Rows are padded to whole vectors."""

import math
from typing import Any

import numpy as np

from docpcore.data.native.kinds import FLOAT, INT, LANES
from docpcore.native import Array2, inline, kernel, routine
from docpcore.plugin import Array

from . import host
from .subset import form, memory
from .subset.builder import NOTHING, Builder, Bundle, Value
from .subset.functions import intrinsic

WIDTH = form.LANE_COUNT
ROWS = 4  # of a tile
# A tile's sums must fit in the registers. With AVX-512 there are 32, each a whole vector; otherwise six vectors fit.
_LARGE_TILES = "+avx512f" in host.cpu()[2]
_CACHE_LINE = 64  # bytes
_SAME_SETS = 32  # entries: rows that lie a multiple of this apart compete for a few sets of the cache


def padded(size: int, multiple: int = WIDTH) -> int:
    return -(-size // multiple) * multiple


def row_length(size: int) -> int:
    return padded(size) + WIDTH * (padded(size) % _SAME_SETS == 0)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """A vector that straddles two lines of the cache takes twice as long to load."""
    room = np.zeros(math.prod(shape) + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][: math.prod(shape)].reshape(shape)


@kernel
def multiply(out: Array2, start: Array2, a: Array2, b: Array2, rows: int, columns: int, depth: int) -> None:
    """out = start + a[:depth]ᵀ b[:depth], on whole tiles. `start` may be empty; 0 columns mean the lower triangle."""
    row = 0
    while not _LARGE_TILES and rows - row > 2 * ROWS:  # four rows leave the multipliers idle a fifth of the time
        for top in range(row, row + 3 * ROWS, 6):
            for column in range(0, columns or top + 6, WIDTH):
                _six_row_tile(out, start, a, b, top, column, depth)
        row += 3 * ROWS
    while row < rows:
        tall = _LARGE_TILES and rows - row > ROWS
        column, end = 0, columns or row + ROWS * (1 + tall)
        while column < end:
            wide = _LARGE_TILES and end - column > WIDTH
            if tall and wide:
                _large_tile(out, start, a, b, row, column, depth)
            elif tall:
                _tall_tile(out, start, a, b, row, column, depth)
            elif wide:
                _wide_tile(out, start, a, b, row, column, depth)
            else:
                _tile(out, start, a, b, row, column, depth)
            column += WIDTH * (1 + wide)
        row += ROWS * (1 + tall)


@inline
def _first(start: Array2, row: int, column: int) -> tuple[Any, Any, Any, Any]:
    if start.shape[0] == 0:
        return _spread(0.0), _spread(0.0), _spread(0.0), _spread(0.0)
    return (
        _at(start[row], column),
        _at(start[row + 1], column),
        _at(start[row + 2], column),
        _at(start[row + 3], column),
    )


@inline
def _added(sums: tuple[Any, Any, Any, Any], left: Array, row: int, right: Any) -> tuple[Any, Any, Any, Any]:
    one, two, three, four = sums
    return (
        one + left[row] * right,
        two + left[row + 1] * right,
        three + left[row + 2] * right,
        four + left[row + 3] * right,
    )


@inline
def _keep(out: Array2, row: int, column: int, sums: tuple[Any, Any, Any, Any]) -> None:
    _put(out[row], column, sums[0])
    _put(out[row + 1], column, sums[1])
    _put(out[row + 2], column, sums[2])
    _put(out[row + 3], column, sums[3])


@inline
def _tile(out: Array2, start: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    sums = _first(start, row, column)
    for k in range(depth):
        sums = _added(sums, a[k], row, _at(b[k], column))
    _keep(out, row, column, sums)


@inline
def _six_row_tile(out: Array2, start: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    sums, lower = _first(start, row, column), _first(start, row + 2, column)
    five, six = lower[2], lower[3]
    for k in range(depth):
        left, right = a[k], _at(b[k], column)
        sums, five, six = _added(sums, left, row, right), five + left[row + 4] * right, six + left[row + 5] * right
    _keep(out, row, column, sums)
    _put(out[row + 4], column, five)
    _put(out[row + 5], column, six)


@inline
def _tall_tile(out: Array2, start: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    upper, lower = _first(start, row, column), _first(start, row + ROWS, column)
    for k in range(depth):
        right = _at(b[k], column)
        upper, lower = _added(upper, a[k], row, right), _added(lower, a[k], row + ROWS, right)
    _keep(out, row, column, upper)
    _keep(out, row + ROWS, column, lower)


@inline
def _wide_tile(out: Array2, start: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    near, far = _first(start, row, column), _first(start, row, column + WIDTH)
    for k in range(depth):
        near, far = _added(near, a[k], row, _at(b[k], column)), _added(far, a[k], row, _at(b[k], column + WIDTH))
    _keep(out, row, column, near)
    _keep(out, row, column + WIDTH, far)


@inline
def _large_tile(out: Array2, start: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    below, beside = row + ROWS, column + WIDTH
    one, two = _first(start, row, column), _first(start, row, beside)
    three, four = _first(start, below, column), _first(start, below, beside)
    for k in range(depth):
        left, near, far = a[k], _at(b[k], column), _at(b[k], beside)
        one, two = _added(one, left, row, near), _added(two, left, row, far)
        three, four = _added(three, left, below, near), _added(four, left, below, far)
    _keep(out, row, column, one)
    _keep(out, row, beside, two)
    _keep(out, below, column, three)
    _keep(out, below, beside, four)


@routine
def times_transposed(m: Array2, x: Array, rows: int, columns: int, out: Array) -> None:
    """out = m[:rows]ᵀ x, on whole vectors."""
    for column in range(0, columns, WIDTH):
        one = two = three = four = _spread(0.0)
        for i in range(0, rows - 3, 4):
            one, two = one + x[i] * _at(m[i], column), two + x[i + 1] * _at(m[i + 1], column)
            three, four = three + x[i + 2] * _at(m[i + 2], column), four + x[i + 3] * _at(m[i + 3], column)
        for i in range(rows & -4, rows):
            one = one + x[i] * _at(m[i], column)
        _put(out, column, (one + two) + (three + four))


@inline
def padded_dot(left: Array, right: Array, count: int) -> float:
    """Over whole vectors, so one side must be padded with zeros."""
    total = _spread(0.0)
    for column in range(0, count, WIDTH):
        total += _at(left, column) * _at(right, column)
    return _sum(total)


@inline
def combine(out: Array, own: float, factor: float, source: Array, count: int) -> None:
    """out = own · out + factor · source, on whole vectors. `own` is 0 or 1."""
    for column in range(0, count, WIDTH):
        _put(out, column, _at(out, column) + factor * _at(source, column) if own else factor * _at(source, column))


def _lanes_at(b: Builder, vector: Bundle, start: Any) -> form.Operand:
    memory.require_within(b, start, form.Constant(INT, WIDTH), memory.length(vector))
    return memory.offset(b, vector.parts[0], start)


def _lower_store(b: Builder, vector: Bundle, start: Value, lanes: form.Operand) -> Value:
    b.emit(form.Store(_lanes_at(b, vector, start), lanes))
    return NOTHING


@intrinsic(lambda b, vector, start: b.let(LANES, "load", _lanes_at(b, vector, start)))
def _at(vector: Array, start: int) -> Array:
    return vector[range(start, start + WIDTH)]


@intrinsic(_lower_store)
def _put(vector: Array, start: int, lanes: Array) -> None:
    vector[range(start, start + WIDTH)] = lanes


@intrinsic(lambda b, value: b.convert(value, LANES))
def _spread(value: float) -> Array:
    return np.full(WIDTH, value)


@intrinsic(lambda b, lanes: b.let(FLOAT, "sum", lanes))
def _sum(lanes: Array) -> float:
    return lanes.sum()
