"""Gradient-based scaling of the constraints and defects."""

import numpy as np

from docpcore.plugin import Array, Point
from docpnative.vectors import largest


def write_row_scales(point: Point, scales: Array, most: float) -> None:
    """Scale each of (constraints, defects) so that no entry of its gradient is above `most`."""
    scales.fill(1.0)
    for matrix, first in ((point.jacobian, 0), (point.dynamics, point.constraints.size)):
        if largest(matrix.data) > most:
            sizes = np.maximum(np.abs(matrix.data), most)
            np.minimum.at(scales, first + matrix.coordinates()[0], np.maximum(most / sizes, 1e-8))
