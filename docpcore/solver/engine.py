"""A solve from the new data to the final check, as one call of compiled code."""

import math
from time import perf_counter
from typing import Final

import numpy as np

from ..check.kkt import KKTCheck
from ..data.arrays import Array
from ..data.native.arrays import matrix_view
from ..data.native.marks import routine, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import all_finite
from ..data.native.words import label_number
from ..data.status import UNKNOWN, Status
from ..problem.initial_state import InitialState
from ..program.program import Program
from ..program.run import Run
from . import record
from .attempts import Attempts
from .initial_rows import InitialRows
from .record import RecordLayout

REFUSED = 0  # in place of a status: x0 or the start needs a closer look, and nothing has changed
_ENDS_AT_BEST = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED, Status.STALLED)
# The multipliers of these failures certify the failure: they are no estimate of a solution's.
_NO_ESTIMATE = tuple(map(label_number, (None, Status.INFEASIBLE, Status.UNBOUNDED, Status.INVALID_NUMBER)))


class Engine(Shared):
    """`solve` and `finish` fill a record, and return the number of its status."""

    parts: RecordLayout
    successor: Array  # f(x⁰, u⁰) of the last record, in the user's units; NaN if that was not evaluated
    max_iterations: int
    planned: bool  # the solve is to stop after some iterations, at the last iterate
    _run: Run
    _program: Program
    _attempts: Attempts
    _check: KKTCheck
    _initial: InitialState
    initial_rows: InitialRows
    _has_state_guess: Final[bool]
    _is_compiled: Final[bool]  # the driver is; a Python one may have written anything into the point
    _predicted: Array  # x⁰, as the start had it

    def __init__(self, run: Run, attempts: Attempts, check: KKTCheck, kink_state: int) -> None:
        self._run, self._program, self._attempts, self.max_iterations = run, run._program, attempts, run.max_iterations
        self._check, model = check, self._program.model
        self.parts, self._initial = RecordLayout(model.layout, kink_state), model._initial
        self.initial_rows = InitialRows(model, self._program.evaluator.constraint_sparsity.stage)
        self._has_state_guess, self._predicted = model.problem.x_guess is not None, np.zeros(model.layout.nx)
        self.successor = np.full(model.layout.nx, np.nan)
        self._is_compiled = isinstance(attempts._method, Shared) and isinstance(self._program.evaluator, Shared)

    @scalar_kernel
    def solve(
        self, x0: Array, keep_x0: bool, start: Array, shift: int, iterations: int, real_time: bool, out: Array
    ) -> int:
        """`x0` has its first entries, unless the model's is kept. `start` is a record, or empty for the model's guess.

        A negative number of `iterations` plans no stop.
        """
        run, parts = self._run, self.parts
        if not (all_finite(start[parts.y : parts.duals]) and (keep_x0 or self._initial.take(x0))):
            return REFUSED
        self.initial_rows.restore()
        if not keep_x0:
            self._initial.write()
        self.initial_rows.release()
        self.planned, run.max_iterations = iterations >= 0, iterations if iterations >= 0 else self.max_iterations
        run.real_time, warm = real_time, self._start_from(start, shift)
        sizes = start[record.SIZES : parts.y if warm and start[record.HAS_SIZES] else 0]
        kink_state = start[parts.kinks : parts.size if warm and start[record.ROUNDED] else 0]
        self._program._tallies.fill(0)
        run._begin(warm=warm)
        self._attempts.begin(sizes, kink_state, shift, self._predicted)
        return self.finish(self._attempts.solve(start.size > 0 or self._has_state_guess), out)

    def _start_from(self, start: Array, shift: int) -> bool:
        """Set the run's point, `shift` stages on. True if it came with multipliers."""
        y, duals, initial, parts = self._run.point.y, self._run.duals.data, self._initial, self.parts
        warm = start.size > 0 and start[record.STATUS] not in _NO_ESTIMATE
        y[:] = start[parts.y : parts.duals] if start.size else initial.guess
        if warm:
            duals[:] = start[parts.duals : parts.kinks]
        if shift and start.size:
            self._shift(min(shift, self._program.layout.horizon))
        lower, upper, self._predicted[:] = initial.lower, initial.upper, y[: self._predicted.size]
        for i in range(y.size):
            y[i] = min(max(y[i], lower[i]), upper[i])
        if warm and all_finite(duals):
            return True
        duals.fill(0.0)
        return False

    def _shift(self, shift: int) -> None:
        """Each stage takes the values of a later one, or of the last. The final stage keeps its multipliers."""
        layout, y, duals = self._program.layout, self._run.point.y, self._run.duals
        horizon, nx, nz, stages = layout.horizon, layout.nx, layout.nz, layout.horizon * layout.nz
        _shift_stages(y[:stages], nz, shift)
        for k in range(horizon - shift, horizon):
            y[k * nz : k * nz + nx] = y[stages:]
        _shift_stages(duals.bounds[:stages], nz, shift)
        _shift_stages(duals.constraints[: horizon * layout.nc], layout.nc, shift)
        for j in range(nx):  # the multiplier of x⁰ takes over from the costate that led to it
            duals.bounds[j] -= duals.costates[shift - 1, j]
        _shift_stages(duals.dynamics, nx, shift)

    @scalar_kernel
    def finish(self, status: Status, out: Array) -> int:
        """Judge the returned point: the driver's word is never taken for success."""
        program, run, kinks = self._program, self._run, self._attempts.kinks
        as_planned = self.planned and status is Status.ITERATION_LIMIT
        if status in _ENDS_AT_BEST and not as_planned and run._best.offers:
            run._restore(run._best.kept)
        unseen, finite, check = 0.0 if kinks is None else kinks.finish(), True, self._check
        if not self._is_as_reported():
            finite = program.differentiate(run.point)
            run.residuals = run._errors.measure(run.point, run.duals) if finite else UNKNOWN
        elif status is Status.CONVERGED and run.residuals.error <= run.tolerance:
            return self._write(status, check.gap, out)
        gap, is_near = math.inf, run.residuals.error <= run.tolerance
        if finite and (is_near or not run.real_time):
            found = check.judge(run.tolerance, unseen)
            run.residuals = run.residuals._raised_to(found) if is_near else run.residuals
            if found.error > run.tolerance:
                check.estimate(run.tolerance, unseen)
            gap = check.gap
        if run.residuals.error <= run.tolerance:
            status = Status.CONVERGED
        elif not finite and status is not Status.INTERRUPTED:
            status = Status.INVALID_NUMBER
        elif status is Status.CONVERGED:
            status, run.advice = Status.STALLED, "The driver claimed a solution that fails the KKT check."
        return self._write(status, gap, out)

    def _is_as_reported(self) -> bool:
        """Whether the check has just judged this very iterate, by what the back end gave for it."""
        run, kinks = self._run, self._attempts.kinks
        if not self._is_compiled or (kinks is not None and kinks.is_rounded()):
            return False
        return run._is_as_reported()

    def abandon(self, status: Status, out: Array) -> int:
        """`finish` after an exception, which may have left the point half converted or half moved."""
        self._attempts.recover()
        return self.finish(status, out)

    @scalar_kernel
    def _write(self, status: Status, gap: float, out: Array) -> int:
        program, run, kinks, parts = self._program, self._run, self._attempts.kinks, self.parts
        y, duals = out[parts.y : parts.duals], out[parts.duals : parts.kinks]
        y[:], duals[:], out[record.SIZES : parts.y] = run.point.y, run.duals.data, run._errors.sizes.data
        program.to_plain(y, duals)
        out[record.STATUS], out[record.COST] = label_number(status), run.point.cost * program.scales.cost
        out[record.GAP] = gap * program.scales.cost
        out[record.REPORTS], out[record.QP_ITERATIONS], out[record.HAS_SIZES] = run.reports, run.qp_iterations, True
        out[record.ROUNDED] = kinks is not None and kinks.save(out[parts.kinks :])
        for j in range(self.successor.size):
            following = y[program.layout.nz + j] + run.point.defects[j] * program.scales.variables[j]
            self.successor[j] = following if run.residuals.violation < np.inf else np.nan
        residuals = out[record.RESIDUALS :]
        residuals[0], residuals[1], residuals[2], residuals[3] = run.residuals
        for i in range(program._tallies.size):
            out[record.COUNTS + i] = program._tallies[i]
        lines = run._history.table[: min(run.reports, record.LINES)]
        matrix_view(out, record.HISTORY, lines.shape[0], lines.shape[1])[:] = lines
        out[record.TIME] = perf_counter() - run.started
        return label_number(status)


@routine
def _shift_stages(table: Array, width: int, shift: int) -> None:
    kept = max(table.size - shift * width, 0)
    table[:kept] = table[table.size - kept :]
    for i in range(kept, table.size - width):
        table[i] = table[table.size - width + i % width]
