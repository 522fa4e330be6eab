"""What a traced stage does with a kink, which decides whether it needs rounding and can bear it."""

import functools
from collections import defaultdict

from docpnative.graph import LEAVES

from .sparsity import active_nodes, dependencies
from .stages import TracedStage

RAMPS = {"abs": 2.0, "max": 1.0, "min": -1.0}  # the rise of the slope at the kink
_SINGULAR = frozenset(("sqrt", "log", "pow", "div"))


class KinkUses:
    """A node `varies` if it has a derivative, and is `active` if that reaches an output."""

    def __init__(self, stage: TracedStage) -> None:
        self._graph, self._nodes, self._outputs = stage.graph, stage.graph.nodes, set(stage.outputs)
        self.varies = dependencies(stage.graph, stage.variables, stage.outputs)
        self.active = set(active_nodes(stage.graph, stage.outputs, self.varies))
        self._users: dict[int, list[int]] = defaultdict(list)
        for index in stage.graph.needed(stage.outputs):
            for operand in self._nodes[index][1:] if self._nodes[index][0] not in LEAVES else ():
                self._users[operand].append(index)
        self._vanishes_with = functools.cache(self._is_multiple)

    def is_index(self, index: int) -> bool:
        """Whether a step only serves to find a row of a table."""
        pending, seen = [index], {index}
        while pending:
            if (node := pending.pop()) in self._outputs or node in self.active:
                return False
            following = {user for user in self._users[node] if isinstance(self._nodes[user][0], str)} - seen
            seen |= following
            pending += following
        return True

    def zero_at(self, index: int) -> int | None:
        """The argument of |a|, max(a, 0) or min(a, 0)."""
        operation, *operands = self._nodes[index]
        rest = [i for i in operands if i != self._graph.zero] if operation in RAMPS else []
        return rest[0] if len(rest) == 1 else None

    def _is_multiple(self, index: int, argument: int) -> bool:
        """Whether the node is zero wherever `argument` is."""
        if index < argument:
            return False
        operation, *operands = self._nodes[index]
        factors = operands if operation in ("mul", "neg") else operands[:1] if operation == "div" else []
        if operation in ("add", "sub") and index != argument:
            return all(self._vanishes_with(i, argument) for i in operands)
        return argument in (index, self.zero_at(index)) or any(self._vanishes_with(i, argument) for i in factors)

    def is_harmless(self, index: int, argument: int | None = None) -> bool:
        """Whether each use is in a product with no kink, as in v·|v| and max(a, 0)²."""
        argument = self.zero_at(index) if argument is None else argument
        if argument is None or index in self._outputs:
            return False
        for user in self._users[index]:
            operation, a, *rest = self._nodes[user]
            if operation == "pow" and (self._graph.value(rest[0]) or 0.0) > 1.0:
                continue
            if operation == "mul" and self._vanishes_with(rest[0] if a == index else a, argument):
                continue
            if not (self._vanishes_with(user, argument) and self.is_harmless(user, argument)):
                return False
        return True

    def is_guard(self, index: int) -> bool:
        """Whether a multiple of the value goes into a function that is singular at zero, as in √(2g · max(h, 0))."""
        for user in self._users[index]:
            operation, a, *_ = self._nodes[user]
            scales = operation in ("mul", "neg") or (operation == "div" and a == index)
            if self.is_guard(user) if scales else operation in _SINGULAR:
                return True
        return False

    def legs(self, norm: int) -> list[int]:
        """The varying a of √(Σa² + c), or none if the node is no such root."""
        operation, *pending = self._nodes[norm]
        legs, pending = (pending, []) if operation == "hypot" else ([], pending)
        while pending:
            operation, *operands = self._nodes[node := pending.pop()]
            if self.varies[node] and operation == "add":
                pending += operands
            elif operation == "mul" and operands[0] == operands[1]:
                legs.append(operands[0])
            elif self.varies[node] or (self._graph.value(node) or 0.0) < 0.0:
                return []
        return [leg for leg in legs if self.varies[leg]]
