"""Derivatives of a model that tests a series for NaN, as in where(isnan(y), 0, (x − y)²).

The chain rule multiplies the NaN of the branch not taken by zero, which gives NaN. With a number in the place of the
gap, everywhere but in the tests, that branch is finite.
"""

import math

from docpnative.graph import Graph, is_step


def with_gaps_filled(graph: Graph, outputs: list[int]) -> list[int]:
    """Outputs that are the same wherever they are not NaN. A model that tests for nothing keeps its own."""
    needed = graph.needed(outputs)
    tested = graph.needed(index for index in needed if _tests_for_nan(graph, index))
    filled = {
        index: graph.apply("select", graph.apply("ne", index, index), graph.one, index)
        for index in tested
        if graph.nodes[index][:2] == ("load", "series")
    }
    if not filled:
        return outputs
    return graph.replay(graph, outputs, filled | {index: index for index in needed if is_step(graph.nodes[index][0])})


def _tests_for_nan(graph: Graph, index: int) -> bool:
    operation, *operands = graph.nodes[index]
    if operation in ("eq", "ne"):
        return operands[0] == operands[1]
    return operation == "lt" and graph.value(operands[1]) == math.inf  # isfinite
