"""Small dense linear algebra on the nodes of a graph, so that structural zeros cost nothing."""

from collections.abc import Iterable, Sequence

from docpcore.plugin import Pattern

from .graph import Graph

Vector = list[int]
Matrix = list[Vector]


class Algebra:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def mul(self, a: int, b: int) -> int:
        return self.graph.apply("mul", a, b)

    def add(self, a: int, b: int) -> int:
        return self.graph.apply("add", a, b)

    def sub(self, a: int, b: int) -> int:
        return self.graph.apply("sub", a, b)

    def add_dot(self, start: int, left: Iterable[int], right: Iterable[int]) -> int:
        """start + left · right."""
        return self._accumulate("add", start, left, right)

    def sub_dot(self, start: int, left: Iterable[int], right: Iterable[int]) -> int:
        """start − left · right."""
        return self._accumulate("sub", start, left, right)

    def _accumulate(self, operation: str, total: int, left: Iterable[int], right: Iterable[int]) -> int:
        apply, zero = self.graph.apply, self.graph.zero
        for a, b in zip(left, right, strict=True):
            if a != zero and b != zero:
                total = apply(operation, total, apply("mul", a, b))
        return total

    def matrix(self, pattern: Pattern, values: Sequence[int], *, symmetric: bool = False) -> Matrix:
        """The dense block whose entries in `pattern` are `values`."""
        block = [[self.graph.zero] * pattern.shape[1] for _ in range(pattern.shape[0])]
        for row, column, value in zip(pattern.rows, pattern.columns, values, strict=True):
            block[row][column] = value
            if symmetric:
                block[column][row] = value
        return block


def columns(matrix: Matrix, count: int) -> Matrix:
    return [[row[j] for row in matrix] for j in range(count)]
