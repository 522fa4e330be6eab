"""Carry sizes from the variables that have one to those that do not, through the model's slopes."""

import math

import numpy as np

from docpcore.native import Array2, Shared, scalar_kernel
from docpcore.plugin import Array, Layout

from .survey import Survey

# The sources of a size, from the best to the worst.
_EFFECT, _DRIVERS, _COST, _RANGE, _UNIT, _SOURCES = range(6)
_NO_LIMIT = 1e9  # with nothing to compare it with, a range this wide stands for "no limit"


class Effects(Shared):
    """`sizes` has one for each state and control, or 0. `cost` is the change in the cost that counts as large."""

    sizes: Array
    cost: float
    _survey: Survey
    _known: Array
    _levels: Array  # for each constraint, the change that counts as large

    def __init__(self, survey: Survey, layout: Layout) -> None:
        self._survey, self.sizes, self._levels = survey, np.zeros(layout.nz), np.zeros(survey.level.size)
        self._known = np.zeros(layout.nz)

    @scalar_kernel
    def fill_in(self, known: Array) -> None:
        """Each pass takes the best source that tells of any variable without a size."""
        survey, sizes, source = self._survey, self.sizes, _EFFECT
        sizes[:] = self._known[:] = known
        while source < _SOURCES:
            for i in range(survey.nx, self._levels.size):
                self._levels[i] = max(survey.far[i], self.push(i, survey.gains))
            found, narrowest = False, _NO_LIMIT
            for j in range(sizes.size):
                narrowest = narrowest if sizes[j] else min(narrowest, survey.width[j])
            for j in range(sizes.size):
                if not sizes[j] and not (found and source >= _RANGE):
                    size = self._size_from(source, j, narrowest)
                    if 0.0 < size < np.inf:
                        sizes[j], found = min(size, survey.width[j]), True
            source = _EFFECT if found else source + 1

    def _size_from(self, source: int, j: int, narrowest: float) -> float:
        survey, is_state = self._survey, j < self._survey.nx
        if source == _EFFECT and self._to_rows(j, False) < np.inf:
            return max(self.to_matter(j, True), self.push(j, survey.gains) if is_state else 0.0)
        if source == _DRIVERS and is_state:
            return min(math.sqrt(self.memory(j)) * self.push(j, survey.gains_nearby), self.to_cost(j))
        if source == _COST:
            return self.to_cost(j)
        if source == _RANGE and survey.width[j] == narrowest:
            return narrowest / 2
        return 1.0 if source == _UNIT else 0.0

    @scalar_kernel
    def to_matter(self, j: int, lasting: bool) -> float:
        """The least size at which a variable changes the cost, a state or a constraint by its own size.

        That is in one stage. But with `lasting`, one that has no cost may take as long as that state remembers.
        """
        to_cost = self.to_cost(j)
        return min(to_cost, self._to_rows(j, lasting and to_cost == np.inf))

    @scalar_kernel
    def _to_rows(self, j: int, lasting: bool) -> float:
        survey, least = self._survey, np.inf
        for i in range(self._levels.size):
            level, gain = self.sizes[i] if i < survey.nx else self._levels[i], survey.gains_nearby[i, j]
            # A state that has its size from this variable is no measure for it.
            echoes = i < survey.nx and not self._known[i] and level <= self.memory(i) * gain * self._known[j]
            if level and gain and (i != j or i >= survey.nx) and not echoes:
                least = min(least, level / (gain * self.memory(i) if lasting and i < survey.nx else gain))
        return least

    def to_cost(self, j: int) -> float:
        cost, survey = self.cost, self._survey
        return cost / max(survey.slope[j], math.sqrt(cost * survey.curvature[j])) if cost else np.inf

    def on_cost(self, j: int, change: float) -> float:
        return (self._survey.slope[j] + self._survey.curvature[j] * change) * change

    @scalar_kernel
    def push(self, i: int, gains: Array2) -> float:
        """The most by which another variable, at its size, changes a state in one stage or a constraint."""
        push, own = 0.0, i if i < self._survey.nx else -1
        for j in range(self.sizes.size):
            push = max(push, gains[i, j] * self.sizes[j] if j != own else 0.0)
        return push

    def memory(self, i: int) -> float:
        """Over how many stages a state adds up what drives it: N for an integrator, and 1 for a delay."""
        return max(1.0, min(float(self._survey.horizon), 1.0 / abs(1.0 - self._survey.gains[i, i])))
