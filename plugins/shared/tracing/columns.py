"""Rows of a table that are read, and searched, at a varying place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from docpnative.tables import Numbers, Span, Table

from .scalar import Scalar, Tape
from .ufuncs import select


class Column:
    """Fixed numbers and runs of parameters take the same few nodes at any size. Other nodes take one each."""

    def __init__(self, tape: Tape, source: Table | Sequence[int]) -> None:
        self.tape, self.source = tape, source
        self.size = source.size if isinstance(source, Table) else len(source)

    @classmethod
    def of(cls, tape: Tape, entries: Any) -> "Column":
        """From an array of numbers or symbols, row by row."""
        entries = np.asarray(entries)
        if entries.dtype.kind in "biuf":
            return cls(tape, Numbers.of(entries))
        indices = [tape.node(entry) for entry in entries.flat]
        nodes = [tape.graph.nodes[index] for index in indices]
        if all(node[0] == "constant" for node in nodes):
            return cls(tape, Numbers.of([node[1] for node in nodes]))
        if len(nodes) > 1 and all(node[:2] == ("load", "parameters") for node in nodes):
            span = Span("parameters", nodes[0][2], max(nodes[1][2] - nodes[0][2], 1), len(nodes))
            if [node[2] for node in nodes] == list(span.offsets):
                return cls(tape, span)
        return cls(tape, indices)

    @property
    def numbers(self) -> np.ndarray | None:
        """The entries, if they are fixed."""
        return self.source.values if isinstance(self.source, Numbers) else None

    def at(self, index: Scalar | int) -> Scalar:
        """The entry at a whole number; beyond an end, the entry at that end."""
        if isinstance(self.source, Table):
            return self.tape.apply(self.source, index)
        nodes = self.source

        def among(first: int, last: int) -> Scalar:
            if first == last:
                return self.tape.symbol(nodes[first])
            middle = (first + last) // 2
            return select(index <= middle, among(first, middle), among(middle + 1, last))

        return among(0, self.size - 1)

    def interval(self, x: Scalar) -> Any:
        """In a rising column, the i with at(i) <= x < at(i + 1). Beyond an end it is the nearest; for NaN, 0."""
        if not isinstance(self.source, Table):
            return sum(self.tape.symbol(node) <= x for node in self.source[1:-1])
        low, count = 0, self.size - 1
        while count > 1:  # bisection, without a branch
            probe = low + count // 2
            low, count = select(self.at(probe) <= x, probe, low), count - count // 2
        return low
