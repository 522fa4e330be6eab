"""A loop over stages, whose body is an expression graph."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .graph import Graph
from .tables import Span


class Extent(NamedTuple):
    """At stage k a loop touches no entry of the array from k · stride + reach on."""

    array: str
    stride: int
    reach: int


class Loop:
    """For each stage k in a range: load, compute, store, and add `total` to the sum that is returned.

    `strides` names the arrays, each with its number of entries a stage; offset i of an array is its
    entry k · stride + i, so an offset may reach into the next stage. Within a stage every load sees
    the value from before that stage's stores. In an `independent` loop nothing that is stored is
    loaded, so several stages may run at once.
    """

    def __init__(
        self,
        strides: Mapping[str, int],
        *,
        backward: bool = False,
        graph: Graph | None = None,
        independent: bool = False,
    ) -> None:
        self.strides, self.backward, self.independent = dict(strides), backward, independent
        self.graph = graph or Graph()
        self.stores: dict[tuple[str, int], int] = {}
        self.total = self.graph.zero

    def load(self, array: str, count: int, start: int = 0) -> list[int]:
        return [self.graph.load(array, start + i) for i in range(count)]

    def store(self, array: str, nodes: Iterable[int], start: int = 0) -> None:
        for i, node in enumerate(nodes):
            self.stores[array, start + i] = node

    def extents(self) -> list[Extent]:
        nodes = [self.graph.nodes[index] for index in self.graph.needed([*self.stores.values(), self.total])]
        reach = dict.fromkeys(self.strides, 0)
        ends = [(node[0].array, node[0].offsets[-1]) for node in nodes if isinstance(node[0], Span)]
        for array, offset in [*self.stores, *ends, *(node[1:] for node in nodes if node[0] == "load")]:
            reach[array] = max(reach[array], offset + 1)
        return [Extent(array, stride, reach[array]) for array, stride in self.strides.items()]
