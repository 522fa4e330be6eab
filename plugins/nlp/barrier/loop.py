"""The barrier method's iteration."""

import math
from functools import cached_property
from typing import Any

from docpcore import Status
from docpcore.plugin import Pipeline, Point, Program, Run
from docpnative.vectors import largest

from ..row_scales import write_row_scales
from .filter_search import FilterSearch
from .newton import CorrectedNewton
from .parameter import BarrierParameter
from .restoration import Restoration
from .start import move_inside, start_cold, start_warm

_MOST_FORCED = 8  # unjudged steps without a new least error
_MOST_IDLE = 20  # steps that do not halve the least error
_FIRST_PATIENCE = 25
_SHORT, _MOST_SHORT = 1e-2, 10  # so many short steps in a row call for restoration


class InteriorPoint:
    def __init__(self, options: Any, program: Program, point: Point, pipeline: Pipeline) -> None:
        self._options, self._program, self._point, self._matrix = options, program, point, pipeline.matrix
        self._hessian = pipeline.hessian.make_approximation(program, convex=False)
        self._newton = newton = CorrectedNewton(point, self._hessian.matrix, pipeline.matrix)
        self._parameter = BarrierParameter(newton, options.mu_strategy == "adaptive")
        self._search = FilterSearch(program, point, newton, options.max_corrections)
        self._restart, self._full, self._short = True, False, 0

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(self._program, self._point, self._matrix)

    def prepare(self) -> None:
        _ = self._restoration

    def solve(self, run: Run) -> Status:
        if (status := run.report()) is not None:
            return status
        self._newton.set_limits(self._program.lower, self._program.upper)
        if not self._start(run, self._options.bound_push, warm=run.warm):
            return Status.INVALID_NUMBER
        least_error, forced, idle, patience = math.inf, 0, 0, _MOST_IDLE
        self._target, self._patience = math.inf, _FIRST_PATIENCE  # of the restoration phase
        feasibility = math.inf
        while status is None:
            alpha, note = self._step(run)
            # Equalities that contradict give full steps that change nothing.
            before, feasibility = feasibility, run.residuals.feasibility
            stuck = abs(feasibility - before) < 1e-4 * feasibility
            self._short = self._short + 1 if alpha < _SHORT or stuck else 0
            if (alpha == 0.0 or self._short > _MOST_SHORT) and run.residuals.feasibility > run.tolerance:
                status = self._restore(run)
                continue
            idle = 0 if (error := run.residuals.error) < 0.5 * least_error else idle + 1
            if error < least_error:
                least_error, forced = error, 0
            forced += note == "forced" or alpha < 1e-10
            if alpha == 0.0 or forced > _MOST_FORCED:
                return Status.STALLED
            status = run.report(step=alpha, note=note)
            if status is None and idle >= patience and self._newton.no_interior and least_error < 1e-3:
                # Without an interior the multipliers may have grown until rounding hides stationarity.
                run.duals.data.fill(0.0)
                least_error, idle, patience = math.inf, 0, 2 * patience
                status = None if self._start(run, self._options.bound_push, warm=True) else Status.INVALID_NUMBER
        return status

    def _step(self, run: Run) -> tuple[float, str]:
        newton, parameter, search, point = self._newton, self._parameter, self._search, run.point
        self._hessian.update(point, run.duals, restart=self._restart)
        self._restart = False
        newton.adapt(run, parameter.mu, self._full)
        least_mu = 0.05 * run.tolerance * min(run.cost_scale, newton.unit)
        if parameter.update(newton.measure(run), least_mu):
            search.forget()
        if not newton.factor(parameter.mu):
            return 0.0, ""
        direction = parameter.direction()
        nearness = run.residuals.error if parameter.free else parameter.mu / newton.unit
        tau = 1.0 - max(min(nearness, 0.01), 1e-8)  # of the way to the boundary
        search.noise = 10 * least_mu
        alpha = search.search(run, direction, parameter.mu, tau, backtrack=not parameter.corrected)
        if alpha == 0.0 and (parameter.corrected or newton.accuracy == math.inf):
            direction = newton.direction(parameter.mu, accuracy=newton.REFINED)
            alpha = search.search(run, direction, parameter.mu, tau, backtrack=True)
        self._full = alpha > 0.9
        if alpha == 0.0 and run.residuals.feasibility <= max(100 * run.tolerance, 1e-6):
            search.forget()
            return search.force(run, direction, tau), "forced"
        return alpha, "regularised" if newton.system.primal_regularization else ""

    def _start(self, run: Run, push: float, *, warm: bool) -> bool:
        newton, program, point = self._newton, self._program, run.point
        if warm:
            newton.reset(max(largest(point.gradient), run.cost_scale))
            if (mu := start_warm(newton, program, run, push)) is None:
                return False
        else:
            run.duals.data.fill(0.0)
            if not move_inside(program, point, push):
                return False
            newton.reset(self._unit(run))
            mu = self._options.mu_init * newton.unit
            start_cold(newton, run, self._options.bound_push, mu, newton.unit)
        write_row_scales(point, self._search.scales, 100.0)
        newton.scale_rows()
        self._search.reset()
        self._parameter.reset(mu)
        self._restart, self._full, self._short = True, False, 0
        return True

    def _unit(self, run: Run) -> float:
        """The size of the cost's gradient; its curvature stands in where the guess all but minimises it."""
        slope = largest(run.point.gradient)
        if slope < 1e-3:
            self._hessian.update(run.point, run.duals, restart=True)
            slope = max(slope, min(1.0, 0.1 * largest(self._hessian.matrix.data)))
        return slope or 1.0

    def _restore(self, run: Run) -> Status | None:
        """Each restoration ends nearer to feasibility than all before it, or is more patient: they cannot cycle.

        One that crawls hands back early, since the cost may lead out of a valley that the violation cannot.
        """
        target = 0.1 * min(self._target, run.residuals.violation)
        status = self._restoration.solve(run, max(target, 0.1 * run.tolerance), self._patience)
        if run.residuals.violation <= target:
            self._target = target
        else:
            self._patience *= 2
        if status is None and not self._start(run, min(self._options.bound_push, target), warm=False):
            return Status.INVALID_NUMBER
        return status
