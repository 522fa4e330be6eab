"""The rules of `nominal`, which docs/methods.md states in words. `_find_sizes` applies them in order."""

import math
from typing import NamedTuple

import numpy as np

from docpcore.native import Shared, rare_kernel, routine, scalar_kernel
from docpcore.plugin import Array, Point, Program, Scales

from .effects import Effects
from .survey import Survey


class NominalConstants(NamedTuple):
    near_cost: float = 10.0  # times the change that would double the cost: a larger value only shows the origin
    trusted: float = 1e-2  # a value counts as a size unless it is below this share of the size that would matter
    futile: float = 1e-3  # sizes are in doubt if they move a state by only this share of the way that it has to go;
    noise: float = 1e-4  # a value is then a zero if it is below this share of what that way calls for
    driven: float = 0.1  # of one stage's push on it: the least size of a state without one of its own
    wide: float = 1e4  # times the size that would matter: a wider range stands for "no limit"
    far_origin: float = 1e3  # times the way that a state can be driven: a larger value only shows the origin
    narrowest: float = 1e-8  # a scale's least share of the value, so that its rounding stays far below a step
    shifted: float = 2.0  # scales: a variable that is further from zero gets an offset
    looks: int = 3  # beside the point, for slopes that vanish at it
    extreme: float = 1e100  # a scale beyond this or its inverse comes from an iterate that has overflowed, and is 1


C = NominalConstants()


class NominalValues(Shared):
    _survey: Survey
    _effects: Effects
    _own: Array  # each variable's own size; 0 if it has none
    _ways: Array  # that the states have to go

    def __init__(self, program: Program) -> None:
        self._survey = survey = Survey(program)
        self._effects, (self._own, self._ways) = Effects(survey, program.layout), np.zeros((2, program.layout.nz))

    @rare_kernel
    def find_scales(self, point: Point, given: Array, lengths: Array, out: Scales) -> None:
        survey, effects, sizes, layout = self._survey, self._effects, self._effects.sizes, point.layout
        survey.read(point)
        self._find_sizes(given, lengths)
        for _ in range(C.looks):
            if not survey.look_beside(point, sizes):
                break
            self._find_sizes(given, lengths)
        cost = 0.0
        for j in range(layout.nz):
            centre, out.variables[j] = (survey.low[j] + survey.high[j]) / 2, _tamed(sizes[j])
            out.offsets[j] = centre if abs(centre) > C.shifted * sizes[j] and not given[j] else 0.0
            cost = max(cost, effects.on_cost(j, sizes[j]))
        out.set_cost(_tamed(cost / layout.horizon))
        for i in range(layout.nx, survey.level.size):
            # A constraint's scale is its largest term, or its least distance from a limit.
            size = max(effects.push(i, survey.gains), survey.near[i], C.narrowest * survey.level[i])
            afar = effects.push(i, survey.gains_nearby)
            out.rows[i - layout.nx] = _tamed(max(size, C.noise * afar) if size else afar)

    @scalar_kernel
    def _find_sizes(self, given: Array, lengths: Array) -> None:
        survey, effects, own, sizes = self._survey, self._effects, self._own, self._effects.sizes
        self._take_own_sizes(given, lengths)
        effects.fill_in(own)
        if not lengths.size and self._find_unmet_ways():
            self._drop_noise(given)
            effects.fill_in(own)
        while self._drop_faint(given):
            effects.fill_in(own)
        for j in range(own.size):
            if given[j]:
                continue
            if not (own[j] or survey.is_free[j]) and effects.push(j, survey.gains_nearby):
                # A state can be no larger than the others drive it, and hardly smaller than one stage's push.
                most = max(effects.memory(j) * effects.push(j, survey.gains_nearby), survey.value(j))
                sizes[j] = max(min(sizes[j], most), min(C.driven * effects.push(j, survey.gains), survey.width[j]))
            elif not (survey.is_free[j] or lengths.size) and effects.push(j, survey.gains_nearby):
                # A value far beyond that, and beyond the change that it needs, only shows the origin.
                moved = max(effects.memory(j) * effects.push(j, survey.gains_nearby), survey.change(j))
                sizes[j] = moved if sizes[j] > C.far_origin * moved else sizes[j]
            if j >= survey.nx and not lengths.size and survey.width[j] <= C.wide * effects.to_matter(j, False) < np.inf:
                sizes[j] = survey.width[j] / 2
            sizes[j] = max(sizes[j], C.narrowest * survey.value(j))

    def _take_own_sizes(self, given: Array, lengths: Array) -> None:
        """A variable's own size is its largest value, or the change that it needs if that is more."""
        survey, effects, own, needed = self._survey, self._effects, self._own, self._ways
        effects.cost = 0.0
        for j in range(own.size):
            needed[j] = given[j] or min(lengths[j] if lengths.size else survey.change(j), survey.width[j])
            own[j] = needed[j] if given[j] or lengths.size else min(max(survey.value(j), needed[j]), survey.width[j])
            effects.cost = max(effects.cost, effects.on_cost(j, needed[j] if survey.curvature[j] else own[j]))
        for j in range(own.size):
            if survey.curvature[j]:
                own[j] = min(own[j], max(needed[j], C.near_cost * effects.to_cost(j)))

    def _find_unmet_ways(self) -> bool:
        """Whether these sizes could not mend a constraint, reach a target, or move the state that costs most."""
        survey, effects, ways, leader, most, found = self._survey, self._effects, self._ways, -1, 0.0, False
        ways.fill(0.0)
        for i in range(survey.nx):
            reach = survey.way[i] if survey.curvature[i] else np.inf
            pull = min(reach, survey.cost / survey.slope[i], survey.width[i]) if survey.slope[i] else 0.0
            ways[i] = max(pull, survey.drift[i])
            leader, most = (i, survey.slope[i] * ways[i]) if survey.slope[i] * ways[i] > most else (leader, most)
        for i in range(survey.level.size):
            way, moved = survey.violation[i], effects.push(i, survey.gains_nearby)
            if i < survey.nx:
                way, moved = ways[i] if i == leader else survey.drift[i] * survey.has_target[i], moved * survey.horizon
                ways[i] = way if 0.0 < moved < C.futile * way else 0.0
            found |= 0.0 < moved < C.futile * way
        return found

    def _drop_noise(self, given: Array) -> None:
        """Find the sizes that those ways alone call for. A value that is far below them is a zero."""
        effects, own, ways = self._effects, self._own, self._ways
        for j in range(own.size):
            ways[j] = given[j] or ways[j]
            effects.cost = max(effects.cost, effects.on_cost(j, ways[j]))
        effects.fill_in(ways)
        for j in range(own.size):
            own[j] = max(ways[j], own[j] if own[j] > C.noise * effects.sizes[j] else 0.0)

    def _drop_faint(self, given: Array) -> bool:
        """So is a value far below the size at which it would matter, or to which the others drive it. False if none."""
        survey, effects, own, dropped = self._survey, self._effects, self._own, False
        for j in range(own.size):
            if own[j] and not given[j]:
                matters = effects.to_matter(j, True)
                driven = 0.0 if survey.is_free[j] else math.sqrt(effects.memory(j)) * effects.push(j, survey.gains)
                if own[j] < C.trusted * min(max(matters if matters < np.inf else 0.0, driven), survey.width[j]):
                    own[j], dropped = 0.0, True
        return dropped


@routine
def _tamed(scale: float) -> float:
    return scale if 1.0 / C.extreme < scale < C.extreme else 1.0
