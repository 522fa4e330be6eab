"""Put x0 into a model's limits and its guess."""

import math

import numpy as np

from ..data.arrays import Array
from ..data.layout import Layout
from ..data.native.arrays import Array2
from ..data.native.marks import scalar_kernel
from ..data.native.shared import Shared
from .problem import Problem


class InitialState(Shared):
    """NaN in `x0` or `x_final` is a free entry. `bounds` are those of the states at stage 0."""

    x0: Array
    x_final: Array
    bounds: Array2
    is_fixed: bool
    lower: Array
    upper: Array
    guess: Array
    _layout: Layout
    _stated: Array  # the problem's own x0
    _x_guess: Array2  # without rows, if the problem has none

    def __init__(self, problem: Problem, layout: Layout, lower: Array, upper: Array, guess: Array) -> None:
        self._layout, self.lower, self.upper, self.guess = layout, lower, upper, guess
        self.x0, self.x_final, self.bounds = np.zeros(layout.nx), np.zeros(layout.nx), np.zeros((2, layout.nx))
        self._stated = np.array(problem._x0)
        self._x_guess = np.zeros((0 if problem.x_guess is None else layout.horizon + 1, layout.nx))
        self._x_guess[:] = 0.0 if problem.x_guess is None else problem.x_guess

    def take(self, given: Array) -> bool:
        """Take the first entries of x0, and the problem's own for the rest. False if that frees other entries.

        A driver may object to those. None objects to an x0 that is all fixed.
        """
        stated, fits, fixed = self._stated, True, given.size == self.x0.size
        for j in range(given.size):
            fits &= math.isnan(given[j]) if math.isnan(stated[j]) else math.isfinite(given[j])
            fixed &= math.isfinite(given[j])
        if fits or fixed:
            self.x0[:] = stated
            self.x0[: given.size] = given
        return fits or fixed

    @scalar_kernel
    def write(self) -> None:
        """Without a guess of the states, it is the straight line between the ends that are known."""
        lower, upper, guess, x_guess = self.lower, self.upper, self.guess, self._x_guess
        horizon, nz, self.is_fixed = self._layout.horizon, self._layout.nz, True
        for j in range(self.x0.size):
            first, last = self.x0[j], self.x_final[j]
            lower[j], upper[j] = first, first
            if math.isnan(first):
                lower[j], upper[j], self.is_fixed = self.bounds[0, j], self.bounds[1, j], False
                first = 0.0 if math.isnan(last) else last
            last = first if math.isnan(last) else last
            slope = (last - first) / horizon
            for k in range(horizon + 1):
                value = x_guess[k, j] if x_guess.size else first + k * slope if k < horizon else last
                guess[k * nz + j] = min(max(value, lower[k * nz + j]), upper[k * nz + j])
