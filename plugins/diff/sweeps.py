"""Run the compiled loops of one form of a model on a solver's arrays."""

import functools
import importlib.metadata
import math
from collections.abc import Callable
from typing import Final

import numpy as np

from docpcore.native import Array2, Indices2, Shared, all_finite, in_python, rarely_run, scalar_kernel
from docpcore.plugin import Array, Duals, Model, Point, StageMatrix
from docpnative import cache
from docpnative.machine import GeneratedLoop, Source, library, new_ties, tie

from ..shared.tracing.kinks import KINK_DATA
from .compiled_loops import KINK_RESULTS, LoopBuilder

ARRAYS = (
    *("y", "defects", "constraints", "gradient", "dynamics", "jacobian"),
    *("parameters", "series", "holds", "lower", "upper"),
    *("costates", "multipliers", "hessian", "cost_weight"),
    *("gains", "reference", "kink_level", *KINK_DATA, *KINK_RESULTS),
)
_DATA, _WEIGHTS, GAINS, _KINKS = map(ARRAYS.index, ("parameters", "costates", "gains", "kink_level"))


class Operands(Shared):
    """What the loops read and write. `kinks` has a row for each of a model's arrays about its kinks."""

    ties: Indices2
    horizon: Final[int]
    kinks: Array2
    kink_level: Array
    _data: tuple[Array, Array, Array, Array, Array]
    _cost_weight: Array

    def __init__(self, model: Model, holds: Array) -> None:
        self.ties, self.horizon, self._cost_weight = new_ties(len(ARRAYS)), model.layout.horizon, np.ones(1)
        self._data = model.parameters, model.series.reshape(-1), holds.reshape(-1), model.lower, model.upper
        self.kinks, self.kink_level = np.zeros((0, 0)), np.zeros(1)

    @scalar_kernel
    def aim_at(self, point: Point) -> None:
        ties = self.ties
        own = point.y, point.defects, point.constraints, point.gradient, point.dynamics.data, point.jacobian.data
        for row in range(len(own)):
            tie(ties, row, own[row])
        for row in range(len(self._data)):
            tie(ties, _DATA + row, self._data[row])
        tie(ties, _KINKS, self.kink_level)
        for row in range(min(self.kinks.shape[0], ties.shape[0] - _KINKS - 1)):
            tie(ties, _KINKS + 1 + row, self.kinks[row])

    def weigh_by(self, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        self._cost_weight[0] = cost_weight
        tie(self.ties, _WEIGHTS, duals.dynamics)
        tie(self.ties, _WEIGHTS + 1, duals.constraints)
        tie(self.ties, _WEIGHTS + 2, out.data)
        tie(self.ties, _WEIGHTS + 3, self._cost_weight)


class ModelSweep(Shared):
    """A loop over the stages, and one for the final stage. They are compiled by `load`, or else at their first use."""

    _operands: Operands
    _stages: GeneratedLoop | None
    _final: GeneratedLoop | None
    _uniform: GeneratedLoop | None  # for what is the same at every stage

    def __init__(self, operands: Operands, content: str, what: str, build: Callable[[], Source]) -> None:
        self._operands, self._stages, self._final, self._uniform = operands, None, None, None
        self._library = functools.partial(library, f"the model's {what}", (what, content), __name__, build)

    @in_python
    def load(self) -> None:
        if self._stages is None:
            code = self._library()
            self._final = code.loop("final", ARRAYS) if "final" in code else None
            self._uniform = code.loop("uniform", ARRAYS) if "uniform" in code else None
            self._stages = code.loop("stage", ARRAYS)

    @scalar_kernel
    def run(self, point: Point) -> float:
        if self._stages is None:
            self.load()
        stages, final, ties, horizon = self._stages, self._final, self._operands.ties, self._operands.horizon
        if stages is None:
            return math.nan
        self._operands.aim_at(point)
        if self._uniform is not None:
            self._uniform.run(ties, 0, 1 if point.dynamics.uniform else horizon)
        return stages.run(ties, 0, horizon) + (0.0 if final is None else final.run(ties, horizon, horizon + 1))


def sweeps_of(
    builder: LoopBuilder, operands: Operands, *more: object
) -> Callable[[str, Callable[[], Source]], ModelSweep]:
    """`more` is whatever else determines the loops."""
    return functools.partial(ModelSweep, operands, cache.digest(builder.content, _casadi_version(), *more))


class ModelForm(Shared):
    """Values and derivatives. Where those are undefined, careful loops try again."""

    _operands: Operands
    _values: ModelSweep
    _derivatives: ModelSweep
    _hessian: ModelSweep
    _careful_derivatives: ModelSweep
    _careful_hessian: ModelSweep

    def __init__(self, operands: Operands, first: LoopBuilder, second: LoopBuilder) -> None:
        """`second` gives the Hessian."""
        self._operands, sweep, self._may_be_singular = operands, sweeps_of(second, operands), second.may_be_singular()
        self._values = sweep("values", first.values)
        self._derivatives = sweep("derivatives", lambda: first.derivatives(False))
        self._hessian = sweep("Hessian", lambda: second.hessian(False))
        self._careful_derivatives = sweep("derivatives at singular points", lambda: first.derivatives(True))
        self._careful_hessian = sweep("Hessian at singular points", lambda: second.hessian(True))

    def load(self, second_order: bool) -> None:
        usual = self._values, self._derivatives, self._hessian
        careful = (self._careful_derivatives, self._careful_hessian) if self._may_be_singular else ()
        for sweep in usual[: 2 + second_order]:
            sweep.load()
        with rarely_run():
            for sweep in careful[: 1 + second_order]:
                sweep.load()

    @property
    def has_uniform_dynamics(self) -> bool:
        return self._derivatives._uniform is not None

    def evaluate(self, point: Point) -> None:
        point.cost = self._values.run(point)

    @scalar_kernel
    def differentiate(self, point: Point) -> None:
        point.cost = self._derivatives.run(point)
        if not point.has_finite_derivatives() and math.isfinite(point.cost) and all_finite(point.values):
            self._careful_derivatives.run(point)

    @scalar_kernel
    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        self._operands.weigh_by(duals, cost_weight, out)
        self._hessian.run(point)
        if not all_finite(out.data):
            self._careful_hessian.run(point)


@functools.cache
def _casadi_version() -> str:
    return importlib.metadata.version("casadi")
