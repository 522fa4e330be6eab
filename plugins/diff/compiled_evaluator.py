"""Runs a model's compiled loops on the solver's arrays."""

import functools
import importlib.metadata
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore.plugin import Array, Duals, Indices, Model, Point, StageMatrix
from docpnative import cache
from docpnative.jit import kernel
from docpnative.machine import Binding, Library, library, run

from ..shared.tracing import sparsity
from ..shared.tracing.kinks import round_model
from ..shared.tracing.stages import record_model
from . import compiled_loops
from .rounding import Rounding

_KEPT_BINDINGS = 16
_SURVEYS = ("kinks", "kinks and their weights")


class CompiledEvaluator:
    """`kinks` is None if the model has none, or they are to be left as they are."""

    tolerance = 1e-8

    def __init__(self, model: Model, second_order: bool, round_kinks: bool = True) -> None:
        recorded = record_model(model)
        traced, rounded = recorded.expanded(), round_model(recorded) if round_kinks else None
        structure = sparsity.structure(traced if rounded is None else rounded.bent)
        self.dynamics_sparsity, self.constraint_sparsity, self.hessian_sparsity = structure
        self._horizon, self._weight = model.layout.horizon, np.ones(1)
        self._gains = np.zeros((self._horizon, model.layout.nu, model.layout.nx))
        self._reference = np.zeros(model.layout.n_variables)
        data = {name: getattr(model, name) for name in ("parameters", "series", "lower", "upper")}
        data |= {"holds": traced.holds, "cost_weight": self._weight}
        data |= {"gains": self._gains, "reference": self._reference}

        builder = compiled_loops.LoopBuilder(model, traced, structure)
        loops = _loops_of(builder, data)
        self._as_written = _Sweeps(loops, builder, builder)
        self._open_loop = loops("simulation", builder.rollout, ("stage",))
        self._closed_loop = loops("simulation with feedback", lambda: builder.rollout(feedback=True), ("stage",))
        self._clipped = loops("simulation within bounds", lambda: builder.rollout(clipped=True), ("stage",))
        needed = self._as_written.needed(second_order)
        for each in needed[: 2 + second_order]:
            each.load()
        self._seldom_needed = [self._open_loop, self._closed_loop, self._clipped, *needed]
        self.kinks: Rounding | None = None
        if rounded is not None:
            self.kinks = Rounding(rounded.sites, self._horizon, self._survey)
            plain, bent = (compiled_loops.LoopBuilder(model, own, structure, rounded) for own in rounded[:2])
            loops = _loops_of(bent, data | self.kinks.arrays)
            self._rounded = _Sweeps(loops, plain, bent)
            self._surveys = [loops(name, functools.partial(bent.survey, bool(i))) for i, name in enumerate(_SURVEYS)]
            self._seldom_needed += [*self._rounded.needed(second_order), *self._surveys[: 1 + second_order]]

    def prepare(self) -> None:
        for loops in self._seldom_needed:
            loops.load()

    def _survey(self, point: Point) -> None:
        stage, final = self._surveys[0][point,]
        _sweep(stage, final, self._horizon)

    def evaluate(self, point: Point) -> None:
        rounded = self.kinks is not None and self.kinks.active and not self.kinks.true_values
        stage, final = (self._rounded if rounded else self._as_written).values[point,]
        point.cost = _sweep(stage, final, self._horizon)

    def differentiate(self, point: Point) -> None:
        kinks = self.kinks
        sweeps = self._rounded if kinks is not None and kinks.active else self._as_written
        stage, final = sweeps.derivatives[point,]
        point.cost, finite = _checked_sweep(stage, final, self._horizon, point.derivatives)
        if not finite and math.isfinite(point.cost) and np.isfinite(point.values).all():
            stage, final = sweeps.careful_derivatives[point,]
            _sweep(stage, final, self._horizon)
        if kinks is not None and kinks.true_values:
            self.evaluate(point)

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        self._weight[0], sweeps = cost_weight, self._as_written
        if self.kinks is not None and self.kinks.active:
            sweeps, (stage, final) = self._rounded, self._surveys[1][point, duals, out]
            _sweep(stage, final, self._horizon)
            self.kinks.set_bends()
        stage, final = sweeps.hessian[point, duals, out]
        if not _checked_sweep(stage, final, self._horizon, out.data)[1]:
            stage, final = sweeps.careful_hessian[point, duals, out]
            _sweep(stage, final, self._horizon)

    def clipped_rollout(self, point: Point) -> None:
        run(self._clipped[point,][0], 0, self._horizon)

    def rollout(self, point: Point, gains: Array | None, reference: Array | None) -> None:
        loops = self._open_loop
        if gains is not None and reference is not None:
            loops = self._closed_loop
            self._gains[...], self._reference[...] = gains, reference
        run(loops[point,][0], 0, self._horizon)


