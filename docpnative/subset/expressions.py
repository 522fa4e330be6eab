"""Translate expressions."""

import ast
import builtins
import enum
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from docpcore.data.native.kinds import BOOL, INT, WORDS, ArrayOf, Instance, Outside, Slot, TupleOf, refusal
from docpcore.data.native.marks import Mark

from . import memory, numbers
from .builder import FALSE, NOTHING, Builder, Bundle, Value, constant, tuple_of
from .form import Constant, Operand
from .functions import mark_of
from .signatures import method_types, signature


class Named(NamedTuple):
    """A module, a class or a function, which exists only while translating. A method has its owner."""

    thing: Any
    owner: tuple[Value, ...] = ()


def quoted(node: ast.AST) -> str:
    return f"`{ast.unparse(node).splitlines()[0]:.60}`"


class Expressions(ABC):
    def __init__(self, function: FunctionType, builder: Builder) -> None:
        self.source, self.b = function, builder

    @abstractmethod
    def local(self, name: str) -> Value | None:
        """None if the function never assigns the name."""

    @abstractmethod
    def call_translated(self, mark: Mark, arguments: list[Value]) -> Value: ...

    def value(self, node: ast.expr) -> Value:
        found = self.meaning(node)
        if isinstance(found, Named):
            reason = f"{quoted(node)} is a {type(found.thing).__name__}, which is not a value of the subset"
            raise refusal(self.source.__code__.co_filename, node.lineno, reason)
        return found

    def meaning(self, node: ast.expr) -> Value | Named:
        try:
            return self._meaning(node)
        except Outside as reason:
            raise refusal(self.source.__code__.co_filename, node.lineno, reason) from None

    def condition(self, node: ast.expr) -> Operand:
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self.condition)
        return numbers.truth(self.b, self.value(node))

    def _meaning(self, node: ast.expr) -> Value | Named:
        b = self.b
        match node:
            case ast.Name(name):
                return self.local(name) or self._global(name)
            case ast.Constant(value) if isinstance(value, int | float | str | None):
                return constant(value)
            case ast.BinOp(left, operator, right):
                return numbers.binary(b, operator, self.value(left), self.value(right))
            case ast.Subscript(whole, index):
                return self.subscript(self.value(whole), self.indices(index))
            case ast.Attribute(ast.Name(owner), name) if _is_record(record := self._constants(owner), name):
                return constant(getattr(record, name))
            case ast.Attribute(owner, name):
                return self.attribute(self.meaning(owner), name)
            case ast.Tuple(items):
                return tuple_of([self.value(item) for item in items])
            case ast.Call():
                return self._call(node)
            case ast.UnaryOp(ast.Not(), operand):
                return numbers.negation(b, self.condition(operand))
            case ast.UnaryOp(sign, operand):
                return numbers.unary(b, sign, self.value(operand))
            case ast.BoolOp(connective, operands):
                return self._short_circuit(connective, operands, self.value)
            case ast.IfExp(test, yes, no):
                return b.choose(self.condition(test), lambda: self.value(yes), lambda: self.value(no))
            case ast.Compare(left, [ast.Is() | ast.IsNot() as relation], [right]):
                same = numbers.is_same(b, self.value(left), self.value(right))
                return same if isinstance(relation, ast.Is) else numbers.negation(b, same)
            case ast.Compare(left, [ast.In() | ast.NotIn() as relation], [right]):
                found = self._is_among(self.value(left), self.value(right))
                return found if isinstance(relation, ast.In) else numbers.negation(b, found)
            case ast.Compare(left, relations, others) if all(type(r) in numbers.COMPARISONS for r in relations):
                return self._chain(self.value(left), relations, others)
        raise Outside(f"{quoted(node)} is not in the subset")

    def _constants(self, name: str) -> Any:
        return None if self.local(name) else self.source.__globals__.get(name)

    def _is_among(self, value: Value, choices: Value) -> Operand:
        if not (isinstance(choices, Bundle) and isinstance(choices.type, TupleOf)):
            raise Outside("`in` needs a tuple")
        found: Operand = FALSE
        for choice in choices.parts:
            found = self.b.let(BOOL, "or", found, numbers.compare(self.b, "eq", value, choice))
        return found

    def _global(self, name: str) -> Value | Named:
        if name in self.source.__code__.co_freevars:
            raise Outside(f"`{name}` belongs to an enclosing function; pass it as an argument")
        for names in (self.source.__globals__, vars(builtins)):
            if name in names:
                return _frozen(names[name])
        raise Outside(f"`{name}` is not defined")

    def _short_circuit(self, connective: ast.boolop, nodes: list[ast.expr], read: Callable[[ast.expr], Value]) -> Any:
        first = read(nodes[0])
        if len(nodes) == 1:
            return first
        sides = [lambda: first, lambda: self._short_circuit(connective, nodes[1:], read)]
        return self.b.choose(numbers.truth(self.b, first), *(sides if isinstance(connective, ast.Or) else sides[::-1]))

    def _chain(self, left: Value, relations: list[ast.cmpop], others: list[ast.expr]) -> Value:
        right = self.value(others[0])
        holds = numbers.compare(self.b, numbers.COMPARISONS[type(relations[0])], left, right)
        if len(others) == 1:
            return holds
        return self.b.choose(holds, lambda: self._chain(right, relations[1:], others[1:]), lambda: FALSE)

    def indices(self, node: ast.expr) -> list[Value | memory.Slice]:
        return list(self._indices(node.elts if isinstance(node, ast.Tuple) else [node]))

    def _indices(self, nodes: list[ast.expr]) -> Iterator[Value | memory.Slice]:
        for node in nodes:
            if not isinstance(node, ast.Slice):
                yield self.value(node)
            elif node.step:
                raise Outside("a view must be contiguous, so a slice has no step")
            else:
                yield memory.Slice(*(self.value(end) if end else None for end in (node.lower, node.upper)))

    def subscript(self, whole: Value, indices: list[Value | memory.Slice]) -> Value:
        if isinstance(whole, Bundle) and isinstance(whole.type, ArrayOf):
            return memory.load(self.b, memory.locate(self.b, whole, indices))
        if isinstance(whole, Bundle) and isinstance(whole.type, TupleOf) and len(indices) == 1:
            return memory.item(self.b, whole, indices[0])
        raise Outside(f"{whole.type} cannot be indexed so")

    def attribute(self, owner: Value | Named, name: str) -> Value | Named:
        if isinstance(owner, Named):
            # Of other objects only functions are read, because the cache's key would miss a change in a number.
            found = getattr(owner.thing, name, owner)
            if found is not owner and (isinstance(owner.thing, ModuleType | type) or mark_of(found)):
                return _frozen(found)
            raise Outside(f"`{name}` is not a constant of a module, a class or a NamedTuple")
        if isinstance(owner, Bundle) and isinstance(owner.type, ArrayOf):
            shape = owner.parts[1:]
            if name == "size":
                return memory.size(self.b, shape)
            if name in ("shape", "ndim"):
                return tuple_of(list(shape)) if name == "shape" else Constant(INT, len(shape))
            if name == "fill":
                return Named(Mark(None, lowering=_fill), (owner,))
        elif isinstance(owner, Bundle) and (member := self._member(owner, name)):
            return member
        raise Outside(f"{owner.type} has no `{name}` in compiled code")

    def _member(self, owner: Bundle, name: str) -> Value | Named | None:
        cls = owner.type.cls
        if isinstance(owner.type, Instance | Slot) and self.b.checked:
            self.b.require(numbers.truth(self.b, owner), AttributeError, f"None has no `{name}`")
        if isinstance(owner.type, Slot):
            return Named(Mark(owner.type.methods[name]), (owner,)) if name in owner.type.methods else None
        if isinstance(owner.type, Instance):
            if field := cls.native_fields.get(name):
                return memory.read_words(self.b, owner.parts[0], field.first, field.kind)
        elif name in getattr(cls, "_fields", ()):
            return owner.parts[cls._fields.index(name)]
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, property):
            return self.call_translated(Mark(member.fget), [owner])
        if mark := mark_of(member) or (isinstance(member, FunctionType) and Mark(member)):
            return Named(mark, (owner,))
        return constant(member) if isinstance(member, int | float | tuple) else None

    def _call(self, node: ast.Call) -> Value:
        callee = self.meaning(node.func)
        thing, owner = callee if isinstance(callee, Named) else Named(None)
        mark = thing if owner else mark_of(thing)
        is_record = isinstance(thing, type) and issubclass(thing, tuple) and hasattr(thing, "_fields")
        if not (mark or is_record):
            raise Outside(f"{quoted(node.func)} is neither a function of the subset nor marked for compiling")
        arguments = [*owner, *map(self.value, node.args)]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if mark and mark.lowering:
            _bind(node, mark.lowering, [self.b, *arguments], {})
            if keywords:
                raise Outside(f"{quoted(node.func)} takes no keywords in compiled code")
            return mark.lowering(self.b, *arguments)
        bound = _bind(node, mark.function if mark else thing, arguments, keywords)
        values = [given if isinstance(given, Value) else constant(given) for given in bound]
        if mark and owner and isinstance(owner[0].type, Slot):
            return self._call_slot(mark.function, values[0], values[1:])
        return self.call_translated(mark, values) if mark else tuple_of(values, thing)

    def _call_slot(self, declaration: FunctionType, slot: Any, arguments: list[Value]) -> Value:
        parameters, result = method_types(declaration)
        place = 2 * list(slot.type.methods).index(declaration.__name__)
        row: Any = memory.read_words(self.b, slot.parts[0], place, TupleOf((WORDS, INT)))
        given = map(self.b.convert, arguments, parameters.values())
        return memory.call_through_words(self.b, row.parts[1], [row.parts[0], *given], result)


def _fill(b: Builder, array: Value, number: Value) -> Value:
    memory.store(b, array, number)
    return NOTHING


def _is_record(thing: Any, field: str) -> bool:
    return isinstance(thing, tuple) and field in getattr(thing, "_fields", ())


def _frozen(thing: Any) -> Value | Named:
    is_data = thing is None or isinstance(thing, int | float | tuple | str | enum.Enum) or hasattr(type(thing), "dtype")
    return constant(thing) if is_data else Named(thing)


def _bind(node: ast.Call, function: Any, arguments: list[Any], keywords: dict[str, Value]) -> list[Any]:
    try:
        bound = signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        raise Outside(f"in the call of {quoted(node.func)}: {error}") from None
    bound.apply_defaults()
    return list(bound.arguments.values())
