"""A graph evaluated by NumPy, at many points at once."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from docpcore.plugin import Array
from docpnative.graph import Graph
from docpnative.tables import Numbers, Table, clamped


def _test(ufunc: np.ufunc) -> Any:
    return lambda *operands: ufunc(*operands).astype(float)


_NUMPY_NAMES = {"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative"}
_NUMPY_NAMES |= {"min": "minimum", "max": "maximum"}
_OPERATIONS = {
    **{name: getattr(np, numpy_name) for name, numpy_name in _NUMPY_NAMES.items()},
    **{"lt": _test(np.less), "le": _test(np.less_equal), "eq": _test(np.equal), "ne": _test(np.not_equal)},
    **{name: _test(getattr(np, "logical_" + name)) for name in ("and", "or", "not")},
    **{name: np.vectorize(getattr(math, name), [float]) for name in ("erf", "erfc")},
    "remainder": lambda a, b: a - b * np.rint(a / b),
    "select": np.where,
}


def interpret(
    graph: Graph, outputs: list[int], leaves: dict[int, Array], shared: Mapping[str, Array] | None = None
) -> dict[int, Any]:
    """The values of the outputs and of all that they need, for arrays of values of the leaves.

    `shared` has the arrays in which tables lie.
    """
    values: dict[int, Any] = dict(leaves)
    with np.errstate(all="ignore"):
        for index in graph.needed(outputs):
            operation, *operands = graph.nodes[index]
            if operation == "constant":
                values[index] = np.float64(operands[0])
            elif isinstance(operation, Table):
                values[index] = _entries(operation, shared or {})[clamped(values[operands[0]], operation.size)]
            elif index not in leaves:
                compute = _OPERATIONS.get(operation) or getattr(np, operation)
                values[index] = compute(*[values[operand] for operand in operands])
    return values


def _entries(table: Table, shared: Mapping[str, Array]) -> Array:
    return table.values if isinstance(table, Numbers) else shared[table.array][table.start :: table.step]


def tabulate(values: dict[int, Any], nodes: list[int], count: int) -> Array:
    """(count, nodes), from what `interpret` gave for `count` points."""
    table = np.empty((count, len(nodes)))
    for i, node in enumerate(nodes):
        table[:, i] = values[node]
    return table
