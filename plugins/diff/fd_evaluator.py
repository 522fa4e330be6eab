"""Calls the model's functions stage by stage. Nothing is known of a black box, so every block is dense."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from docpcore.plugin import Array, Duals, Model, Point, Sparsity, StageMatrix

from . import dense, stencils


class DifferenceEvaluator:
    takes_differences = True

    def __init__(self, model: Model, scheme: str, step: float, second_step: float, tolerance: float) -> None:
        self._model, self._scheme, self.tolerance = model, scheme, tolerance
        self._step, self._second_step = step, second_step
        self._order = 2 if scheme == "central" else 1
        layout, nx, nz = model.layout, model.layout.nx, model.layout.nz
        self.dynamics_sparsity = Sparsity.from_masks(np.ones((nx, nz)), np.ones((0, nx)))
        self.constraint_sparsity = Sparsity.from_masks(np.ones((layout.nc, nz)), np.ones((layout.nc_final, nx)))
        self.hessian_sparsity = Sparsity.from_masks(np.tri(nz), np.tri(nx))

    def evaluate(self, point: Point) -> None:
        self._values(point)

    def differentiate(self, point: Point) -> None:
        values, others = self._values(point), self._neighbours(point, self._step, self._order)
        with np.errstate(all="ignore"):
            blocks = [
                stencils.jacobian(function, point.y[place], centre, others[:, place])
                for (function, place), centre in zip(self._stages(point), values, strict=True)
            ]
        dense.store_derivatives(point, np.array(blocks[:-1]), blocks[-1][None])

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        stage_weights, final_weights = dense.lagrangian_weights(point, duals, cost_weight)
        others = self._neighbours(point, self._second_step, 2)
        with np.errstate(all="ignore"):
            blocks = [
                stencils.hessian(function, weights, point.y[place], others[:, place], self._order)
                for (function, place), weights in zip(
                    self._stages(point), [*stage_weights, *final_weights], strict=True
                )
            ]
        out.set_blocks(np.array(blocks[:-1]), blocks[-1])

    def _values(self, point: Point) -> list[Array]:
        with np.errstate(all="ignore"):
            values = [function(point.y[place]) for function, place in self._stages(point)]
        dense.store_values(point, np.array(values[:-1]), values[-1][None])
        return values

    def _neighbours(self, point: Point, step: float, count: int) -> Array:
        model, size = self._model, point.y.size
        lower, upper = model.lower[:size].copy(), model.upper[:size].copy()
        # A fixed end has a multiplier, which needs derivatives: only the states' own bounds limit its steps.
        model.layout.states(lower)[...], model.layout.states(upper)[...] = model.x_bounds
        # A value far above its size is rounded more coarsely, so the step that balances the two errors is longer.
        sizes, power = np.resize(model.sizes, size), math.log(step) / math.log(sys.float_info.epsilon)
        steps = step * sizes * np.maximum(np.abs(point.y) / sizes, 1.0) ** power
        with np.errstate(all="ignore"):
            return stencils.neighbours(point.y, lower, upper, steps, self._scheme, count)

    def _stages(self, point: Point) -> Iterator[tuple[stencils.Function, slice]]:
        """Each stage's function z ↦ (f, cost, c), and the place of z in y."""
        nz = self._model.layout.nz
        for k in range(self._model.layout.horizon + 1):
            yield self._stage_function(point, k), slice(k * nz, (k + 1) * nz)

    def _stage_function(self, point: Point, k: int) -> stencils.Function:
        model, nx = self._model, self._model.layout.nx
        final, data = k == model.layout.horizon, model.arguments(point.y, k)[2]
        parts = [(model.terminal_cost, 1, True)] if final else [(model.dynamics, nx, True), (model.stage_cost, 1, True)]
        parts += [(b.function, b.size, b.holds[k]) for b in (model.final_constraints if final else model.constraints)]
        return lambda z: np.concatenate(
            [part.evaluate(z[:nx], z[nx:], data, size) if holds else np.zeros(size) for part, size, holds in parts]
        )