def _loops_of(builder: compiled_loops.LoopBuilder, data: dict[str, Array]) -> Callable[..., "_BoundLoops"]:
    return functools.partial(_BoundLoops, cache.digest(builder.content, _casadi_version()), data)


class _Sweeps:
    """The loops of one form of the model. Its Hessian may come from another builder."""

    def __init__(self, loops: Callable[..., "_BoundLoops"], first: Any, second: Any) -> None:
        self.values = loops("values", first.values)
        self.derivatives = loops("derivatives", lambda: first.derivatives(False))
        self.hessian = loops("Hessian", lambda: second.hessian(False))
        self.careful_derivatives = loops("derivatives at singular points", lambda: first.derivatives(True))
        self.careful_hessian = loops("Hessian at singular points", lambda: second.hessian(True))

    def needed(self, second_order: bool) -> list["_BoundLoops"]:
        """First those that every solve needs."""
        loops = [self.values, self.derivatives, self.hessian, self.careful_hessian, self.careful_derivatives]
        return loops if second_order else [*loops[:2], loops[-1]]


class _BoundLoops(dict[tuple[Any, ...], tuple[Indices, ...]]):
    """The tables that run one library's loops on (point,) or (point, duals, out), made at first use."""

    def __init__(
        self,
        content: str,
        data: dict[str, Array],
        what: str,
        build: Callable[[], Any],
        names: tuple[str, ...] = ("stage", "final"),
    ) -> None:
        self._data, self._names = data, names
        self._bindings: list[Binding] = []
        self.load: Callable[[], Library] = functools.cache(
            lambda: library(f"the model's {what}", (what, content), __name__, build)
        )

    def __missing__(self, key: tuple[Any, ...]) -> tuple[Indices, ...]:
        if len(self) >= _KEPT_BINDINGS:  # a caller that makes new points must not pile them up here
            self.clear()
            self._bindings.clear()
        bindings = [self.load().bind(name, **self._data, **_arrays(*key)) for name in self._names]
        self._bindings += bindings
        self[key] = tuple(binding.table for binding in bindings)
        return self[key]


def _arrays(point: Point, duals: Duals | None = None, out: StageMatrix | None = None) -> dict[str, Array]:
    arrays = {name: getattr(point, name) for name in ("y", "defects", "constraints", "gradient")}
    arrays |= {"dynamics": point.dynamics.data, "jacobian": point.jacobian.data}
    if duals is not None and out is not None:
        arrays |= {"costates": duals.dynamics, "multipliers": duals.constraints, "hessian": out.data}
    return arrays


@functools.cache
def _casadi_version() -> str:
    return importlib.metadata.version("casadi")


@kernel
def _sweep(stage: Indices, final: Indices, horizon: int) -> float:
    return run(stage, 0, horizon) + run(final, horizon, horizon + 1)


@kernel
def _checked_sweep(stage: Indices, final: Indices, horizon: int, written: Array) -> tuple[float, bool]:
    total, finite = _sweep(stage, final, horizon), True
    for i in range(written.size):
        finite &= abs(written[i]) < np.inf
    return total, finite
