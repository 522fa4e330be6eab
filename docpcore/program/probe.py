"""A point near another, in a direction that no model is likely to ignore."""

from ..data.arrays import Array
from ..data.native.marks import scalar_kernel

PROBE_STEP = 1e-2  # of each variable's size: small enough for a slope, and far above the noise of differences


@scalar_kernel
def place_probe(y: Array, lower: Array, upper: Array, sizes: Array, length: float, out: Array) -> None:
    """Move each state and control by a half to a whole of `length` times its size, upward where its bounds allow."""
    for j in range(sizes.size):
        share, stride = 0.0, (0.618 + 0.1 * j) % 0.5
        for i in range(j, y.size, sizes.size):
            share += stride if share + stride < 0.5 else stride - 0.5
            step = (0.5 + share) * (length * sizes[j])
            out[i] = min(max(y[i] + step if y[i] + step <= upper[i] else y[i] - step, lower[i]), upper[i])
