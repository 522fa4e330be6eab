"""Values as the front end sees them, and the function that it is writing."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from docpcore.data.native.kinds import (
    BOOL,
    FLOAT,
    INT,
    LANES,
    NONE,
    Instance,
    Label,
    Number,
    Outside,
    Pointer,
    Primitive,
    TupleOf,
    Type,
    join,
    of_value,
    parts,
    primitives,
)  # fmt: skip
from docpcore.data.native.words import label_number

from . import form
from .form import Constant, Operand, Variable


@dataclass(frozen=True, slots=True)
class Bundle:
    """An array, a tuple, a label or an object, as the values of its `kinds.parts`."""

    type: Any
    parts: tuple[Any, ...]


Value: TypeAlias = Operand | Bundle
NOTHING = Bundle(NONE, ())
FALSE, TRUE, ZERO, ONE = Constant(BOOL, False), Constant(BOOL, True), Constant(INT, 0), Constant(INT, 1)
_PYTHON_TYPES = {BOOL: bool, INT: int, FLOAT: float}
constant_texts: dict[int, str] = {}


def constant(value: Any) -> Value:
    kind = of_value(value)
    if isinstance(kind, Number):
        return Constant(kind, _PYTHON_TYPES[kind](value))
    if isinstance(kind, Label):
        if kind.cls is str:
            constant_texts[label_number(value)] = value
        return Bundle(kind, (Constant(INT, label_number(value)),))
    if not isinstance(kind, TupleOf):
        raise Outside(f"a {kind} cannot be a constant; pass it as an argument")
    return Bundle(kind, tuple(map(constant, value or ())))


def tuple_of(items: list[Value], cls: type = tuple) -> Bundle:
    return Bundle(TupleOf(tuple(item.type for item in items), cls), tuple(items))


def flatten(value: Value) -> list[Operand]:
    return [leaf for part in value.parts for leaf in flatten(part)] if isinstance(value, Bundle) else [value]


def assemble(kind: Type, operands: Iterator[Operand]) -> Value:
    if isinstance(kind, Number | Pointer):
        return next(operands)
    return Bundle(kind, tuple(assemble(part, operands) for part in parts(kind)))


class Builder:
    """`failure` gives the code for an exception; with `checked`, each index is checked."""

    def __init__(self, function: form.Function, failure: Callable[[type, str], int] | None, checked: bool) -> None:
        self.function, self.checked, self._failure = function, checked, failure
        self._block, self._numbers = function.body, itertools.count()
        self.signed_entries: set[Operand] = set()  # the integers read from arrays that may hold negative ones

    def emit(self, statement: form.Statement) -> None:
        self._block.append(statement)

    @contextlib.contextmanager
    def within(self, block: form.Block) -> Iterator[form.Block]:
        outer, self._block = self._block, block
        yield block
        self._block = outer

    def variables(self, kind: Type) -> list[Variable]:
        return [Variable(primitive, next(self._numbers)) for primitive in primitives(kind)]

    def let(self, kind: Primitive, operation: str, *operands: Operand) -> Variable:
        target = Variable(kind, next(self._numbers))
        self._block.append(form.Let(target, operation, operands))
        return target

    def cells(self, kind: Type) -> list[Variable]:
        cells = self.variables(kind)
        self.function.cells += cells
        return cells

    def read(self, kind: Type, cells: list[Variable]) -> Value:
        return assemble(kind, (self.let(cell.type, "read", cell) for cell in cells))

    def write(self, kind: Type, cells: list[Variable], value: Value) -> None:
        self._block.extend(map(form.Write, cells, flatten(self.convert(value, kind))))

    def convert(self, value: Value, kind: Type) -> Any:
        """To a type that holds it."""
        if value.type == kind:
            return value
        if join(value.type, kind) != kind:
            raise Outside(f"{kind} is needed here, not {value.type}")
        if isinstance(value, Bundle):
            if isinstance(kind, Label | Instance):
                return Bundle(kind, value.parts or (ZERO,))
            assert isinstance(kind, TupleOf)
            return Bundle(kind, tuple(map(self.convert, value.parts, kind.items)))
        assert isinstance(kind, Number)
        if kind is LANES:
            return self.let(LANES, "convert", self.convert(value, FLOAT))
        if isinstance(value, Constant):
            return Constant(kind, _PYTHON_TYPES[kind](value.value))
        return self.let(kind, "convert", value)

    def select(self, condition: Operand, yes: Value, no: Value) -> Any:
        """Between values that are already computed."""
        kind = join(yes.type, no.type)
        pairs = zip(flatten(self.convert(yes, kind)), flatten(self.convert(no, kind)), strict=True)
        return assemble(kind, (self.let(a.type, "select", condition, a, b) for a, b in pairs))

    def choose(self, condition: Operand, yes: Callable[[], Value], no: Callable[[], Value]) -> Any:
        """Only the chosen side is computed; for a constant condition, only that side is translated."""
        if isinstance(condition, Constant):
            return yes() if condition.value else no()
        with self.within([]) as then:
            first = yes()
        with self.within([]) as otherwise:
            second = no()
        kind = join(first.type, second.type)
        cells = self.cells(kind)
        for block, value in ((then, first), (otherwise, second)):
            with self.within(block):
                self.write(kind, cells, value)
        self.emit(form.If(condition, then, otherwise))
        return self.read(kind, cells)

    @contextlib.contextmanager
    def counting(self, start: Operand, stop: Operand, step: Operand = ONE) -> Iterator[Operand]:
        """The block is the body of a loop over range(start, stop, step)."""
        (counter,) = self.cells(INT)
        self.emit(form.Write(counter, start))
        with self.within([]) as body:
            index = self.let(INT, "read", counter)
            if isinstance(step, Constant):
                more = self.let(BOOL, "lt" if step.value > 0 else "gt", index, stop)
            else:
                up = self.let(BOOL, "and", self.let(BOOL, "gt", step, ZERO), self.let(BOOL, "lt", index, stop))
                down = self.let(BOOL, "and", self.let(BOOL, "lt", step, ZERO), self.let(BOOL, "gt", index, stop))
                more = self.let(BOOL, "or", up, down)
            self.emit(form.If(more, [], [form.Jump.BREAK]))
            self.emit(form.Write(counter, self.let(INT, "add", index, step)))
            yield index
        self.emit(form.Repeat(body, counter if step == ONE else None))

    def fail(self, error: type, message: str) -> None:
        assert self._failure is not None
        self.function.fails = True
        self.emit(form.Fail(Constant(INT, self._failure(error, message))))

    def require(self, condition: Operand, error: type, message: str) -> None:
        with self.within([]) as otherwise:
            self.fail(error, message)
        self.emit(form.If(condition, [], otherwise))

    def call(self, function: form.Function, result: Type, arguments: list[Value]) -> Value:
        targets = self.variables(result)
        self.function.fails |= function.fails
        self.emit(form.Call(targets, function, [leaf for argument in arguments for leaf in flatten(argument)]))
        return assemble(result, iter(targets))
