"""The evaluator of a traced model, as it is written."""

from typing import Any

import numpy as np

from docpcore.native import Shared, scalar_kernel
from docpcore.plugin import Array, Duals, Model, Point, StageMatrix
from docpnative.machine import tie

from ..shared.tracing import TracedModel
from ..shared.tracing.sparsity import Structure
from .compiled_loops import LoopBuilder
from .sweeps import GAINS, ModelForm, ModelSweep, Operands, sweeps_of


class CompiledEvaluator(Shared):
    tolerance = 1e-8

    operands: Operands
    as_written: ModelForm
    _clipped: ModelSweep

    def __init__(self, model: Model, traced: TracedModel, structure: Structure, second_order: bool) -> None:
        self.dynamics_sparsity, self.constraint_sparsity, self.hessian_sparsity = structure
        self.operands, builder = Operands(model, traced.holds), LoopBuilder(model, traced, structure)
        self.as_written, sweep = ModelForm(self.operands, builder, builder), sweeps_of(builder, self.operands)
        self._open_loop = sweep("simulation", builder.rollout)
        self._closed_loop = sweep("simulation with feedback", lambda: builder.rollout(feedback=True))
        self._clipped = sweep("simulation within bounds", lambda: builder.rollout(clipped=True))
        self._gains = np.zeros((model.layout.horizon, model.layout.nu, model.layout.nx))
        self._reference = np.zeros(model.layout.n_variables)
        for row, array in enumerate((self._gains, self._reference), GAINS):
            tie(self.operands.ties, row, array)
        self.as_written.load(second_order)
        self.piece_at: Any = None  # the plugin sets it: see pieces.py
        self._builders, self.uniform_dynamics = [builder], self.as_written.has_uniform_dynamics

    def cost_curvature(self) -> Any:
        from .cost_curvature import CostCurvature

        return CostCurvature(self.operands, self._builders, getattr(self, "kinks", None))

    def prepare(self) -> None:
        self._clipped.load()

    def prepare_rollout(self) -> None:
        self._open_loop.load()
        self._closed_loop.load()

    @scalar_kernel
    def evaluate(self, point: Point) -> None:
        self.as_written.evaluate(point)

    @scalar_kernel
    def differentiate(self, point: Point) -> None:
        self.as_written.differentiate(point)

    @scalar_kernel
    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        self.as_written.hessian(point, duals, cost_weight, out)

    @scalar_kernel
    def simulate_within_bounds(self, point: Point) -> None:
        self._clipped.run(point)
        self.evaluate(point)

    def rollout(self, point: Point, gains: Array | None, reference: Array | None) -> None:
        if gains is None or reference is None:
            self._open_loop.run(point)
        else:
            self._gains[...], self._reference[...] = gains, reference
            self._closed_loop.run(point)
