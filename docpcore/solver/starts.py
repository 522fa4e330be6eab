"""Other points to start from than the guess. All are in the user's units."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import rare_kernel, routine, scalar_kernel
from ..data.native.shared import Shared
from ..data.point import Point
from ..data.stage_matrix import StageMatrix
from ..program.probe import PROBE_STEP, place_probe
from ..program.program import Program
from ..program.scales import Sizes, are_equal


class StartConstants(NamedTuple):
    inside: float = 1e-3  # of a variable's size, off a bound at which a function is undefined
    straight: float = 1e-9  # a state guess that bends by less than this share of its size says nothing of the path
    # A simulation may cost this many times more than a step of every variable's size would add. Beyond, it ran away.
    costlier: float = 0.1
    nearer: float = 1e-2  # of the guess's squared violation: a simulation must be clearly better to displace it
    far: float = 0.5  # of its size: a state that is this far from its prediction has jumped, as a wrapped angle does
    nudge: float = 0.05  # of each variable's size: enough to break a symmetry, and too little to leave a valley
    leap: float = 2.0  # the same, to leave one
    guard: float = 1e-3  # of each variable's size: wider than the branch that guards a singular formula
    jump: float = 0.75  # a slope at one step is more than this share of that at two, if it jumps; a half, if smooth
    noise: float = 1e-6  # a slope that changes by less than this share is constant


C = StartConstants()


class Starts(Shared):
    """A method that finds a start leaves it in `found`."""

    found: Array
    _program: Program
    _probe: Point
    _sizes: Array  # the model's
    _steps: Array
    _slopes: Array

    def __init__(self, program: Program, probe: Point) -> None:
        self._program, self._probe, self._sizes = program, probe, program.model.sizes
        self.found, self._steps = np.zeros(probe.y.size), np.zeros(program.layout.nz)
        self._slopes = np.zeros(probe.derivatives.size - probe.y.size)

    def leave_bounds(self, point: Point) -> bool:
        """A bound often marks the edge of a function's domain, as for √u: move just inside, if that helps."""
        y, lower, upper, guess = point.y, self._program.lower, self._program.upper, self._probe.y
        guess[:] = y
        for i in range(y.size):
            margin = C.inside * min(upper[i] - lower[i], self._sizes[i % self._sizes.size])
            y[i] = min(max(y[i], lower[i] + margin), upper[i] - margin)
        if self._program.explore(point):
            return True
        y[:] = guess
        return False

    def simulate(self, y: Array) -> bool:
        """The states that the controls of y lead to, each kept within its bounds."""
        self._probe.y[:] = y
        finite = self._program._simulate_within_bounds(self._probe)
        self.found[:] = self._probe.y
        return finite

    @rare_kernel
    def find_better_simulation(self, y: Array, sizes: Sizes) -> bool:
        """The simulation, if the guess of the states is a straight line that is further from feasible."""
        scales, layout, nz = sizes.scales, self._program.layout, self._program.layout.nz
        for j in range(layout.nx):
            for i in range(2 * nz + j, (layout.horizon - 1) * nz, nz):
                if abs((y[i + nz] - y[i]) - (y[i] - y[i - nz])) > C.straight * scales.variables[j]:
                    return False
        return self._simulation_is_better(y, sizes)

    def follow_jump(self, y: Array, predicted: Array, sizes: Sizes) -> None:
        """If x⁰ is far from where an earlier plan y led, simulate that plan's controls from it, if that is better."""
        jumped = False
        for j in range(predicted.size):
            jumped |= abs(y[j] - predicted[j]) > C.far * max(sizes.first[j], sizes.scales.variables[j])
        if jumped and self._simulation_is_better(y, sizes):
            y[:] = self.found

    @scalar_kernel
    def _simulation_is_better(self, y: Array, sizes: Sizes) -> bool:
        probe, scales, layout = self._probe, sizes.scales, self._program.layout
        probe.y[:] = y
        self._program.evaluate(probe)
        cost, violation = probe.cost, self._violation(sizes)
        if not (violation and self.simulate(y)):
            return False
        tame = probe.cost - cost <= C.costlier * scales.cost * layout.horizon
        return tame and self._violation(sizes) < C.nearer * violation

    def _violation(self, sizes: Sizes) -> float:
        """The sum of the squares, at the probe."""
        program, values, units, total = self._program, self._probe.values, sizes.scales.quantities, 0.0
        layout, lower, upper = program.layout, program.lower, program.upper
        for j in range(layout.nx):
            for i in range(layout.n_rows + j, values.size, layout.nx):
                total += (values[i] / units[j]) ** 2
        for i in range(layout.n_variables, layout.n_rows):
            total += (max(lower[i] - values[i], values[i] - upper[i], 0.0) / units[layout.column(i)]) ** 2
        return total

    def nudge(self, y: Array, sizes: Sizes, *, far: bool) -> None:
        program = self._program
        place_probe(y, program.lower, program.upper, sizes.scales.variables, C.leap if far else C.nudge, self.found)

    def mirror(self, y: Array) -> None:
        """Move `found` to the other side of y."""
        for i in range(y.size):
            self.found[i] = min(max(2 * y[i] - self.found[i], self._program.lower[i]), self._program.upper[i])

    def stretch(self, first: Array, last: Array, factor: float) -> bool:
        """The first start, with each free constant that could be a duration made longer."""
        lower, upper, y, layout = self._program.lower, self._program.upper, self.found, self._program.layout
        self._probe.y[:], y[:] = first, first
        self._program.explore(self._probe)
        for j in range(layout.nx):
            if 0.0 <= lower[j] < upper[j] and self._is_constant(j):
                for i in range(j, y.size, layout.nz):
                    y[i] = min(max(factor * max(first[j], last[j]), lower[i]), upper[i])
        return not are_equal(y, first)

    def _is_constant(self, state: int) -> bool:
        slopes = self._probe.dynamics
        for e in range(slopes.stage_size):
            for i in range(e, slopes.distinct.size if slopes.entries[0, e] == state else 0, slopes.stage_size):
                if abs(slopes.data[i] - (slopes.entries[1, e] == state)) > C.noise:
                    return False
        return True

    def is_linear(self, y: Array, other: Array) -> bool:
        """Whether the dynamics and constraints have the same slopes at y, beside it, and at `other`."""
        program, probe, slopes, same = self._program, self._probe, self._probe.derivatives[y.size :], True
        place_probe(y, program.lower, program.upper, self._sizes, C.nudge, self.found)
        probe.y[:] = y
        program.explore(probe)
        self._slopes[:] = slopes
        for place in (self.found, other):
            probe.y[:] = place
            program.explore(probe)
            for i in range(slopes.size):
                same &= abs(slopes[i] - self._slopes[i]) <= C.noise * abs(self._slopes[i])
        return same

    @scalar_kernel
    def hides_slope(self, point: Point, program: Program, sizes: Sizes) -> bool:
        """Whether a slope of the dynamics is zero at every stage of `program`'s point, and jumps beside it.

        So does any slope beside it of a control that has none at the point, as u·|u| at 0.
        """
        count, idle, jumps = point.dynamics.stage_size, False, False
        for e in range(count):
            idle |= _is_idle(point.dynamics, e)
        for j in range(self._steps.size):
            self._steps[j] = C.guard * sizes.scales.variables[j] / program.scales.variables[j]
        for steps in range(1, 3 if idle else 0):
            place_probe(point.y, program.lower, program.upper, self._steps, steps, self._probe.y)
            program.explore(self._probe)
            for e in range(count):
                mean, slopes = 0.0, self._probe.dynamics
                for i in range(e, slopes.data.size if _is_idle(point.dynamics, e) else 0, count):
                    mean += abs(slopes.data[i]) / slopes.horizon
                jumps |= steps == 2 and self._slopes[e] > max(C.jump * mean, C.noise * PROBE_STEP)
                jumps |= mean > 0.0 and _is_unused(point.dynamics, slopes.entries[1, e], program.layout.nx)
                self._slopes[e] = mean
        return jumps


@routine
def _is_unused(matrix: StageMatrix, variable: int, nx: int) -> bool:
    unused = variable >= nx
    for e in range(matrix.stage_size):
        unused &= matrix.entries[1, e] != variable or _is_idle(matrix, e)
    return unused


@routine
def _is_idle(matrix: StageMatrix, entry: int) -> bool:
    i = entry
    while i < matrix.data.size and matrix.data[i] == 0.0:
        i += matrix.stage_size
    return i >= matrix.data.size
