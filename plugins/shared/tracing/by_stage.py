"""A function that needs `p.k` as a plain integer, as in table[p.k], is recorded once for each stage.

Records that differ only in their numbers have one form. They become one graph, which looks those numbers up by stage.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from docpcore.plugin import Indices
from docpnative.graph import CONDITIONS, Graph, Node
from docpnative.tables import Numbers, Span

from .scalar import UntraceableError

_MAX_FORMS, _MAX_NODES = 512, 400_000  # every stage computes every form
_TOO_MANY_FORMS = (
    "It needs p.k as an integer, and does different operations at too many stages. Let the stages differ in their "
    "numbers alone, or give what differs as `series`."
)

# The steps, and last the outputs. An operand is an earlier step's number, a leaf, or the kind of a datum.
Form = tuple[tuple[Any, ...], ...]


class VerbatimGraph(Graph):
    """Neither simplifies nor shares by the values of data, so that they leave the form of a record as it is."""

    def apply(self, operation: Any, *operands: int) -> int:
        if operation in CONDITIONS or not any(_is_datum(self.nodes[operand]) for operand in operands):
            return self._add((operation, *operands))
        self.nodes.append((operation, *operands))
        return len(self.nodes) - 1

    def take_record(self, start: int, outputs: Sequence[int]) -> tuple[Form, list[float]]:
        """Remove the nodes from `start` on, and give their form and their data: constants, and parameters' places."""
        data: list[float] = []
        steps: list[tuple[Any, ...]] = []
        number: dict[int, int] = {}

        def operand(index: int) -> Any:
            if not _is_datum(node := self.nodes[index]):
                return number.get(index, node)
            data.append(node[-1])
            return node[0]

        for index, node in enumerate(self.nodes[start:], start):
            self._index.pop(node, None)
            if node[0] not in ("constant", "load"):
                number[index] = len(steps)
                steps.append((node[0], *map(operand, node[1:])))
        form = (*steps, tuple(map(operand, outputs)))
        del self.nodes[start:]
        return form, data


def _is_datum(node: Node) -> bool:
    return node[0] == "constant" or node[:2] == ("load", "parameters")


def record_by_stage(
    scratch: VerbatimGraph, call: Callable[[int], list[int]], stages: Indices
) -> tuple[Graph, list[int]]:
    """One graph for what `call(k)` records in `scratch` at each of the stages, and its outputs."""
    start, graph = len(scratch.nodes), Graph()
    records: dict[Form, dict[int, list[float]]] = {}
    for k in stages.tolist():
        form, data = scratch.take_record(start, call(k))
        records.setdefault(form, {})[k] = data
        if len(records) > _MAX_FORMS or len(records) * len(form) > _MAX_NODES:
            raise UntraceableError(_TOO_MANY_FORMS)
    if len({len(form[-1]) for form in records}) > 1:
        raise UntraceableError("It returns different numbers of values at different stages. Return the same number.")
    count = int(stages.max()) + 1
    outputs: list[int] = []
    for form, data_by_stage in records.items():
        # A stage of another form gets some stage's data, so that what it computes in vain is finite.
        table = np.tile(next(iter(data_by_stage.values())), (count, 1))
        table[list(data_by_stage)] = list(data_by_stage.values())
        own = _build(graph, form, table)
        here = graph.apply(Numbers.of(np.isin(np.arange(count), list(data_by_stage))), graph.stage())
        outputs = [graph.apply("select", here, *pair) for pair in zip(own, outputs or own, strict=True)]
    return graph, outputs


def _build(graph: Graph, form: Form, table: np.ndarray) -> list[int]:
    """The outputs of a form whose data have a row for each stage."""
    columns = iter(table.T)
    steps: list[int] = []

    def node(operand: Any) -> int:
        if isinstance(operand, int):
            return steps[operand]
        if isinstance(operand, tuple):
            return graph.stage() if operand[0] == "stage" else graph.load(*operand[1:])
        column = next(columns)
        fixed = np.array_equal(column[1:], column[:-1], equal_nan=True)
        value = graph.constant(column[0]) if fixed else graph.apply(Numbers.of(column), graph.stage())
        return value if operand == "constant" else graph.apply(Span("parameters", 0, 1, int(column.max()) + 1), value)

    for operation, *operands in form[:-1]:
        steps.append(graph.apply(operation, *map(node, operands)))
    return list(map(node, form[-1]))
