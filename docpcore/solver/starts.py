"""Other points to start from than the guess. All are in the user's units."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.loops import Array2, CoreLoop
from ..data.point import Point
from ..program.kkt import Sizes
from ..program.probe import PROBE_STEP, place_probe
from ..program.program import Program


class StartConstants(NamedTuple):
    inside: float = 1e-3  # of a variable's size, off a bound at which a function is undefined
    straight: float = 1e-9  # a state guess that bends by less than this share of its size says nothing of the path
    # A simulation may cost this many times more than a step of every variable's size would add. Beyond, it ran away.
    costlier: float = 0.1
    nearer: float = 1e-2  # of the guess's squared violation: a simulation must be clearly better to displace it
    nudge: float = 0.05  # of each variable's size: enough to break a symmetry, and too little to leave a valley
    leap: float = 2.0  # the same, to leave one
    guard: float = 1e-3  # of each variable's size: wider than the branch that guards a singular formula
    jump: float = 0.75  # a slope at one step is more than this share of that at two, if it jumps; a half, if smooth
    noise: float = 1e-6  # a slope that changes by less than this share is constant


C = StartConstants()


class Starts:
    def __init__(self, program: Program, probe: Point) -> None:
        self._program, self._probe = program, probe

    def leave_bounds(self, point: Point) -> bool:
        """A bound often marks the edge of a function's domain, as for √u: move just inside, if that helps."""
        program, y = self._program, point.y
        guess, lower, upper = y.copy(), program.lower[: y.size], program.upper[: y.size]
        margin = C.inside * np.minimum(upper - lower, np.resize(program.model.sizes, y.size))
        np.clip(y, lower + margin, upper - margin, out=y)
        if program.explore(point):
            return True
        y[:] = guess
        return False

    def simulated(self, y: Array) -> Array | None:
        """The states that the controls of y lead to, each kept within its bounds."""
        self._probe.y[:] = y
        with suppress(Exception):  # as in `Program.explore`
            self._program.simulate(self._probe, clipped=True)
            return self._probe.y.copy() if self._program.evaluate(self._probe) else None
        return None

    def better_simulation(self, y: Array, sizes: Sizes) -> Array | None:
        """The simulation, if the guess of the states is a straight line that is further from feasible."""
        program, probe, scales = self._program, self._probe, sizes.scales
        states = program.layout.states(y)
        if (np.abs(np.diff(states[1:-1], 2, axis=0)) > C.straight * scales.variables[: states.shape[1]]).any():
            return None
        probe.y[:] = y
        program.evaluate(probe)
        cost, violation = probe.cost, self._violation(sizes)
        if not violation or (simulated := self.simulated(y)) is None:
            return None
        tame = probe.cost - cost <= C.costlier * scales.cost * program.layout.horizon
        return simulated if tame and self._violation(sizes) < C.nearer * violation else None

    def _violation(self, sizes: Sizes) -> float:
        """The sum of the squares, at the probe."""
        program, probe, layout, scales = self._program, self._probe, self._program.layout, sizes.scales
        total = np.sum((probe.defects.reshape(-1, layout.nx) / scales.variables[: layout.nx]) ** 2)
        if layout.n_constraints:
            excess = probe.rows - np.clip(probe.rows, program.lower, program.upper)
            total += np.sum((layout.stage_constraints(excess) / scales.rows[: layout.nc]) ** 2)
            total += np.sum((layout.final_constraints(excess) / scales.rows[layout.nc :]) ** 2)
        return float(total)

    def nudged(self, y: Array, sizes: Sizes, *, far: bool = False) -> Array:
        moved, share = np.empty_like(y), C.leap if far else C.nudge
        place_probe.run(y, self._program.lower, self._program.upper, share * sizes.scales.variables, moved)
        return moved

    def stretched(self, first: Array, last: Array, factor: float) -> Array | None:
        """The first start, with each free constant that could be a duration made longer."""
        program, probe, layout = self._program, self._probe, self._program.layout
        probe.y[:] = first
        program.explore(probe)
        pattern, slopes = probe.dynamics.sparsity.stage, probe.dynamics.stages
        moving = pattern.rows[(np.abs(slopes - (pattern.rows == pattern.columns)) > C.noise).any(axis=0)]
        constant = (program.lower < program.upper)[: layout.nx] & (program.lower[: layout.nx] >= 0.0)
        constant[moving] = False
        y = first.copy()
        layout.states(y)[:, constant] = factor * np.maximum(first, last)[: layout.nx][constant]
        program.model.project(y)
        return None if np.array_equal(y, first) else y

    def is_linear(self, y: Array, other: Array) -> bool:
        """Whether the dynamics and constraints have the same slopes at y, beside it, and at `other`."""
        program, probe, n = self._program, self._probe, y.size
        near, slopes = np.empty(n), []
        place_probe.run(y, program.lower, program.upper, C.nudge * program.model.sizes, near)
        for probe.y[:] in (y, near, other):
            program.explore(probe)
            slopes.append(probe.derivatives[n:].copy())
        return bool(np.allclose(slopes[1:], slopes[0], rtol=C.noise, atol=0.0))

    def hides_slope(self, point: Point, program: Program, sizes: Sizes) -> bool:
        """Whether a slope of the dynamics is zero at every stage of `program`'s point, and jumps beside it."""
        if not _has_idle_entry.run(point.dynamics.stages):
            return False
        idle, slopes = ~point.dynamics.stages.any(axis=0), []
        steps = C.guard * sizes.scales.variables / program.scales.variables
        for count in (1, 2):
            place_probe.run(point.y, program.lower, program.upper, count * steps, self._probe.y)
            program.explore(self._probe)
            slopes.append(np.abs(self._probe.dynamics.stages).mean(axis=0)[idle])
        return bool((slopes[0] > np.maximum(C.jump * slopes[1], C.noise * PROBE_STEP)).any())


@CoreLoop
def _has_idle_entry(stages: Array2) -> bool:
    for e in range(stages.shape[1]):
        k = 0
        while k < stages.shape[0] and stages[k, e] == 0.0:
            k += 1
        if k == stages.shape[0]:
            return True
    return False
