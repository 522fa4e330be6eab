"""Difference quotients of a vector function of a few variables, from points inside a box."""

from collections.abc import Callable

import numpy as np

from docpcore.plugin import Array

Function = Callable[[Array], Array]


def neighbours(z: Array, lower: Array, upper: Array, step: Array, scheme: str, count: int) -> Array:
    """(count, z.size): for each variable, one or two other values. They equal z where it cannot move.

    A step turns round at a bound, and shrinks if neither side has room. Two steps to one side are h and 2h.
    """
    movable = lower < upper
    lower, upper = np.minimum(lower, z), np.maximum(upper, z)
    above, below = upper - z, z - lower
    h = np.minimum(step, np.maximum(above, below) / count) * movable
    upwards = below < count * h if scheme == "backward" else above >= count * h
    steps = np.where(upwards, h, -h) * np.arange(1.0, count + 1)[:, None]
    if scheme == "central":
        steps = np.where((above >= h) & (below >= h), [h, -h], steps)
    return np.clip(z + steps, lower, upper)


def jacobian(function: Function, z: Array, centre: Array, others: Array) -> Array:
    """The slope at z of the line or parabola through z and its `others`; `centre` is function(z)."""
    result, steps = np.zeros((centre.size, z.size)), others - z
    for i in _moving(steps):
        slopes = [(function(_moved(z, row, i)) - centre) / h for row, h in zip(others, steps[:, i], strict=True)]
        a, b = steps[0, i], steps[-1, i]
        result[:, i] = slopes[0] if len(slopes) == 1 else (b * slopes[0] - a * slopes[1]) / (b - a)
    return result


def hessian(function: Function, weights: Array, z: Array, others: Array, corners: int) -> Array:
    """The lower triangle of ∇²(weights · function). A mixed derivative is a mean over 1 or 2 `corners`."""
    result, steps, centre = np.zeros((z.size, z.size)), others - z, function(z)

    def change(side: int, *variables: int) -> float:
        return float(weights @ (function(_moved(z, others[side], *variables)) - centre))

    moving = _moving(steps)
    along = {i: (change(0, i), change(1, i)) for i in moving}
    for n, i in enumerate(moving):
        a, b = steps[:, i]
        result[i, i] = 2 * (along[i][0] / a - along[i][1] / b) / (a - b)
        for j in moving[:n]:
            for side in range(corners):
                mixed = change(side, i, j) - along[i][side] - along[j][side]
                result[i, j] += mixed / (steps[side, i] * steps[side, j] * corners)
    return result


def _moving(steps: Array) -> list[int]:
    distinct = (steps != 0).all(axis=0) & ((steps[0] != steps[-1]) | (len(steps) == 1))
    return np.flatnonzero(distinct).tolist()


def _moved(z: Array, other: Array, *variables: int) -> Array:
    z = z.copy()
    for i in variables:
        z[i] = other[i]
    return z
