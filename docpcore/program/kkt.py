"""The one test of success: the first-order conditions, in units that follow the cost's scale.

docs/results.md gives the definitions and their reasons.
"""

import numpy as np

from ..data.arrays import Array
from ..data.point import Duals, Point
from ..data.status import Residuals
from . import kkt_loops as loops
from .program import Program

_LARGE = 1e3


class KKTCheck:
    def __init__(self, program: Program) -> None:
        self._program = program
        layout = program.layout
        self._terms = np.zeros(layout.n_variables)
        # For each state and control: its stated size, its size now, its unit, and that of its defects.
        self._columns = np.zeros((4, layout.nz))
        self._stated_sizes, self._sizes, self._units, _ = self._columns
        self._whole, self._curvatures = np.ones((2, layout.nz))
        self._work = np.zeros((2, max(layout.nz, layout.nc, layout.nc_final)))
        self._probe: Point | None = None
        self._primal, self._dual = loops.primal_residuals.run, loops.dual_residuals.run
        self.reset()

    def reset(self) -> None:
        self._curvature_unit = np.inf  # from the last probe
        self.cost_scale = 1.0  # the unit of the last dual residuals
        self._terms.fill(0.0)
        model = self._program.model
        loops.stated_sizes.run(model.guess, model.lower, model.upper, self._stated_sizes)

    def measure(self, point: Point, duals: Duals, tolerance: float) -> Residuals:
        """The residuals of a differentiated point."""
        program, layout, a, c = self._program, point.layout, point.dynamics, point.jacobian
        feasibility, violation, slope, sized_slope = self._primal(
            point.values, point.gradient, program.lower, program.upper, a.stages, a.entries,
            c.stages, c.final, c.entries, layout.nx, layout.nc, self._columns, self._work,
        )  # fmt: skip
        unit = sized_slope if sized_slope < 1.0 else max(1.0, 1e-4 * sized_slope)
        shares = self._whole
        stationarity, complementarity = self._dual_residuals(point, duals, shares, slope, sized_slope, unit or 1e-300)

        # Where the cost's slope vanishes with the residual, its curvature gives the unit.
        probed = slope == 0 or (
            feasibility <= tolerance < (error := max(stationarity, complementarity))
            and error * unit <= min(1e-4 * max(1.0, slope), 10 * tolerance * self._curvature_unit)
        )
        if probed:
            curvature = self._curvature(point)
            unit = self._curvature_unit = max(min(curvature, max(1.0, 1e-6 * curvature)), unit) or 1.0
            stationarity, complementarity = self._dual_residuals(point, duals, shares, slope, sized_slope, unit)

        # Along a very large variable every slope is small. Only its rounding, times the curvature, is an excuse.
        if max(feasibility, stationarity, complementarity) <= tolerance and max(self._sizes.tolist()) > _LARGE:
            if not probed:
                self._curvature(point)
            shares = np.clip(1e-6 * self._curvatures / unit, _LARGE / np.maximum(self._sizes, _LARGE), 1.0)
            stationarity, complementarity = self._dual_residuals(point, duals, shares, slope, sized_slope, unit)
        self.cost_scale = unit
        return Residuals(feasibility, stationarity, complementarity, violation)

    def _dual_residuals(self, point: Point, duals: Duals, shares: Array, *units: float) -> tuple[float, float]:
        program, terms = self._program, self._terms
        point.dynamics.add_transposed_product(duals.dynamics, terms)
        if point.layout.n_constraints:
            point.jacobian.add_transposed_product(duals.constraints, terms)
        return self._dual(
            point.rows,
            point.gradient,
            terms,
            duals.costates,
            duals.rows,
            program.lower,
            program.upper,
            self._units,
            shares,
            *units,
        )

    def _curvature(self, point: Point) -> float:
        program = self._program
        probe = self._probe = self._probe or program.new_point()
        loops.place_probe.run(point.y, program.lower, program.upper, self._units, probe.y)
        program.differentiate(probe)
        return loops.curvatures.run(
            point.gradient, probe.gradient, program.lower, program.upper, self._columns, self._curvatures
        )
