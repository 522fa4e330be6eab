"""A traced model on ADOL-C's tapes.

NumPy computes the values, and whatever has no derivative: data, comparisons, roundings. Those are the
tape's parameters. ADOL-C tapes the rest, and computes every derivative.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore import PluginError
from docpcore.plugin import Array, Duals, Model, Point, StageMatrix
from docpnative.graph import Graph

from ..shared.tracing import TracedStage, trace_model
from ..shared.tracing.interpreter import interpret, tabulate
from ..shared.tracing.scalar import Tape, is_sum_of_squares
from ..shared.tracing.sparsity import active_nodes, dependencies, structure
from ..shared.tracing.steps import warn_of_steps
from ..shared.tracing.symbol import Symbol
from ..shared.tracing.ufuncs import select
from . import dense
from .adolc_library import sweep_function

_NAMES = "variable datum select pow add sub mul div neg sqrt exp log sin cos tan asin acos atan sinh cosh"
OPERATIONS = (*_NAMES.split(), "asinh", "acosh", "atanh", "erf")
_lock = threading.Lock()  # ADOL-C has global state, even across tapes


class AdolcEvaluator:
    tolerance = 1e-8

    def __init__(self, model: Model) -> None:
        traced, horizon = trace_model(model), model.layout.horizon
        warn_of_steps(model, traced)
        self.dynamics_sparsity, self.constraint_sparsity, self.hessian_sparsity = structure(traced)
        data = {"series": model.series, "holds": traced.holds}
        data["parameters"] = np.broadcast_to(model.parameters, (horizon + 1, model.parameters.size))
        self._stages = _Stages(traced.stage, data, range(horizon), model.layout.nz)
        self._final = _Stages(traced.final, data, range(horizon, horizon + 1), model.layout.nz)

    def evaluate(self, point: Point) -> None:
        dense.store_values(point, self._stages.values(point.y), self._final.values(point.y))

    def differentiate(self, point: Point) -> None:
        self.evaluate(point)
        dense.store_derivatives(point, self._stages.derivatives(point.y), self._final.derivatives(point.y))

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        stages, final = dense.lagrangian_weights(point, duals, cost_weight)
        out.set_blocks(self._stages.derivatives(point.y, stages), self._final.derivatives(point.y, final)[0])


class _Stages:
    """A range of stages that share a graph."""

    def __init__(self, stage: TracedStage, data: dict[str, Array], stages: range, stride: int) -> None:
        self._stage, self._data, self._stages, self._stride = stage, data, stages, stride
        self._graph = stage.graph.copy()
        self._program = _TapedProgram(self._graph, stage)
        with _lock:
            self._sweep = sweep_function()

    def values(self, y: Array) -> Array:
        return self._table(self._stage.outputs, y)

    def derivatives(self, y: Array, weights: Array | None = None) -> Array:
        """The Jacobians of the outputs; or the Hessians of their sums with `weights`."""
        program, z = self._program, self._variables(y)
        count, size = z.shape
        out = np.zeros((count, len(program.outputs) if weights is None else size, size))
        sizes = [len(program.steps), size, len(program.outputs), len(program.data), len(program.switches), count]
        arrays = np.array(sizes, np.intc), program.steps, program.outputs, program.switches
        table = self._table(list(program.data), y)
        with _lock:
            failure = self._sweep(*arrays, z, table, None if weights is None else weights.ctypes.data, out)
        if failure is not None:
            raise PluginError(f"ADOL-C failed: {failure.decode(errors='replace')}. Choose another `diff`.")
        return out

    def _variables(self, y: Array) -> Array:
        return y[self._stages.start * self._stride : self._stages.stop * self._stride].reshape(len(self._stages), -1)

    def _table(self, nodes: list[int], y: Array) -> Array:
        first, last = self._stages.start, self._stages.stop
        arrays = {name: array[first:last] for name, array in self._data.items()} | {"y": self._variables(y)}
        leaves = {
            index: arrays[node[1]][:, node[2]] if node[0] == "load" else np.arange(first, last, dtype=float)
            for index, node in enumerate(self._graph.nodes)
            if node[0] in ("load", "stage")
        }
        return tabulate(
            interpret(self._graph, nodes, leaves, {"parameters": self._data["parameters"][0]}), nodes, last - first
        )


class _TapedProgram:
    """What the shim replays. `data` gives the column of each node that NumPy must supply."""

    def __init__(self, graph: Graph, stage: TracedStage) -> None:
        outputs = graph.replay(stage.graph, stage.outputs, apply=_lowering(graph, stage))
        self.data: dict[int, int] = {}
        self._steps = [(OPERATIONS.index("variable"), 0, 0, i) for i in range(len(stage.variables))]
        self._step_of = {node: i for i, node in enumerate(stage.variables)}
        switches = set()
        for index in active_nodes(graph, outputs, dependencies(graph, stage.variables, outputs)):
            if index not in self._step_of:
                operation, *operands = graph.nodes[index]
                column = 0
                if operation in ("select", "pow"):  # the condition and the exponent shape the tape
                    column = self._column(operands.pop(0 if operation == "select" else 1))
                    switches.add(column)
                self._add(index, operation, self._step(operands[0]), self._step(operands[-1]), column)
        self.outputs = np.array([self._step(node) for node in outputs], np.intc)
        self.steps, self.switches = np.array(self._steps, np.intc), np.array(sorted(switches), np.intc)

    def _column(self, node: int) -> int:
        return self.data.setdefault(node, len(self.data))

    def _step(self, node: int) -> int:
        if node not in self._step_of:
            self._add(node, "datum", 0, 0, self._column(node))
        return self._step_of[node]

    def _add(self, node: int, operation: str, a: int, b: int, column: int) -> None:
        self._step_of[node] = len(self._steps)
        self._steps.append((OPERATIONS.index(operation), a, b, column))


def _lowering(graph: Graph, stage: TracedStage) -> Callable[..., int]:
    """`graph.apply`, with what ADOL-C lacks, or would tape with a frozen branch, written in what it has."""
    tape = Tape(graph, Symbol)

    def apply(operation: Any, *operands: int) -> int:
        symbols = [Symbol(tape, node) for node in operands]
        clamped = graph.nodes[operands[0]][0] == "select"
        if operation == "sqrt" and (clamped or is_sum_of_squares(graph, operands[0])):  # flat at the kink
            return select(symbols[0] == 0, 0.0, np.sqrt(symbols[0])).node
        if operation == "pow" and dependencies(graph, stage.variables, [operands[1]])[operands[1]]:
            return np.exp(symbols[1] * np.log(symbols[0])).node
        return _REWRITES[operation](*symbols).node if operation in _REWRITES else graph.apply(operation, *operands)

    return apply


def _tanh(a: Any) -> Any:
    side = select(a < 0, -1.0, 1.0)
    small = np.exp(-2 * side * a)
    return side * (1 - small) / (1 + small)


def _atan2(y: Any, x: Any) -> Any:
    angle = select(abs(y) > abs(x), -np.arctan(x / y), np.arctan(y / x))
    return angle + math.pi / 2 * np.floor((np.arctan2(y, x) - angle) / (math.pi / 2) + 0.5)


_REWRITES: dict[str, Callable[..., Any]] = {
    "abs": lambda a: np.sign(a) * a,
    "max": lambda a, b: select(a > b, a, select(a < b, b, (a + b) / 2)),
    "min": lambda a, b: select(a < b, a, select(a > b, b, (a + b) / 2)),
    "copysign": lambda a, b: np.sign(a) * np.sign(np.copysign(1.0, b)) * a,
    "fmod": lambda a, b: a - b * np.floor((a - np.fmod(a, b)) / b + 0.5),
    "remainder": lambda a, b: a - b * round(a / b),
    "hypot": lambda a, b: select((a == 0) & (b == 0), 0.0, np.sqrt(a * a + b * b)),
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(1 + a),
    "erfc": lambda a: 1 - a.erf(),
    "tanh": _tanh,
    "atan2": _atan2,
}
