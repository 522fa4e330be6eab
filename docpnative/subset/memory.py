"""Indexing of arrays and tuples, and the fields of objects."""

import functools
from typing import NamedTuple

from docpcore.data.native.kinds import (
    BOOL,
    ELEMENTS,
    INT,
    WORDS,
    ArrayOf,
    Outside,
    Pointer,
    TupleOf,
    Type,
    primitives,
)  # fmt: skip

from . import form
from .builder import ONE, ZERO, Builder, Bundle, Value, assemble, flatten, tuple_of
from .form import Constant, Operand
from .numbers import common, compare, extreme, truth


class Slice(NamedTuple):
    start: Value | None
    stop: Value | None


def size(b: Builder, lengths: tuple[Operand, ...]) -> Operand:
    return functools.reduce(lambda product, length: b.let(INT, "mul", product, length), lengths) if lengths else ONE


def array(data: Operand, *shape: Operand) -> Bundle:
    assert isinstance(data.type, Pointer)
    return Bundle(ArrayOf(data.type.element, len(shape)), (data, *shape))


def offset(b: Builder, pointer: Operand, count: Operand) -> Operand:
    return b.let(pointer.type, "offset", pointer, count)


def locate(b: Builder, whole: Bundle, indices: list[Value | Slice]) -> Value:
    """whole[indices]: a view, or the pointer to one entry."""
    data, *shape = whole.parts
    if len(indices) > len(shape):
        raise Outside(f"{len(indices)} indices are too many for a {whole.type}")
    if any(isinstance(index, Slice) for index in indices[:-1]):
        raise Outside("a view must be contiguous, so only its last index may be a slice")
    place: Operand | None = None
    kept = shape[len(indices) :]
    for index, length in zip(indices, shape, strict=False):
        if isinstance(index, Slice):
            first = ZERO if index.start is None else _slice_end(b, index.start, length)
            last = length if index.stop is None else extreme(b, "gt", _slice_end(b, index.stop, length), first)
            kept = [b.let(INT, "sub", last, first), *kept]
        else:
            first = _position(b, index, length)
        place = first if place is None else b.let(INT, "add", b.let(INT, "mul", place, length), first)
    if place is not None:
        rest = tuple(shape[len(indices) :])
        data = offset(b, data, b.let(INT, "mul", place, size(b, rest)) if rest else place)
    return array(data, *kept) if kept else data


def load(b: Builder, place: Value) -> Value:
    """The entry at a pointer. A view stands for itself."""
    if isinstance(place, Bundle):
        return place
    assert isinstance(place.type, Pointer)
    entry = b.let(ELEMENTS[place.type.element], "load", place)
    if place.type in (Pointer("int64"), Pointer("int32")):
        b.signed_entries.add(entry)
    return entry


def store(b: Builder, place: Value, value: Value) -> None:
    """Into one entry, or into each of a view."""
    pointer = flatten(place)[0]
    assert isinstance(pointer.type, Pointer)
    if isinstance(value, Bundle):
        if not (isinstance(place, Bundle) and value.type == place.type):
            raise Outside("an entry takes a number, and a view a number or an array like itself")
        for ours, theirs in zip(place.parts[1:], value.parts[1:], strict=True) if b.checked else ():
            b.require(compare(b, "eq", ours, theirs), IndexError, "the arrays differ in shape")
        b.let(INT, "copy", pointer, value.parts[0], size(b, place.parts[1:]))
        return
    number = b.convert(value, ELEMENTS[pointer.type.element])
    if isinstance(place, Bundle) and isinstance(number, Constant) and repr(float(number.value)) == "0.0":
        b.let(INT, "zero", pointer, size(b, place.parts[1:]))
    elif isinstance(place, Bundle):
        with b.counting(ZERO, size(b, place.parts[1:])) as index:
            b.emit(form.Store(offset(b, pointer, index), number))
    else:
        b.emit(form.Store(pointer, number))


