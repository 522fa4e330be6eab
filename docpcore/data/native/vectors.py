"""Operations on whole vectors.

LLVM will not use SIMD for a floating-point maximum unless NaN is ruled out. The bits of non-negative
doubles are ordered like integers, with NaN above infinity, so an integer maximum does it.
"""

import numpy as np

from ..arrays import Array
from .arrays import from_bits, to_bits
from .marks import inline, kernel, vector_kernel


@kernel
def largest(vector: Array) -> float:
    """The largest absolute entry; NaN if there is one."""
    top = 0
    for i in range(vector.size):
        top = max(top, to_bits(abs(vector[i])))
    return from_bits(top)


@inline
def all_finite(vector: Array) -> bool:
    return largest(vector) < np.inf


@kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    if source.size < target.size:
        raise IndexError("a vector is too short")
    for i in range(target.size):
        target[i] += factor * source[i]


@vector_kernel
def dot(left: Array, right: Array) -> float:
    """Unlike BLAS, it starts no threads."""
    if right.size < left.size:
        raise IndexError("a vector is too short")
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def step_within(y: Array, alpha: float, step: Array, lower: Array, upper: Array, out: Array) -> None:
    """out = y + α · step, clipped to the limits."""
    if min(step.size, lower.size, upper.size, out.size) < y.size:
        raise IndexError("a vector is too short")
    for i in range(y.size):
        out[i] = min(max(y[i] + alpha * step[i], lower[i]), upper[i])


@kernel
def exchange(left: Array, right: Array) -> None:
    if right.size < left.size:
        raise IndexError("a vector is too short")
    for i in range(left.size):
        left[i], right[i] = right[i], left[i]
