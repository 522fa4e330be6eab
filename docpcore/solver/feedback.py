"""The two halves of a real-time iteration: linearise at a predicted state, and then step for the measured one."""

import math
from typing import Protocol

import numpy as np

from ..data.arrays import Array
from ..data.native.marks import scalar_kernel
from ..data.native.shared import Shared
from ..data.status import UNKNOWN, Status
from ..program.run import Run
from .engine import REFUSED, Engine
from .starts import C


class RealTimeMethod(Protocol):
    """What a driver's worker may offer besides `solve`."""

    def linearize(self, run: Run) -> bool:
        """Do all of one iteration from the run's iterate that does not depend on x⁰. False if that fails."""

    def feed_back(self, run: Run, offset: Array) -> bool:
        """Finish it for an x⁰ that is moved by `offset`: move `point.y` and `duals`, and evaluate nothing."""


class Feedback(Shared):
    _engine: Engine
    _method: RealTimeMethod
    _offset: Array

    def __init__(self, engine: Engine, method: RealTimeMethod) -> None:
        self._engine, self._method, self._offset = engine, method, np.zeros(engine._program.layout.nx)

    @scalar_kernel
    def linearize(self) -> bool:
        run = self._engine._run
        run._clock.start()
        return self._method.linearize(run)

    @scalar_kernel
    def step(self, x0: Array, out: Array) -> int:
        """As `Engine.solve`. It refuses an x0 that has jumped, or has other free entries than the prediction."""
        engine, run, offset = self._engine, self._engine._run, self._offset
        predicted, sizes, run.started = engine._initial.x0, run._errors.sizes, run._clock.start()
        offset.fill(0.0)
        for j in range(x0.size):
            if not (math.isnan(x0[j]) and math.isnan(predicted[j])):
                if not abs(x0[j] - predicted[j]) <= C.far * max(sizes.first[j], sizes.scales.variables[j]):
                    return REFUSED
                offset[j] = (x0[j] - predicted[j]) / engine._program.scales.variables[j]
        if not self._method.feed_back(run, offset):
            return REFUSED
        run.residuals, run.point.cost = UNKNOWN, math.nan
        number = engine._write(Status.ITERATION_LIMIT, math.inf, out)
        for j in range(x0.size):
            if not math.isnan(x0[j]):
                out[engine.parts.y + j] = x0[j]
        return number
