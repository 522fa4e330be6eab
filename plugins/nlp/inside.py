"""Move a point off its bounds."""

import numpy as np

from docpcore.native import largest, routine, scalar_kernel
from docpcore.plugin import Array, Point, Program

_RETREAT, _TRIES = 1e-2, 4  # a push that does harm is shortened by this factor, so many times
_HARM = 10.0  # a push of p may add this many times p to the defects: more shows that it is long for this model


@scalar_kernel
def move_inside(program: Program, point: Point, push: float, start: Array) -> bool:
    """Push the differentiated point inside its bounds, and differentiate. False if the model is undefined there.

    `start` is room for y.
    """
    start[:], allowed, finite = point.y, 2 * largest(point.defects) + _HARM * push, True
    for _ in range(_TRIES):
        if not _push(start, program.lower, program.upper, push, point.y) and finite:
            return True
        finite = program.differentiate(point)
        if finite and largest(point.defects) <= allowed:
            break
        push *= _RETREAT
    return finite


@routine
def _push(y: Array, lower: Array, upper: Array, share: float, out: Array) -> bool:
    """A variable that is inside by a share of its own value is left alone, though it be small beside its size."""
    moved = False
    for i in range(y.size):
        low, high = lower[i], upper[i]
        gap = share * min(1.0, high - low)
        inside = min(y[i] - low, high - y[i]) > share * max(abs(y[i]), _RETREAT * _RETREAT)
        out[i] = y[i] if inside or not gap < np.inf else min(max(y[i], low + gap), high - gap)
        moved |= out[i] != y[i]
    return moved
