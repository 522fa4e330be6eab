"""When to ask the scaling plugin for new scales."""

import math
from typing import Final, NamedTuple

import numpy as np

from ..check.kkt import KKTCheck
from ..data.arrays import Array
from ..data.native.marks import rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.point import Point
from ..program.extents import ROUNDING
from ..program.program import Program
from ..program.run import Run
from ..program.scales import Sizes
from ..protocols import Scaler


class RescalingConstants(NamedTuple):
    outgrown: float = 30.0  # scales, from its offset: a variable that goes further needs a new scale
    shrunk: float = 0.1  # the others' then fall to no less than this share, since they may only be passing zero
    misfit: float = (
        100.0  # new scales are also due if a length differs by this factor, and the check fails by the same factor
    )
    most: int = 30  # times in one descent: each follows a change of 30 times, so no real problem needs as many


C = RescalingConstants()


class Rescaling(Shared):
    """`find` leaves the scales in `found`. `is_due` says that the driver has paused for it."""

    found: Sizes
    is_due: bool
    _scaler: Scaler
    _adapts: Final[bool]
    _pauses: Final[bool]  # the driver works in these scales. Otherwise they serve only its residuals
    _plain: Program
    _run: Run
    _check: KKTCheck
    _copy: Point
    _stated: Array  # the user's scales, or 0
    _given: Array  # those that the solve has not shown to be wrong
    _lengths: Array  # that the last scales were found from
    _has_lengths: bool
    _steps: Array  # the model's sizes, for a back end that takes differences
    _count: int

    def __init__(self, plain: Program, run: Run, check: KKTCheck, plugin: object) -> None:
        self._scaler, self._adapts = plugin.make_scaler(plain), bool(getattr(plugin, "adapts", True))  # type: ignore[attr-defined]
        self._plain, self._run, self._check, self._copy = plain, run, check, run._probe
        self._pauses, self._steps, self.found = run._program is not plain, plain.model.sizes, Sizes(plain.layout)
        self._stated = np.nan_to_num(plain.model.problem._scales)
        self._given, self._lengths = np.zeros((2, plain.layout.nz))

    def begin(self) -> None:
        """A descent starts."""
        self._given[:], self._lengths[:], self._has_lengths = self._stated, 0.0, False
        self.is_due, self._count = False, 0

    @rare_kernel
    def suggest_steps(self, y: Array) -> None:
        """Give a back end that takes differences the sizes that need no derivatives."""
        for j in range(self._steps.size):
            value = width = 0.0
            for i in range(j, y.size, self._steps.size):
                value, width = max(value, abs(y[i])), max(width, self._plain.upper[i] - self._plain.lower[i])
            self._steps[j] = self._stated[j] or value or min(width or 1.0, 1.0)

    @scalar_kernel
    def find(self, point: Point, before: Sizes, fresh: bool) -> None:
        """At a differentiated point in the user's units. Unless `fresh`, `before` are those of earlier in the solve."""
        found, scales, nz = self.found, self.found.scales, self._given.size
        self._copy.copy_from(point)
        self._scaler.find_scales(self._copy, self._given, self._lengths[: nz if self._has_lengths else 0], scales)
        for i in range(scales.data.size):
            if not (math.isfinite(scales.data[i]) and (scales.data[i] > 0.0 or i >= scales.data.size - nz)):
                raise ValueError("the scaling plugin must give positive, finite scales and finite offsets")
        for j in range(nz):
            reach = scales.variables[j]
            for i in range(j, point.y.size, nz):
                reach = max(reach, abs(point.y[i] - scales.offsets[j]))
            found.reach[j] = C.outgrown * reach if self._adapts else np.inf
        self._steps[:], found.first[:] = scales.variables, scales.variables if fresh else before.first
        self.is_due = self._has_lengths = False

    @rare_kernel
    def wants_pause(self, refused: bool) -> bool:
        """At an iterate that has outgrown the scales, or that the check has `refused` though the driver would stop."""
        run = self._run
        if not self._adapts or self._count >= C.most or not (run._errors.outgrown or (refused and self._is_misfit())):
            return False
        extents, sizes, own = run._errors.extents, run._errors.sizes, run._program.scales
        for j in range(0 if self._has_lengths else self._given.size):
            centre = (sizes.scales.offsets[j] - own.offsets[j]) / own.variables[j]
            distance = max(extents.high[j] - centre, centre - extents.low[j]) * own.variables[j]
            self._lengths[j] = max(distance, C.shrunk * sizes.scales.variables[j])
            self._given[j] *= distance <= sizes.reach[j]
        self._has_lengths = True
        self.is_due, self._count = True, self._count + 1
        if not self._pauses:
            self.find(run.point, run._errors.sizes, False)
            run._errors.use(self.found)
        return self.is_due

    def _is_misfit(self) -> bool:
        """Take each variable's length from the check: its movement, or its Newton step as far as that is sure."""
        run, check, decrement, misfit = self._run, self._check, self._check.decrement, False
        if run.residuals.error <= C.misfit * run.tolerance:
            return False
        check.estimate(run.tolerance, 0.0)
        program, step = run._program, decrement.step
        for j in range(self._lengths.size):
            length = 0.0
            for i in range(j, step.size, self._lengths.size):
                room = program.upper[i] - run.point.y[i] if step[i] > 0.0 else run.point.y[i] - program.lower[i]
                length = max(length, min(abs(step[i]), room, decrement.lengths[j]))
            length = max(length, check.movement[j]) * program.scales.variables[j]
            known, extents = self._lengths[j] or run._errors.sizes.scales.variables[j], run._errors.extents
            if extents.high[j] - extents.low[j] <= ROUNDING * extents.magnitude[j]:  # a constant cannot call for less
                length = max(length, known)
            if length and not known / C.misfit < length < C.misfit * known:
                self._given[j], misfit = 0.0, True
            self._lengths[j] = length
        self._has_lengths = misfit
        return misfit
