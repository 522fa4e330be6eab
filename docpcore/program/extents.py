"""How far a plan moves, and how much of its cost depends on that. Neither changes with the units or the origins."""

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import scalar_kernel, vector_kernel, vector_routine
from ..data.native.shared import Shared
from ..data.point import Duals, Point
from .program import Program

# A quantity that is constant along the horizon counts as moving by this share of its value. At the default tolerance
# that leaves it an error of 450 machine epsilons. A looser tolerance leaves it no more, so that no origin hides a miss.
_CONSTANT_SHARE, _DEFAULT_TOLERANCE = 1e-5, 1e-8
_STEADY_SHARE = 1e-3  # of its terms: the least movement of a constraint or the cost, which in a steady state have none
ROUNDING = 8 * float(np.finfo(float).eps)  # a value is trusted to this share of the terms that it is made of
_LONGEST_RUN = 128  # entries: whole stages are scanned side by side up to this length, so that the loops use SIMD
LEAST, GREATEST, LARGEST, TOTAL = range(4)  # min v, max v, max |v|, Σ |v|


class Extents(Shared):
    """The arrays have an entry for each state and control, over the whole horizon and in the program's units."""

    low: Array
    high: Array
    magnitude: Array  # the largest |y|, from the user's origin
    level: Array  # the least |y|
    movement: Array  # high − low, and a small share of the magnitude
    stake: float  # the size of the cost, without any constant in it
    terms: float  # Σ |∂J/∂y · y|, with y from the program's origin
    steady_share: float
    _constant_share: float
    _slopes: Array  # Σ |∂J/∂y|
    _costates: Array  # Σ |λ|
    _program: Program
    _wide: Array

    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, layout, strictness = program, program.layout, min(_DEFAULT_TOLERANCE / tolerance, 1.0)
        self.steady_share, self._constant_share = strictness * _STEADY_SHARE, strictness * _CONSTANT_SHARE
        self.low, self.high, self.magnitude, self.level, self.movement, self._slopes = np.zeros((6, layout.nz))
        self._costates = np.zeros(layout.nx)
        self._wide = np.zeros(
            max(layout.nc, layout.nz * min(round(layout.horizon**0.5), -(-_LONGEST_RUN // layout.nz)))
        )

    @scalar_kernel
    def measure(self, point: Point, duals: Duals, seen: Array) -> None:
        """Of a differentiated point. `seen` is raised, as `Sizes` describes."""
        scales, change, origins, terms = self._program.scales, 0.0, 0.0, _sum_of_products(point.gradient, point.y)
        self.reduce(LEAST, point.y, self.low)
        self.reduce(GREATEST, point.y, self.high)
        self.reduce(TOTAL, point.gradient, self._slopes)
        self.reduce(TOTAL, duals.dynamics, self._costates)
        for j in range(self.low.size):
            origin = scales.offsets[j] / scales.variables[j]
            self.magnitude[j] = max(abs(self.low[j] + origin), abs(self.high[j] + origin))
            self.level[j] = max(self.low[j] + origin, -self.high[j] - origin, 0.0)
            self.movement[j] = self.high[j] - self.low[j] + self._constant_share * self.magnitude[j]
            seen[j] = min(max(seen[j], self.magnitude[j] * scales.variables[j]), 1.0)
            change += self._slopes[j] * self.movement[j]
            change += self._costates[j] * self.movement[j] / point.layout.horizon if j < point.layout.nx else 0.0
            origins += self._slopes[j] * abs(origin)
        self.terms, terms = terms, terms + origins
        # |J| is too large if the cost holds a constant, and its change along the plan if large terms cancel.
        self.stake = min(abs(point.cost) + self._constant_share * terms, change + self.steady_share * terms)
        seen[-1] = min(max(seen[-1], (max(abs(point.cost), self.stake) or change) * scales.cost), 1.0)

    @scalar_kernel
    def reduce(self, how: int, vector: Array, out: Array) -> None:
        """Reduce a vector with `out.size` entries a stage over its stages."""
        if not out.size:
            return
        wide = self._wide[: self._wide.size // out.size * out.size]
        wide[:] = out[:] = np.inf if how == LEAST else -np.inf if how == GREATEST else 0.0
        _fold(how, vector, wide)
        _fold(how, wide, out)


@vector_routine
def _sum_of_products(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += abs(left[i] * right[i])
    return total


@vector_kernel
def _fold(how: int, vector: Array, out: Array) -> None:
    for start in range(0, vector.size, out.size):
        part = vector[start : min(start + out.size, vector.size)]
        if how == LEAST:
            for i in range(part.size):
                out[i] = min(out[i], part[i])
        elif how == TOTAL:
            for i in range(part.size):
                out[i] += abs(part[i])
        else:
            for i in range(part.size):
                out[i] = max(out[i], part[i] if how == GREATEST else abs(part[i]))