def item(b: Builder, whole: Bundle, index: Value | Slice) -> Value:
    """Of a tuple."""
    items = list(whole.parts)
    if isinstance(index, Slice):
        if not all(end is None or (isinstance(end, Constant) and end.type is INT) for end in index):
            raise Outside("a slice of a tuple needs constant ends")
        return tuple_of(items[slice(*(getattr(end, "value", None) for end in index))])
    if not items or (isinstance(index, Constant) and not -len(items) <= index.value < len(items)):
        raise Outside(f"the index is beyond a {whole.type}")
    if isinstance(index, Constant) and index.type is INT:
        return items[int(index.value)]
    position, chosen = _position(b, index, Constant(INT, len(items))), items[0]
    for i, other in enumerate(items[1:], 1):
        chosen = b.select(compare(b, "eq", position, Constant(INT, i)), other, chosen)
    return chosen


def length(value: Value) -> Operand:
    if isinstance(value, Bundle) and isinstance(value.type, ArrayOf | TupleOf):
        return value.parts[1] if isinstance(value.type, ArrayOf) else Constant(INT, len(value.parts))
    raise Outside(f"{value.type} has no length")


def view(b: Builder, flat: Value, *numbers: Value) -> Value:
    if not (isinstance(flat, Bundle) and isinstance(flat.type, ArrayOf) and len(numbers) == 3):
        raise Outside("matrix_view takes an array and three integers")
    start, rows, columns = common(b, INT, INT, *numbers)[1]
    if b.checked:
        b.require(compare(b, "ge", extreme(b, "lt", rows, columns), ZERO), IndexError, "a view is out of bounds")
        require_within(b, start, size(b, (rows, columns)), size(b, flat.parts[1:]))
    return array(offset(b, flat.parts[0], start), rows, columns)


def read_words(b: Builder, words: Operand, first: int, kind: Type) -> Value:
    """A value that is kept as one 64-bit word for each of its primitives."""
    places = enumerate(primitives(kind), first)
    return assemble(kind, (b.let(primitive, "field", words, Constant(INT, i)) for i, primitive in places))


def write_words(b: Builder, words: Operand, first: int, value: Value) -> None:
    for i, primitive in enumerate(flatten(value), first):
        b.emit(form.SetField(words, i, primitive))


def call_through_words(b: Builder, address: Operand, arguments: list[Value], result: Type) -> Value:
    """Code that finds its arguments in an array of words, leaves its results there, and returns 0 unless it fails."""
    given = tuple_of(arguments)
    words = b.let(WORDS, "stack", Constant(INT, max(len(primitives(given.type)), len(primitives(result)))))
    write_words(b, words, 0, given)
    code, b.function.fails = b.let(INT, "call", address, words), True
    b.emit(form.If(truth(b, code), [form.Fail(code)], []))
    return read_words(b, words, 0, result)


def require_within(b: Builder, first: Operand, count: Operand, length: Operand) -> None:
    if b.checked:
        inside = compare(b, "le", b.let(INT, "add", first, count), length)
        b.require(b.let(BOOL, "and", compare(b, "ge", first, ZERO), inside), IndexError, "an index is out of bounds")


def _integer(index: Value) -> Operand:
    if isinstance(index, Bundle) or index.type is not INT:
        raise Outside(f"an index must be an int, not {index.type}")
    return index


def _position(b: Builder, index: Value, length: Operand) -> Operand:
    """A computed index is taken not to be negative, because the test would keep a loop from using SIMD."""
    position = _integer(index)
    if isinstance(position, Constant) and position.value < 0:
        position = b.let(INT, "add", length, position)
    elif position in b.signed_entries:
        position = b.select(compare(b, "lt", position, ZERO), b.let(INT, "add", length, position), position)
    require_within(b, position, ONE, length)
    return position


def _slice_end(b: Builder, index: Value, length: Operand) -> Operand:
    end = _integer(index)
    if isinstance(end, Constant) and end.value >= 0:
        return extreme(b, "lt", end, length)
    from_the_back = extreme(b, "gt", b.let(INT, "add", length, end), ZERO)
    return b.select(compare(b, "lt", end, ZERO), from_the_back, extreme(b, "lt", end, length))
