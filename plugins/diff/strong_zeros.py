"""Derivatives where the plain chain rule gives 0 · ∞ or 0 · NaN.

That happens on the branch not taken of where(u > 0, √u, 0), in √max(h, 0), and in ‖v‖ v at v = 0. In each
the zero factor is exact, and so is a zero product. Such code is slower, so it runs only where needed.
"""

from typing import Any

from docpnative.graph import Graph
from docpnative.loop import Loop

from ..shared.tracing.scalar import is_sum_of_squares


def with_strong_zeros(loop: Loop) -> Loop:
    result = Loop(loop.strides, independent=loop.independent)
    graph = result.graph

    def apply(operation: Any, *operands: int) -> int:
        node = graph.apply(operation, *operands)
        factors = operands if operation == "mul" else operands[:1] if operation == "div" else ()
        for factor in factors:
            node = graph.apply("select", factor, node, graph.zero)
        return node

    nodes = graph.replay(loop.graph, list(loop.stores.values()), apply=apply)
    result.stores = dict(zip(loop.stores, nodes, strict=True))
    return result


def break_ties(graph: Graph, outputs: list[int]) -> list[int]:
    """The same functions, flat at a kink: max(h, 0) at h = 0 and ‖v‖ at v = 0 have zero derivatives."""

    def apply(operation: Any, *operands: int) -> int:
        if operation == "hypot" or (operation == "sqrt" and is_sum_of_squares(graph, operands[0])):
            nonzero = graph.apply("or", operands[0], operands[-1])
            return graph.apply("select", nonzero, graph.apply(operation, *operands), graph.zero)
        if operation not in ("min", "max"):
            return graph.apply(operation, *operands)
        varying, other = sorted(operands, key=lambda node: graph.value(node) is not None)
        wins = graph.apply("lt", *((varying, other) if operation == "min" else (other, varying)))
        return graph.apply("select", wins, varying, other)

    return graph.replay(graph, outputs, apply=apply)
