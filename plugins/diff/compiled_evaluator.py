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

from ..shared.tracing import sparsity, trace_model
from . import compiled_loops

_KEPT_BINDINGS = 16


class CompiledEvaluator:
    tolerance = 1e-8

    def __init__(self, model: Model, second_order: bool) -> None:
        traced = trace_model(model)
        structure = sparsity.structure(traced)
        self.dynamics_sparsity, self.constraint_sparsity, self.hessian_sparsity = structure
        self._horizon, self._weight = model.layout.horizon, np.ones(1)
        self._gains = np.zeros((self._horizon, model.layout.nu, model.layout.nx))
        self._reference = np.zeros(model.layout.n_variables)
        data = {name: getattr(model, name) for name in ("parameters", "series", "lower", "upper")}
        data |= {"holds": traced.holds, "cost_weight": self._weight}
        data |= {"gains": self._gains, "reference": self._reference}

        builder = compiled_loops.LoopBuilder(model, traced, structure)
        loops = functools.partial(_BoundLoops, cache.digest(builder.content, _casadi_version()), data)
        self._values = loops("values", builder.values)
        self._derivatives = loops("derivatives", lambda: builder.derivatives(False))
        self._hessian = loops("Hessian", lambda: builder.hessian(False))
        self._careful_derivatives = loops("derivatives at singular points", lambda: builder.derivatives(True))
        self._careful_hessian = loops("Hessian at singular points", lambda: builder.hessian(True))
        self._open_loop = loops("simulation", builder.rollout, ("stage",))
        self._closed_loop = loops("simulation with feedback", lambda: builder.rollout(feedback=True), ("stage",))
        self._clipped = loops("simulation within bounds", lambda: builder.rollout(clipped=True), ("stage",))
        for needed in (self._values, self._derivatives, self._hessian)[: 3 if second_order else 2]:
            needed.load()
        self._seldom_needed = [self._open_loop, self._closed_loop, self._clipped, self._careful_derivatives]
        self._seldom_needed += [self._careful_hessian] if second_order else []

    def prepare(self) -> None:
        for loops in self._seldom_needed:
            loops.load()

    def evaluate(self, point: Point) -> None:
        stage, final = self._values[point,]
        point.cost = _sweep(stage, final, self._horizon)

    def differentiate(self, point: Point) -> None:
        stage, final = self._derivatives[point,]
        point.cost, finite = _checked_sweep(stage, final, self._horizon, point.derivatives)
        if not finite and math.isfinite(point.cost) and np.isfinite(point.values).all():
            stage, final = self._careful_derivatives[point,]
            _sweep(stage, final, self._horizon)

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        self._weight[0] = cost_weight
        stage, final = self._hessian[point, duals, out]
        if not _checked_sweep(stage, final, self._horizon, out.data)[1]:
            stage, final = self._careful_hessian[point, duals, out]
            _sweep(stage, final, self._horizon)

    def clipped_rollout(self, point: Point) -> None:
        run(self._clipped[point,][0], 0, self._horizon)

    def rollout(self, point: Point, gains: Array | None, reference: Array | None) -> None:
        loops = self._open_loop
        if gains is not None and reference is not None:
            loops = self._closed_loop
            self._gains[...], self._reference[...] = gains, reference
        run(loops[point,][0], 0, self._horizon)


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
