"""Splines at one point of symbols: a search, and one polynomial. Beyond the ends, the outer pieces go on.

Each gives an object array, with an entry for each of the spline's values.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder

from docpcore.plugin import Array

from .columns import Column
from .polylines import look_up
from .scalar import Scalar
from .ufuncs import select

_ROUNDING = 1e-13  # of the largest value: two lines that end this near each other meet


def piecewise_polynomial(x: Scalar, breaks: Array, coefficients: Array, nu: int = 0) -> np.ndarray:
    """The derivative `nu` of Σ coefficients[m, i] (x − breaks[i])ᵐ, in the interval i of rising breaks."""
    coefficients, tape = polyder(coefficients, nu).astype(float), x.tape
    if len(coefficients) == 2:
        ends = coefficients[0] + (coefficients[1].T * np.diff(breaks)).T
        if np.all(abs(ends[:-1] - coefficients[0, 1:]) <= _ROUNDING * abs(ends).max()):
            return multilinear([x], [breaks], np.concatenate([coefficients[0], ends[-1:]]))
    knots = Column.of(tape, breaks)
    i = knots.interval(x)
    values = _each_value(coefficients, 2, lambda table: _horner(table, i, x - knots.at(i)))
    return replaced(x != x, np.nan, values) if len(coefficients) == 1 else values


def multilinear(point: Sequence[Scalar], grid: Sequence[Array], values: Array, *, flat: bool = False) -> np.ndarray:
    """Linear interpolation on a grid. With `flat`, it is level beyond the ends."""
    column = functools.partial(Column.of, point[0].tape)
    knots = [column(axis) for axis in grid]
    return _each_value(values, len(grid), lambda table: look_up(point, knots, column(table), flat=flat))


def nearest(point: Sequence[Scalar], grid: Sequence[Array], values: Array) -> np.ndarray:
    """The value at the nearest point of a grid; halfway between two, at the lower."""
    column, index = functools.partial(Column.of, point[0].tape), 0
    for x, axis in zip(point, grid, strict=True):
        knots = column(axis)
        i = knots.interval(x)
        index = index * len(axis) + i + (len(axis) > 1 and (x - knots.at(i)) / (knots.at(i + 1) - knots.at(i)) > 0.5)
    found = _each_value(values, len(grid), lambda table: column(table).at(index))
    return replaced(sum(x != x for x in point), np.nan, found)


def b_spline(x: Scalar, t: Array, c: Array, degree: int, nu: int = 0) -> np.ndarray:
    breaks, coefficients = _pieces(t, c, degree) if degree else (t, c[None, : len(t) - 1])
    return piecewise_polynomial(x, breaks, coefficients, nu)


def tensor_spline(
    point: Sequence[Scalar], knots: Sequence[Array], c: Array, degrees: Sequence[int], nu: Sequence[int]
) -> np.ndarray:
    """Σ c[i, j, …] Bᵢ(x) Bⱼ(y) …, over the few B-splines that are not zero at the point."""
    if is_multilinear(knots, degrees, nu):
        return multilinear(point, [t[1:-1] for t in knots], c)
    corner, bases = 0, []
    for x, t, degree, order, count in zip(point, knots, degrees, nu, c.shape, strict=False):
        first, basis = _basis(x, t, degree, order)
        corner = corner * count + first
        bases.append(basis)

    def total(table: Column, axis: int = 0, offset: int = 0) -> Any:
        if axis == len(bases):
            return table.at(corner + offset)
        return sum(b * total(table, axis + 1, offset * c.shape[axis] + j) for j, b in enumerate(bases[axis]))

    return _each_value(c, len(bases), lambda table: total(Column.of(point[0].tape, table)))


def is_multilinear(knots: Sequence[Array], degrees: Sequence[int], nu: Sequence[int]) -> bool:
    return set(degrees) == {1} and not any(nu) and all(np.diff(t[1:-1]).all() for t in knots)


def outside(point: Sequence[Scalar], grid: Sequence[Any]) -> Any:
    return sum((x < float(axis[0])) | (x > float(axis[-1])) for x, axis in zip(point, grid, strict=True))


def replaced(condition: Any, fill: Any, values: np.ndarray) -> np.ndarray:
    """`values`, with the numbers `fill` in their place where the condition holds."""
    result, fill = values.copy(), np.broadcast_to(np.asarray(fill, dtype=float), values.shape)
    for place in np.ndindex(values.shape):
        result[place] = select(condition, float(fill[place]), values[place])
    return result


def _each_value(table: Array, axes: int, compute: Callable[[Array], Any]) -> np.ndarray:
    """`compute` of the first `axes` of the table, for each place along the others."""
    result = np.empty(table.shape[axes:], dtype=object)
    for place in np.ndindex(result.shape):
        result[place] = compute(table[..., *place])
    return result


def _horner(coefficients: Array, i: Any, offset: Scalar) -> Scalar:
    """Σ coefficients[m, i] offsetᵐ. In the table, the numbers of one piece lie together."""
    table, order = Column.of(offset.tape, coefficients.T), len(coefficients)
    total = table.at(i * order + (order - 1))
    for m in reversed(range(order - 1)):
        total = total * offset + table.at(i * order + m)
    return total


def _pieces(t: Array, c: Array, degree: int) -> tuple[Array, Array]:
    """The breaks of a B-spline, and its Taylor coefficients at each."""
    from scipy.interpolate import BSpline

    spline, breaks = BSpline(t, c, degree), np.unique(t[degree : len(t) - degree])
    return breaks, np.array([spline(breaks[:-1], m) / math.factorial(m) for m in range(degree + 1)])


def _basis(x: Scalar, t: Array, degree: int, nu: int) -> tuple[Any, list[Scalar]]:
    """The index of the first B-spline that is not zero at x, and the derivative `nu` of it and of the next ones."""
    order = degree + 1
    # Sum r has the B-splines r, r + order, r + 2 order, …, of which one alone is not zero in an interval.
    breaks, sums = _pieces(t, np.eye(order)[np.arange(len(t) - order) % order], degree)
    first = np.searchsorted(t, breaks[:-1], "right") - order
    sums, knots = polyder(sums, nu).astype(float), Column.of(x.tape, breaks)
    i, intervals = knots.interval(x), np.arange(len(first))
    basis = [_horner(sums[:, intervals, (first + j) % order], i, x - knots.at(i)) for j in range(order)]
    return Column.of(x.tape, first).at(i), basis
