"""Sequential quadratic programming with a line search."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from docpcore import Status
from docpcore.native import Shared, dot, largest, scalar_kernel, step_within
from docpcore.plugin import Array, MatrixSolver, Pipeline, Point, Program, QPStatus, Run

from ..safeguards import Safeguards, unfinished
from .constants import C
from .line import Line, Search
from .subproblem import Subproblem


class Sqp(Shared):
    _subproblem: Subproblem
    _line: Line
    _search: Search
    _safeguards: Safeguards
    _kept: Array  # the step and its multipliers, during a correction
    _warm: bool
    _tolerance: float
    _damping: float
    _idle: int
    _failures: int
    _pause: int  # iterations with a convex QP, after the other kind has failed
    _next_pause: int

    def __init__(
        self,
        program: Program,
        point: Point,
        pipeline: Pipeline,
        matrix: MatrixSolver,
        make_search: Callable[[Line, Subproblem], Search],
    ) -> None:
        self._subproblem = subproblem = Subproblem(program, point, pipeline)
        self._line = Line(program, point, subproblem.step, subproblem.duals)
        self._search = make_search(self._line, subproblem)
        self._safeguards = Safeguards(program, point, matrix, pipeline.second_order)
        self._kept = np.zeros(subproblem.step.size + subproblem.duals.data.size)

    @scalar_kernel
    def at_saddle(self, run: Run) -> bool:
        return self._safeguards.at_saddle(run)

    @scalar_kernel
    def solve(self, run: Run) -> Status:
        subproblem, safeguards = self._subproblem, self._safeguards
        safeguards.reset(run)
        self._start(run, warm=run.warm)
        status = run.report()
        while status is None:
            subproblem.iterations = 0
            alpha, note = self._step(run)
            self._adapt(run, alpha)
            if subproblem.status is QPStatus.UNBOUNDED and self._line.follow_ray():
                status = Status.UNBOUNDED
            elif alpha == 0.0 and perf_counter() >= run.deadline:
                status = Status.TIME_LIMIT
            elif (alpha == 0.0 or self._idle > C.most_idle) and run.residuals.feasibility > run.tolerance:
                status = safeguards.restore(run)
                if status is None:
                    run.duals.data.fill(0.0)
                    self._start(run, warm=False)
            elif run.real_time and alpha < C.short and largest(subproblem.step) > run.tolerance:
                status = unfinished(run)
            else:
                owed = not self._search.is_settled()
                status = run.report(step=alpha, qp_iterations=subproblem.iterations, note=note, tentative=owed)
                status = status or (
                    Status.STALLED if self._failures >= C.most_failures else safeguards.verdict(run, False)
                )
                continue
            run.qp_iterations += subproblem.iterations
        return status

    @scalar_kernel
    def linearize(self, run: Run) -> bool:
        self._start(run, warm=run.warm)
        self._subproblem.pose(run, 0.0, convex=not self._subproblem.defers_convexity, held_back=False)
        return True

    @scalar_kernel
    def feed_back(self, run: Run, offset: Array) -> bool:
        """The full step of one QP."""
        subproblem, program = self._subproblem, self._line.program
        subproblem.move_initial_state(offset)
        subproblem.step[:], subproblem.duals.data[:], subproblem.iterations = 0.0, run.duals.data, 0
        solved = subproblem.solve(run, max(self._tolerance, run.tolerance), warm=self._warm) is QPStatus.SOLVED
        if not (solved and largest(subproblem.step) <= C.reach):
            return False
        step_within(run.point.y, 1.0, subproblem.step, program.lower, program.upper, run.point.y)
        run.duals.data[:], run.qp_iterations = subproblem.duals.data, subproblem.iterations
        return True

    def _start(self, run: Run, *, warm: bool) -> None:
        self._line.reset()
        self._search.reset(run)
        self._subproblem.restart()
        self._warm, self._tolerance = warm, C.warm_tolerance if warm else C.first_tolerance
        self._damping, self._idle, self._failures = 0.0, 0, 0
        self._pause, self._next_pause = 0, 1

    def _step(self, run: Run) -> tuple[float, str]:
        """Solve a QP, and search along its solution. Returns the step length, and a note."""
        subproblem, search, solved, slope, noise = self._subproblem, self._search, False, 0.0, 0.0
        damping = self._damping + (C.proximal * run.cost_scale if run.reports > C.plain_steps else 0.0)
        self._pause, held_back = self._pause - 1, self._safeguards.is_held_back(run)
        unmodified = subproblem.defers_convexity and self._pause < 0
        if unmodified:
            subproblem.pose(run, damping, convex=False, held_back=held_back)
            solved, slope, noise = self._direction(run)
        modified = not solved or slope >= noise or not self._line.visit(1.0)
        if modified:
            subproblem.pose(run, damping, convex=True, held_back=held_back)
            solved, slope, noise = self._direction(run)
        if not solved:
            alpha, note = search.retreat(run, noise)
        elif self._corrects(run, slope, noise):
            alpha, note = 1.0, "corrected"
        else:
            alpha, note = search.advance(run, slope, noise)
        if not alpha and solved and largest(subproblem.step) <= run.tolerance:
            run.duals.data[:], note = subproblem.duals.data, "multipliers only"
        if unmodified and (modified or alpha < 1.0):
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause, C.longest_pause)
        return alpha, note

    def _corrects(self, run: Run, slope: float, noise: float) -> bool:
        """Whether the full step fails, and its second-order correction has been taken instead."""
        line, subproblem, enough = self._line, self._subproblem, C.armijo * min(slope, 0.0) + noise
        if not self._search.is_settled() or largest(line.step) > C.reach:
            return False
        if (line.visit(1.0) and self._search.change(1.0) <= enough) or not line.trial_is_finite:
            return False
        step, target = self._kept[: line.step.size], self._kept[line.step.size :]
        step[:], target[:] = line.step, line.target.data
        solved = subproblem.correct(run, line.trial, self._tolerance / C.tolerance_share)
        line.target.data[:] = target
        if solved and line.visit(1.0) and self._search.change(1.0) <= enough and line.accept(run, 1.0):
            return True
        line.step[:], subproblem.status = step, QPStatus.SOLVED
        return False

    def _direction(self, run: Run) -> tuple[bool, float, float]:
        """Solve the QP, more tightly if descent needs that. Returns success, the merit's slope and its uncertainty."""
        subproblem, residuals, tightest = self._subproblem, run.residuals, C.tolerance_share * run.tolerance
        nonlinearity = min(max(residuals.feasibility, residuals.stationarity), 1.0)
        tolerance = max(tightest, min(self._tolerance, nonlinearity**C.forcing_power))
        noise = C.rounding * (abs(run.point.cost) + run.cost_scale)
        warm = self._warm
        if warm:
            subproblem.step.fill(0.0)
            subproblem.duals.data[:] = run.duals.data
        while subproblem.solve(run, tolerance, warm=warm) is QPStatus.SOLVED:
            if residuals.feasibility > C.contradiction and subproblem.shortfall(run) > C.shortfall * min(
                residuals.feasibility, 1.0
            ):
                break
            slope = self._search.prepare(run)
            if tolerance == tightest:  # the QP's own duality gap, and the rounding in the defects
                noise += tolerance * run.cost_scale * run.point.rows.size
                noise += C.rounding * largest(subproblem.duals.data) * largest(run.point.rows)
            if slope < 0.0 or tolerance == tightest:
                self._tolerance = C.tolerance_share * tolerance
                return True, slope, noise
            tolerance, warm = max(tightest, C.tolerance_share * tolerance), True
        return False, 0.0, noise

    def _adapt(self, run: Run, alpha: float) -> None:
        """Count short steps. Levenberg's term is raised after one, and is gone after a few full ones."""
        self._idle, self._failures = (self._idle + 1) * (alpha < C.short), (self._failures + 1) * (alpha == 0.0)
        self._warm = alpha > 0.0 and self._safeguards.progress.idle != C.most_warm_idle
        if alpha == 0.0:
            self._subproblem.restart()
            self._damping = max(C.damping_factor**2 * self._damping, C.failure_damping * run.cost_scale)
        elif alpha < C.deep_cut:
            step = self._subproblem.step
            stiffness = max(self._subproblem.curvature(), 0.0) / max(dot(step, step), C.rounding**2)
            self._damping = min(max(2 * self._damping, C.damping_factor * stiffness), C.most_damping)
        elif alpha == 1.0:
            self._damping = self._damping / C.damping_factor if self._damping > C.proximal * run.cost_scale else 0.0
