"""The barrier method's iteration."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from docpcore import Status
from docpcore.plugin import Inertia, Pipeline, Point, Program, Run

from ...interior import kernels
from ...interior.kernels import LIMIT, SIGN, W, Z
from ...native.vectors import largest
from .filter_search import FilterSearch
from .newton import CorrectedNewton
from .parameter import BarrierParameter, T
from .start import match_bounds, move_inside, write_row_scales

if TYPE_CHECKING:
    from . import Barrier
    from .restoration import Restoration

_MOST_FORCED = 8  # unjudged steps without a new least error
_MOST_SHORT = 10  # short steps in a row at infeasible points, before restoration


class InteriorPoint:
    def __init__(self, options: "Barrier", program: Program, point: Point, pipeline: Pipeline) -> None:
        self._options, self._program, self._point, self._matrix = options, program, point, pipeline.matrix
        self._hessian = pipeline.hessian.make_approximation(program, convex=False)
        self._newton = newton = CorrectedNewton(point, self._hessian.matrix, pipeline.matrix)
        self._parameter = BarrierParameter(newton, options.mu_strategy == "adaptive")
        self._search = FilterSearch(program, point, newton, options.max_corrections)

    @cached_property
    def _restoration(self) -> "Restoration":
        from .restoration import Restoration

        return Restoration(self._program, self._point, self._matrix)

    def solve(self, run: Run) -> Status:
        program, status = self._program, run.report()
        if status is not None:
            return status
        # A constraint that touches its limit wherever the rest is met would leave no interior.
        self._newton.set_limits(program.lower, program.upper, min(0.01 * run.tolerance, 1e-9))
        if not (self._start_warm(run) if run.warm else self._start_cold(run, self._options.bound_push)):
            return Status.INVALID_NUMBER
        least_error, forced, self._target = math.inf, 0, math.inf
        while status is None:
            if not self._hessian.update(run.point, run.duals, restart=self._restart):
                return Status.INVALID_NUMBER
            self._restart = False
            alpha, note = self._step(run)
            feasible = run.residuals.feasibility <= run.tolerance
            self._short = self._short + 1 if alpha < T.get("tiny", 1e-2) else 0
            if (alpha == 0.0 or self._short > T.get("nshort", _MOST_SHORT)) and not feasible:
                status = self._restore(run)
                continue
            least_error, forced = (run.residuals.error, 0) if run.residuals.error < least_error else (least_error, forced)
            forced += note == "forced" or alpha < 1e-10
            if alpha == 0.0 or forced > _MOST_FORCED:
                return Status.STALLED
            status = run.report(step=alpha, note=note)
        return status

    def _step(self, run: Run) -> tuple[float, str]:
        newton, parameter, search, point = self._newton, self._parameter, self._search, run.point
        errors = newton.linearize(point.values, point.gradient, run.duals)
        if parameter.update(errors, 0.05 * run.tolerance * min(run.cost_scale, newton.unit)):
            search.forget()
        # An unrefined step is good enough until a full one fails to halve a small error.
        error = run.residuals.error
        if self._full and 0.5 * self._last_error < error < 1e-4:
            newton.accuracy = 1e-13
        self._last_error = error
        if not newton.factor(parameter.mu, self._damping):
            return 0.0, ""
        direction = parameter.direction()
        tau = max(0.99, 1.0 - min(error, 1.0), 0.0) if parameter.free else max(0.99, 1.0 - parameter.mu / newton.unit)
        tau = min(tau, 1.0 - 1e-8)
        alpha = search.search(run, direction, parameter.mu, tau, backtrack=not parameter.corrected)
        if alpha == 0.0 and (parameter.corrected or newton.accuracy == np.inf):
            newton.accuracy = newton.accuracy if parameter.corrected else 1e-13
            direction = newton.direction(parameter.mu, accuracy=1e-13)
            alpha = search.search(run, direction, parameter.mu, tau, backtrack=True)
        self._full = alpha > 0.9
        if alpha == 0.0 and run.residuals.feasibility <= max(100 * run.tolerance, 1e-6):
            search.forget()
            return search.force(run, direction, tau), "forced"
        if T.get("damp", 0):
            if search.cut and alpha < 0.2 * min(1.0, direction.primal_limit):
                self._damping = max(T["damp"] * newton.system.primal_regularization, 1e-4 * newton.unit)
            elif not search.cut:
                self._damping = self._damping / 5 if self._damping > 1e-7 * newton.unit else 0.0
        return alpha, f"μ {parameter.mu:.0e}" + ("" if parameter.free else " held") + f" d {newton.system.primal_regularization:.0e}" + " cut"*search.cut

    def _begin(self, mu: float) -> bool:
        write_row_scales(self._point, self._search.scales)
        self._search.reset()
        self._parameter.reset(mu)
        self._restart, self._full, self._short, self._damping, self._last_error = True, False, 0, 0.0, math.inf
        return True

    def _unit(self, run: Run) -> float:
        """The size of the cost's gradient; its curvature stands in where the guess all but minimises it."""
        slope = largest(run.point.gradient)
        if slope < 1e-3 and self._hessian.update(run.point, run.duals, restart=True):
            slope = max(slope, min(1.0, 0.1 * largest(self._hessian.matrix.data)))
        return slope or 1.0

    def _start_cold(self, run: Run, push: float) -> bool:
        newton, point, duals = self._newton, run.point, run.duals
        duals.data.fill(0.0)
        if not move_inside(self._program, point, push):
            return False
        newton.reset(self._unit(run))
        mu = T.get("mu0", self._options.mu_init) * newton.unit
        _cold_slacks(newton.table, newton.index, newton.bound_count, point.rows, self._options.bound_push, mu, T.get("z0", 1.0) * newton.unit)
        newton.write_multipliers(duals)
        if T.get("ls", 1):
            self._estimate_multipliers(run)
        return self._begin(mu)

    def _estimate_multipliers(self, run: Run) -> None:
        """Least squares for the equalities' multipliers; dropped if they come out huge."""
        newton, system = self._newton, self._newton.system
        newton.linearize(run.point.values, run.point.gradient, run.duals)
        system.hessian.data.fill(0.0)
        system.weights.fill(0.0)
        system.primal_regularization, system.dual_regularization = newton.unit, 0.0
        newton.base[newton.step.size :] = 0.0
        if newton.factorization.factor() in (Inertia.CORRECT, Inertia.UNKNOWN):
            newton.factorization.solve(newton.base, newton.solution, np.inf)
            if largest(newton.solution[newton.step.size :]) <= 1e3 * newton.unit:
                _, run.duals.dynamics[:], run.duals.rows[system.equalities] = system.split(newton.solution)

    def _start_warm(self, run: Run) -> bool:
        """Centre the guess at a μ that matches its KKT error."""
        newton, point, program = self._newton, run.point, self._program
        newton.reset(max(largest(point.gradient), run.cost_scale))
        share = min(max(T.get("warm", 1e-2) * run.residuals.error, 0.05 * run.tolerance), 1e-3)
        mu = share * run.cost_scale
        newton.center(point.rows, run.duals, mu, min(math.sqrt(share), self._options.bound_push))
        table, bounds = newton.table, newton.bound_count
        moved = match_bounds(table[LIMIT], table[SIGN], table[W], newton.index[:bounds], program.lower, program.upper, point.y)
        if moved and not program.differentiate(point):
            return False
        return self._begin(mu)

    def _restore(self, run: Run) -> Status | None:
        """Each restoration must end nearer to feasibility than all before it, so they cannot cycle."""
        self._target = T.get("resto", 0.1) * min(self._target, run.residuals.violation)
        status = self._restoration.solve(run, max(self._target, 0.1 * run.tolerance))
        if status is None and not self._start_cold(run, min(self._options.bound_push, self._target)):
            return Status.INVALID_NUMBER
        return status


from ...native.jit import kernel
@kernel
def _cold_slacks(table, index, bounds, rows, push, mu, z0):
    for i in range(index.size):
        room, limit = table[SIGN, i] * (rows[index[i]] - table[LIMIT, i]), abs(table[LIMIT, i])
        table[W, i] = max(room, 1e-15 * limit + 1e-300) if i < bounds else max(abs(room), push * max(1.0, limit))
        table[Z, i] = min(z0, 100 * mu / table[W, i]) if z0 > 0 else mu / table[W, i]
        table[kernels.DW, i] = table[kernels.DZ, i] = 0.0
