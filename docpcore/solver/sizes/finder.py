"""Read the evidence and apply the rules, in rounds: each probes the model at the sizes that the last one found."""

import numpy as np

from ...data.arrays import Array
from ...data.native.arrays import Array2, Array3
from ...data.native.marks import rare_kernel, scalar_kernel
from ...data.native.shared import Shared
from ...data.point import Point
from ...program.kkt import KKTCheck
from ...program.probe import PROBE_STEP, place_probe
from ...program.program import Program
from ...program.scales import Sizes
from .evidence import read_cost, read_rows, read_slopes, read_variables
from .rules import calm_swings, find_unmet_ways, infer, take_values
from .tables import (
    COLUMN_ROWS,
    COUNTED,
    CURVATURE,
    EARLIER,
    EFFECT_TABLES,
    EFFECTS,
    FARTHEST,
    GIVEN,
    LEVEL,
    LEVEL_ROWS,
    MEASURED,
    PUSHES,
    RANGE,
    SIZE,
    SLOPE,
    TRIED,
    UNMET,
    VALUE,
    C,
)


class SizeFinder(Shared):
    """`find` leaves the sizes in `found`."""

    found: Sizes
    _program: Program
    _probe: Point
    _steps: Array  # the model's sizes, for a back end that takes differences
    _stated: Array
    _least: Array
    _columns: Array2
    _effects: Array3  # a row for each state, stage constraint and final constraint: the slopes of its function
    _levels: Array2

    def __init__(self, program: Program, probe: Point) -> None:
        self._program, self._probe, self._steps, layout = program, probe, program.model.sizes, program.layout
        problem, height = program.model.problem, layout.nx + layout.nc + layout.nc_final
        self._columns, self._effects = np.zeros((COLUMN_ROWS, layout.nz)), np.zeros((EFFECT_TABLES, height, layout.nz))
        self._levels = np.zeros((LEVEL_ROWS, height))
        self._stated = np.append(np.nan_to_num(np.abs(problem._x0)), np.zeros(layout.nu))
        self._columns[GIVEN], self._least, self.found = (
            np.nan_to_num(problem._scales),
            np.zeros(layout.nz),
            Sizes(layout),
        )

    @rare_kernel
    def suggest_steps(self, y: Array) -> None:
        """Give a back end that takes differences the sizes that need no derivatives."""
        columns, program = self._columns, self._program
        read_variables(y, program.lower, program.upper, program.layout.nx, columns)
        for j in range(self._steps.size):
            self._steps[j] = columns[GIVEN, j] or columns[VALUE, j] or min(columns[RANGE, j], 1.0)

    @rare_kernel
    def resize(self, point: Point, check: KKTCheck) -> None:
        self.find(point, check.sizes, False)
        check.use(self.found)

    @scalar_kernel
    def find(self, point: Point, before: Sizes, fresh: bool) -> None:
        """At a differentiated point in the user's units. Unless `fresh`, `before` are those of earlier in the solve."""
        program, columns, probe, layout, least = self._program, self._columns, self._probe, point.layout, self._least
        read_variables(point.y, program.lower, program.upper, layout.nx, columns)
        read_rows(point.values, program.lower, program.upper, layout, columns, self._levels)
        for j in range(layout.nz):
            least[j] = C.least_share * (self._stated[j] if fresh else before.first[j])
        columns[FARTHEST] = 0.0
        self._infer(point, point, 1.0)
        step = PROBE_STEP
        columns[EARLIER] = columns[TRIED] = columns[SIZE]
        for _ in range(C.rounds):
            calm_swings(columns)
            place_probe(point.y, program.lower, program.upper, columns[SIZE], step, probe.y)
            if not program.explore(probe):
                step *= PROBE_STEP
            elif self._infer(point, probe, step):
                break
        found, sizes, cost = self.found, columns[SIZE], 0.0
        for j in range(layout.nz):
            cost = max(cost, (columns[SLOPE, j] + columns[CURVATURE, j] * sizes[j]) * sizes[j] / layout.horizon)
            # A size that the user gave stays, and one that is at its floor cannot shrink.
            found.low[j] = C.shrunk * sizes[j] if columns[VALUE, j] == sizes[j] > least[j] else 0.0
            found.high[j] = np.inf if columns[GIVEN, j] else C.outgrown * max(sizes[j], columns[VALUE, j])
        found.scales.data[0], found.scales.rows[:] = (
            cost if 0.0 < cost < np.inf else 1.0,
            self._levels[LEVEL, layout.nx :],
        )
        found.scales.variables[:], self._steps[:], found.first[:] = sizes, sizes, sizes if fresh else before.first

    def _infer(self, point: Point, probe: Point, step: float) -> bool:
        """True if no size has changed much."""
        columns, effects, layout, settled = self._columns, self._effects, point.layout, True
        effects.fill(0.0)
        read_slopes(point.y, point.dynamics, probe.dynamics, step, 0, 0, effects, columns)
        read_slopes(point.y, point.jacobian, probe.jacobian, step, layout.nx, layout.nx + layout.nc, effects, columns)
        read_cost(point.y, probe.y, point.gradient, probe.gradient, columns)
        columns[TRIED], columns[COUNTED] = columns[SIZE], columns[MEASURED]
        self._infer_from_counted(abs(point.cost))
        if find_unmet_ways(
            effects[EFFECTS], self._levels, layout.nx, layout.horizon, abs(point.cost), self._least, columns
        ):
            # See what sizes those ways alone call for. A value that is noise beside these is a zero.
            columns[COUNTED] = columns[UNMET]
            self._infer_from_counted(abs(point.cost))
            for j in range(layout.nz):
                measured = columns[MEASURED, j]
                columns[COUNTED, j] = max(columns[UNMET, j], measured * (measured > C.noise * columns[SIZE, j]))
            columns[MEASURED] = columns[COUNTED]
            self._infer_from_counted(abs(point.cost))
        for j in range(layout.nz):
            settled &= columns[TRIED, j] / C.settled < columns[SIZE, j] < C.settled * columns[TRIED, j]
        return settled

    @scalar_kernel
    def _infer_from_counted(self, cost: float) -> None:
        layout = self._program.layout
        take_values(self._effects[PUSHES], layout.nx, layout.horizon, self._columns)
        infer(self._effects, self._levels, layout.nx, layout.horizon, cost, self._least, self._columns)
