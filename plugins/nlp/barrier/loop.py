"""The barrier method's iteration."""

import math
from typing import Final, NamedTuple

from docpcore import Status
from docpcore.native import Shared, dot, largest, scalar_kernel, step_within
from docpcore.plugin import Array, HessianApproximation, Pipeline, Point, Program, Run

from ...shared.interior.kernels import W, Z
from ..inside import move_inside
from ..safeguards import Safeguards, unfinished
from .constants import C
from .filter_search import FilterSearch
from .newton import CorrectedNewton
from .parameter import BarrierParameter
from .start import start_cold, start_warm


class BarrierSettings(NamedTuple):
    adaptive: bool
    mu_init: float
    bound_push: float
    max_corrections: int
    real_time_steps: int


class BarrierMethod(Shared):
    _settings: Final[BarrierSettings]
    _program: Program
    _hessian: HessianApproximation
    _newton: CorrectedNewton
    _parameter: BarrierParameter
    _search: FilterSearch
    _safeguards: Safeguards
    _restart: bool  # of the Hessian
    _lacks_multipliers: bool
    _idle: int
    _gain: float
    _blocked: bool  # the limits cut the last step short
    _note: str

    def __init__(self, settings: BarrierSettings, program: Program, point: Point, pipeline: Pipeline) -> None:
        self._settings, self._program = settings, program
        self._hessian = pipeline.hessian.make_approximation(program, convex=False)
        self._newton = newton = CorrectedNewton(program, point, self._hessian.matrix, pipeline.matrix)
        self._parameter = BarrierParameter(newton, settings.adaptive)
        self._search = FilterSearch(program, point, newton, settings.max_corrections)
        self._safeguards = Safeguards(program, point, pipeline.matrix, pipeline.second_order)

    @scalar_kernel
    def at_saddle(self, run: Run) -> bool:
        return not self._newton.convex and self._safeguards.at_saddle(run)

    @scalar_kernel
    def solve(self, run: Run) -> Status:
        self._newton.reset()
        self._safeguards.reset(run)
        status = run.report() or self._start(run, self._settings.bound_push, warm=run.warm)
        while status is None:
            alpha, steps = self._step(run), 1
            while run.real_time and alpha and not self._has_followed(run):
                if steps == self._settings.real_time_steps:
                    return unfinished(run)
                alpha, steps = self._step(run), steps + 1
            if (alpha == 0.0 or self._idle > C.most_idle) and run.residuals.feasibility > run.tolerance:
                status = self._safeguards.restore(run)
                status = status or self._start(
                    run, min(self._settings.bound_push, run.residuals.feasibility), warm=False
                )
            elif alpha == 0.0:
                status = Status.STALLED
            else:
                status = run.report(step=alpha, qp_iterations=steps * run.real_time, note=self._note)
                status = status or self._safeguards.verdict(run, self._newton.convex)
        return status

    def _has_followed(self, run: Run) -> bool:
        """Whether the last step found the limits that bind, as the solution of a QP would."""
        table, count = self._newton.table, self._newton.count
        return not self._blocked and dot(table[W], table[Z]) <= C.settled * run.cost_scale * count

    @scalar_kernel
    def _start(self, run: Run, push: float, *, warm: bool) -> Status | None:
        newton, program, mu = self._newton, self._program, self._settings.mu_init
        newton.read_limits()
        newton.reset()
        if warm:
            mu = start_warm(newton, program, run, push)
        elif move_inside(program, run.point, push, newton.step):
            start_cold(newton, run, self._settings.bound_push, mu)
        else:
            mu = math.nan
        self._search.reset()
        self._parameter.reset(mu)
        self._restart, self._lacks_multipliers, self._idle, self._gain = True, not warm, 0, 0.0
        return Status.INVALID_NUMBER if math.isnan(mu) else None

    @scalar_kernel
    def linearize(self, run: Run) -> bool:
        self._safeguards.reset(run)
        return self._start(run, self._settings.bound_push, warm=run.warm) is None and self._factor(run)

    @scalar_kernel
    def feed_back(self, run: Run, offset: Array) -> bool:
        """One Newton step, unless the limits block it: other limits then bind, and one step is too few."""
        newton, program, equalities = self._newton, self._program, self._newton.system.equalities
        residuals = newton.base[newton.base.size - equalities.size :]
        for e in range(min(equalities.size, offset.size)):
            residuals[e] += offset[equalities[e]] if equalities[e] < offset.size else 0.0
        direction = self._parameter.direction()
        alpha = min(1.0, self._search.tau * direction.primal_limit)
        if not (direction.limit >= C.unblocked and largest(newton.step) <= C.reach):
            return False
        step_within(run.point.y, alpha, newton.step, program.lower, program.upper, run.point.y)
        newton.advance(run.duals, alpha, min(1.0, self._search.tau * direction.dual_limit))
        return True

    @scalar_kernel
    def _factor(self, run: Run) -> bool:
        newton, parameter, search = self._newton, self._parameter, self._search
        held_back = self._safeguards.is_held_back(run)
        newton.accuracy = C.refined if held_back else newton.accuracy
        self._hessian.update(run.point, run.duals, restart=self._restart)
        least_mu = C.least_mu * run.tolerance * min(run.cost_scale, 1.0)
        if parameter.update(newton.measure(run, parameter.mu, held_back), least_mu, self._gain):
            search.forget()
        search.tau = 1.0 - max(min(run.residuals.error if parameter.free else parameter.mu, C.margin), C.least_margin)
        search.noise = C.solved * least_mu
        return newton.factor(parameter.mu)

    def _mends_aimless_step(self, run: Run, length: float) -> bool:
        """A very long step shows a lack of curvature, as does a flat model. True if there is now more."""
        if self._lacks_multipliers and (length > C.aimless or self._newton.is_flat()):
            self._newton.estimate_multipliers(run.duals)
            self._lacks_multipliers = False
            return True
        return length > C.boundless and self._newton.begin_damping()

    def _step(self, run: Run) -> float:
        """Choose μ, solve Newton's equations, and search along their solution. Returns the step length."""
        newton, parameter, search, point = self._newton, self._parameter, self._search, run.point
        cost, theta = point.cost, search.theta
        if not self._factor(run):
            return 0.0
        direction = parameter.direction()
        while self._mends_aimless_step(run, min(1.0, direction.primal_limit) * largest(newton.step)):
            if not self._factor(run):
                return 0.0
            direction = parameter.direction()
        self._lacks_multipliers, self._blocked = False, direction.limit < C.unblocked
        alpha = search.search(run, direction, parameter.mu, backtrack=not parameter.corrected)
        if alpha == 0.0 and (parameter.corrected or newton.accuracy == math.inf):
            direction = newton.direction(parameter.mu, accuracy=C.refined)
            alpha = search.search(run, direction, parameter.mu, backtrack=True)
        self._note = "regularised" if newton.system.primal_regularization else ""
        if alpha > 0.0:
            newton.damp(search.share)
        elif run.residuals.feasibility <= max(C.blind, run.tolerance):
            alpha, self._note = search.force(run, direction), "forced"

        idle = (alpha < C.short and theta > C.theta_min) or abs(search.theta - theta) < C.idle_share * theta
        self._restart, self._idle = False, self._idle + 1 if idle else 0
        self._gain = cost - point.cost if newton.system.primal_regularization or 2 * alpha < 1.0 else 0.0
        return alpha
