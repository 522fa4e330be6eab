"""A whole model as two graphs: one for the stages 0…N−1, and one for stage N."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array, ConstraintBlock, Model, ModelFunction
from docpnative.graph import Graph

from .polylines import Polyline, Rule, expanding
from .recording import record
from .symbol import Symbol


@dataclass(frozen=True)
class TracedStage:
    """The nodes of a stage's functions. They load from "y" (x, then u), "parameters" and "series"."""

    graph: Graph
    variables: list[int]
    dynamics: list[int]
    cost: int
    constraints: list[int]
    added: frozenset[int] = frozenset()  # by the rounding of kinks: they stand for nothing that the user wrote

    @property
    def outputs(self) -> list[int]:
        return [*self.dynamics, self.cost, *self.constraints]

    def content(self) -> object:
        """All that determines the functions: neither the horizon nor the values of any data."""
        return self.graph.nodes, self.variables, self.dynamics, self.cost, self.constraints

    def rewritten(self, rewriting: Callable[[Graph], Callable[..., int]]) -> "TracedStage":
        """The stage in a new graph, with each node made by `rewriting(graph)(operation, *operands)`."""
        graph, nx = Graph(), len(self.dynamics)
        variables = graph.replay(self.graph, self.variables)
        outputs = graph.replay(self.graph, self.outputs, apply=rewriting(graph))
        return TracedStage(graph, variables, outputs[:nx], outputs[nx], outputs[nx + 1 :])


class TracedModel(NamedTuple):
    """`holds`, (N+1, blocks), is 1 where a block of `model.constraints` holds; `stage` may load from it."""

    stage: TracedStage
    final: TracedStage
    holds: Array

    def expanded(self, rule: Rule = Polyline.exact) -> "TracedModel":
        """With each `LinearLookup` written out by `rule`, as all that evaluates or differentiates a graph needs."""
        rewriting = functools.partial(expanding, rule=rule, kind=Symbol)
        return TracedModel(self.stage.rewritten(rewriting), self.final.rewritten(rewriting), self.holds)


def trace_model(model: Model, *, masked: bool = True) -> TracedModel:
    """Trace each function. If `masked`, a constraint reads 0 on the stages where it does not hold."""
    return record_model(model, masked=masked).expanded()


def record_model(model: Model, *, masked: bool = True) -> TracedModel:
    """As `trace_model`, but a piecewise-linear look-up is still one node."""
    holds = np.zeros((model.layout.horizon + 1, len(model.constraints)))
    for i, block in enumerate(model.constraints):
        holds[:, i] = block.holds
    stage = _trace_stage(model, model.dynamics, model.stage_cost, model.constraints, masked)
    final = _trace_stage(model, None, model.terminal_cost, model.final_constraints, False)
    return TracedModel(stage, final, holds)


def input_nodes(model: Model, graph: Graph, *, final: bool) -> list[list[int]]:
    """The leaves for x, u, the parameters, the series' row and k."""
    nx, nz = model.layout.nx, model.layout.nz
    return [
        [graph.load("y", i) for i in range(nx)],
        [graph.load("y", i) for i in range(nx, nx if final else nz)],
        [graph.load("parameters", i) for i in range(model.parameters.size)],
        [graph.load("series", i) for i in range(model.series.shape[1])],
        [graph.stage()],
    ]


def _trace_stage(
    model: Model, dynamics: ModelFunction | None, cost: ModelFunction, blocks: list[ConstraintBlock], masked: bool
) -> TracedStage:
    graph = Graph()
    leaves = functools.partial(input_nodes, model, final=dynamics is None)
    inputs, horizon = leaves(graph), model.layout.horizon
    stages = np.arange(horizon) if dynamics else np.array([horizon])
    successor = record(model, dynamics, stages, graph, leaves) if dynamics else []
    (total,) = record(model, cost, stages, graph, leaves)
    constraints = []
    for i, block in enumerate(blocks):
        rows = record(model, block.function, stages[block.holds[stages]], graph, leaves)
        if masked and not block.holds[:-1].all():
            rows = [graph.apply("select", graph.load("holds", i), row, graph.zero) for row in rows]
        constraints += rows
    return TracedStage(graph, inputs[0] + inputs[1], successor, total, constraints)
