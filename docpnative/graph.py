"""Scalar expression graphs. Equal subexpressions are shared, and zeros and ones vanish."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .tables import Numbers, Table, clamped

# (operation, operand, …); ("constant", value); or ("load", array name, offset within the stage).
Node = tuple[Any, ...]

UNARY = frozenset(
    "neg abs sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "  # noqa: SIM905
    "floor ceil sign erf erfc not".split()
)
# Comparisons and logic give 0.0 or 1.0. min and max pass NaN on, as NumPy's do.
BINARY = frozenset(
    "add sub mul div pow atan2 hypot fmod remainder copysign min max lt le eq ne and or".split()  # noqa: SIM905
)
# Besides these: ("select", condition, if true, if false), and ("stage",) for the loop's index; and (table, index).
# Any other hashable may be an operation too, if it is written out in these before the graph is compiled.
LEAVES = frozenset(("constant", "load", "stage"))
CONDITIONS = frozenset(("lt", "le", "eq", "ne", "and", "or", "not"))
STEPS = CONDITIONS | {"floor", "ceil", "sign"}  # piecewise constant

_FOLD = {"add": float.__add__, "sub": float.__sub__, "mul": float.__mul__}


def is_step(operation: Any) -> bool:
    """Whether the result is piecewise constant in the operands."""
    return operation in STEPS or isinstance(operation, Table)


class Graph:
    """Nodes are known by their index in `nodes`, and come after their operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}
        self.places: dict[int, Any] = {}  # where in a user's source some nodes were made
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def _add(self, node: Node) -> int:
        index = self._index.get(node)
        if index is None:
            index = self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return index

    def constant(self, value: float) -> int:
        return self._add(("constant", math.nan if value != value else float(value) + 0.0))

    def load(self, array: str, offset: int) -> int:
        return self._add(("load", array, int(offset)))

    def leaf(self, node: Node) -> int:
        """A leaf of another graph."""
        return self._add(node)

    def stage(self) -> int:
        return self._add(("stage",))

    def value(self, index: int) -> float | None:
        """The value of a constant node."""
        node = self.nodes[index]
        return node[1] if node[0] == "constant" else None

    def is_condition(self, index: int) -> bool:
        return self.nodes[index][0] in CONDITIONS or index in (self.zero, self.one)

    def copy(self) -> "Graph":
        other = Graph()
        other.nodes, other._index = self.nodes.copy(), self._index.copy()
        return other

    def replay(
        self,
        source: "Graph",
        outputs: Sequence[int],
        given: Mapping[int, int] | None = None,
        apply: Callable[..., int] | None = None,
    ) -> list[int]:
        """Rebuild the `outputs` of `source` here, with `given` nodes for some of its own, through `apply`."""
        new, apply = dict(given or {}), apply or self.apply
        for index in source.needed(outputs):
            if index not in new:
                node = source.nodes[index]
                leaf = node[0] in LEAVES
                new[index] = self._add(node) if leaf else apply(node[0], *[new[i] for i in node[1:]])
                if index in source.places:
                    self.places.setdefault(new[index], source.places[index])
        return [new[index] for index in outputs]

    def apply(self, operation: Any, *operands: int) -> int:
        if operation in _FOLD:  # most nodes come this way
            a, b = operands
            if self.nodes[a][0] != "constant" != self.nodes[b][0]:
                return self._add((operation, a, b) if a < b or operation == "sub" else (operation, b, a))
        if not isinstance(operation, str):
            if isinstance(operation, Table) and (index := self.value(operands[0])) is not None:
                return self._entry(operation, clamped(index, operation.size))
            return self._add((operation, *operands))
        simpler = self._simplify(operation, *operands)
        if simpler is not None:
            return simpler
        if operation in ("add", "mul") and operands[0] > operands[1]:
            operands = operands[::-1]
        return self._add((operation, *operands))

    def _entry(self, table: Table, i: int) -> int:
        return (
            self.constant(table.values[i]) if isinstance(table, Numbers) else self.load(table.array, table.offsets[i])
        )

    def _simplify(self, operation: str, a: int, b: int = -1, c: int = -1) -> int | None:
        zero, one, left = self.zero, self.one, self.value(a)
        if operation in _FOLD:
            if left is not None and (right := self.value(b)) is not None:
                return self.constant(_FOLD[operation](left, right))
            if operation == "mul":
                return zero if zero in (a, b) else b if a == one else a if b == one else None
            if b == zero:
                return a
            if a == zero:
                return b if operation == "add" else self.apply("neg", b)
        elif operation == "neg":
            if left is not None:
                return self.constant(-left)
            if self.nodes[a][0] == "neg":
                return self.nodes[a][1]
        elif operation == "div" and (b == one or a == zero):
            return a
        elif operation == "select" and (left is not None or b == c):
            return b if left or b == c else c
        return None

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """The nodes that the outputs depend on, in order."""
        used = bytearray(len(self.nodes))
        for index in outputs:
            used[index] = 1
        for index in range(len(used) - 1, -1, -1):
            if used[index] and (node := self.nodes[index])[0] not in LEAVES:
                for operand in node[1:]:
                    used[operand] = 1
        return [index for index, flag in enumerate(used) if flag]
