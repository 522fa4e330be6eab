"""Arithmetic that is recorded in a graph. It knows nothing of arrays."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from docpnative.graph import Graph

_MAX_UNROLLED_POWER = 64
_CORNERED = frozenset(("abs", "max", "min", "lt", "le", "eq", "ne", "sign", "floor", "ceil", "sqrt", "hypot"))


class UntraceableError(Exception):
    """Something was asked of a symbol that only a number can give. The message is the remedy."""


class Tape:
    """The graph that symbols write to, and the way taken at each branch on a symbol. `kind` is their class."""

    def __init__(self, graph: Graph, kind: "type[Scalar]") -> None:
        self.graph, self._kind = graph, kind
        self.decisions: dict[int, bool] = {}
        self.on_branch: Callable[[], None] = lambda: None
        self.on_nested_call: Callable[..., Any] = lambda *_: self.refuse("A model function cannot be called here.")
        self.locate: Callable[[], Any] | None = None  # gives the user's line, for an operation that has a kink
        # Kept here as well as raised, because NumPy or the user's code may swallow the exception.
        self.refusal: UntraceableError | None = None

    def symbol(self, node: int) -> "Scalar":
        return self._kind(self, node)

    def refuse(self, remedy: str) -> NoReturn:
        self.refusal = UntraceableError(remedy)
        raise self.refusal

    def decide(self, condition: int) -> bool:
        operation, *operands = self.graph.nodes[condition]
        if operation == "le":  # so that a <= b and a > b are one branch
            return not self.decide(self.apply("lt", *map(self.symbol, operands[::-1])).node)
        if condition not in self.decisions:
            self.on_branch()
            self.decisions[condition] = True
        return self.decisions[condition]

    def node(self, value: Any) -> int:
        if isinstance(value, Scalar):
            if value.tape is not self:
                self.refuse("The function kept a value from an earlier call. Use its arguments alone.")
            return value.node
        if isinstance(value, np.ndarray) and value.size == 1:
            return self.node(value.item())
        if not isinstance(value, _NUMBERS):
            self.refuse(f"Only real numbers can be traced, not {value!r:.60}.")
        return self.graph.constant(float(value))

    def apply(self, operation: Any, *operands: Any) -> "Scalar":
        graph, nodes = self.graph, list(map(self.node, operands))
        if operation == "mul" and nodes[0] == nodes[1]:
            factor = graph.nodes[nodes[0]]
            if factor[0] == "sqrt" and is_sum_of_squares(graph, factor[1]):  # ‖v‖² is smooth at 0
                return self.symbol(factor[1])
        node = graph.apply(operation, *nodes)
        if self.locate and node not in graph.places and (operation in _CORNERED or not isinstance(operation, str)):
            graph.places[node] = self.locate()
        return self.symbol(node)


def is_sum_of_squares(graph: Graph, node: int) -> bool:
    pending = {node}
    while pending:
        operation, *operands = graph.nodes[pending.pop()]
        if operation == "add":
            pending.update(operands)
        elif operation != "mul" or operands[0] != operands[1]:
            return False
    return True


def _operator(function: Callable[..., Any] | str, *, swap: bool = False) -> Callable[..., Any]:
    def method(self: "Scalar", other: Any) -> Any:
        if not isinstance(other, _OPERANDS):
            return self._broadcast(method, other)
        a, b = (other, self) if swap else (self, other)
        return self.tape.apply(function, a, b) if isinstance(function, str) else function(self.tape, a, b)

    return method


def _power(tape: Tape, base: Any, exponent: Any) -> Any:
    value = tape.graph.value(tape.node(exponent))
    if value == 0.5:
        return tape.apply("sqrt", base)
    if value is None or not value.is_integer() or abs(value) > _MAX_UNROLLED_POWER:
        return tape.apply("pow", base, exponent)
    result = tape.symbol(tape.graph.one)
    for bit in bin(int(abs(value)))[2:]:
        result = result * result * base if bit == "1" else result * result
    return result if value >= 0 else 1.0 / result


def _remainder(tape: Tape, a: Any, b: Any) -> "Scalar":
    rest = tape.apply("fmod", a, b)
    return tape.apply("select", rest * tape.apply("sign", b) < 0, rest + b, rest)


def _floor_divide(tape: Tape, a: Any, b: Any) -> "Scalar":
    return tape.apply("floor", (a - _remainder(tape, a, b)) / b + 0.5)


def _exclusive_or(tape: Tape, a: Any, b: Any) -> "Scalar":
    return tape.apply("ne", tape.apply("not", a), tape.apply("not", b))


class Scalar:
    """A node of a graph that behaves like a NumPy float. Comparisons give symbols of value 0 or 1."""

    __slots__ = ("node", "tape")
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape, self.node = tape, node

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __pow__, __rpow__ = _operator(_power), _operator(_power, swap=True)
    __mod__, __rmod__ = _operator(_remainder), _operator(_remainder, swap=True)
    __floordiv__, __rfloordiv__ = _operator(_floor_divide), _operator(_floor_divide, swap=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swap=True)
    __le__, __ge__ = _operator("le"), _operator("le", swap=True)
    __eq__, __ne__ = _operator("eq"), _operator("ne")
    __and__ = __rand__ = _operator("and")
    __or__ = __ror__ = _operator("or")
    __xor__ = __rxor__ = _operator(_exclusive_or)

    def _broadcast(self, method: Callable[..., Any], other: Any) -> Any:
        """An operator whose other operand is no number."""
        return NotImplemented

    def __neg__(self) -> "Scalar":
        return self.tape.apply("neg", self)

    def __pos__(self) -> "Scalar":
        return self

    def __abs__(self) -> "Scalar":
        return self.tape.apply("abs", self)

    def __invert__(self) -> "Scalar":
        return self.tape.apply("not", self)

    def __floor__(self) -> "Scalar":
        return self.tape.apply("floor", self)

    def __ceil__(self) -> "Scalar":
        return self.tape.apply("ceil", self)

    def __trunc__(self) -> "Scalar":
        return self.tape.apply("sign", self) * math.floor(abs(self))

    def __round__(self, digits: int | None = None) -> "Scalar":
        scale = 10.0 ** (digits or 0)
        shifted = self * scale + 0.5
        nearest = self.tape.apply("floor", shifted)
        return (nearest - (nearest == shifted) * (nearest % 2)) / scale  # halves go to the even side

    def __divmod__(self, other: Any) -> tuple["Scalar", "Scalar"]:
        return self // other, self % other

    def __bool__(self) -> bool:
        value = self.tape.graph.value(self.node)
        return self.tape.decide(self.node) if value is None else bool(value)

    def __float__(self) -> float:
        value = self.tape.graph.value(self.node)
        if value is None:
            self.tape.refuse(
                "This needs a plain number, but the value varies. Write np.sin for math.sin, leave out "
                "float() and dtype=float, and fill np.zeros_like(x) or build np.array([...]) "
                "rather than filling np.zeros(n)."
            )
        return value

    def __index__(self) -> int:
        self.tape.refuse(
            "This needs a fixed integer, but the value varies. An index may depend on p.k alone: to look up "
            "a state, a control or a datum, use np.interp, np.where or one of SciPy's interpolants."
        )

    __int__ = __hash__ = __index__

    def __repr__(self) -> str:
        return "<traced value>"

    def __format__(self, _: str) -> str:
        return repr(self)

    def __deepcopy__(self, _: Any) -> "Scalar":
        return self


_NUMBERS = (float, int, np.bool_, numbers.Real)
_OPERANDS = (Scalar, *_NUMBERS)
