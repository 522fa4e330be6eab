"""The subset's types: how they are read from annotations and values, and what they are made of."""

import enum
import functools
import inspect
import itertools
import types
import typing
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import ConfigurationError


class Outside(Exception):
    """Something that the subset lacks. Whoever knows the place makes it a `SubsetError`."""


class SubsetError(ConfigurationError):
    """Code that is to be compiled lies outside the subset."""


def refusal(file: str, line: int, reason: object) -> SubsetError:
    return SubsetError(f"{file}, line {line}: {reason}. docs/native-subset.md lists what compiled code may use.")


class Number(enum.IntEnum):
    """Each converts to those after it. An INT has 64 bits; LANES are several floats side by side."""

    BOOL, INT, FLOAT, LANES = range(4)

    def __str__(self) -> str:
        return self.name.lower()


BOOL, INT, FLOAT, LANES = Number
NUMBERS = {bool: BOOL, int: INT, float: FLOAT}

# What an array may hold, by NumPy's names, and the number that it is read as.
ELEMENTS = {"float64": FLOAT, "int64": INT, "int32": INT, "uint32": INT, "uint8": INT, "bool": BOOL}
_NAMES = {np.dtype(name): name for name in ELEMENTS}


class Pointer(NamedTuple):
    """Pointers of different types never reach the same memory."""

    element: str


WORDS = Pointer("word")  # 64 bits each, which hold any one primitive
Primitive: TypeAlias = Number | Pointer


@dataclass(frozen=True)
class ArrayOf:
    """Made of a pointer, and the length of each axis."""

    element: str
    axes: int

    def __str__(self) -> str:
        return f"contiguous {self.axes}-axis array of {self.element}"


@dataclass(frozen=True)
class TupleOf:
    items: tuple["Type", ...]
    cls: type = tuple

    def __str__(self) -> str:
        return "None" if self == NONE else f"{self.cls.__name__}({', '.join(map(str, self.items))})"


@dataclass(frozen=True)
class _OfClass:
    """Made of one word, which is 0 for None."""

    cls: Any

    def __str__(self) -> str:
        return self.cls.__name__


class Instance(_OfClass):
    """Of a `Shared` class: a pointer to its words."""


class Label(_OfClass):
    """A text or a member of an enumeration: a number that stands for it."""


class Slot(_OfClass):
    """Any object that implements a protocol: a pointer to two words for each of its `methods`.

    They are an argument that stands for the object, and the address of the code.
    """

    @property
    def methods(self) -> dict[str, Any]:
        return _methods(self.cls)


@functools.cache
def _methods(protocol: type) -> dict[str, Any]:
    return {name: f for name, f in inspect.getmembers(protocol, inspect.isfunction) if not name.startswith("_")}


Type: TypeAlias = Primitive | ArrayOf | TupleOf | Instance | Label | Slot
NONE = TupleOf((), types.NoneType)


def parts(kind: ArrayOf | TupleOf | _OfClass) -> tuple[Type, ...]:
    if isinstance(kind, ArrayOf):
        return Pointer(kind.element), *[INT] * kind.axes
    return kind.items if isinstance(kind, TupleOf) else (INT if isinstance(kind, Label) else WORDS,)


def primitives(kind: Type) -> list[Primitive]:
    if isinstance(kind, Number | Pointer):
        return [kind]
    return [primitive for part in parts(kind) for primitive in primitives(part)]


def is_plain(kind: Type) -> bool:
    """Whether it has no pointer in it, so that a copy of its words is a copy of it."""
    return all(isinstance(primitive, Number) for primitive in primitives(kind))


@functools.cache
def stands_for(cls: type, base: type) -> bool:
    """Whether code that was compiled for the base class serves: the subclass only adds, or overrides what is open."""
    between = [own for own in cls.__mro__ if own not in base.__mro__]
    added = {name for own in between for name in vars(own) if not name.startswith(("__", "native_"))}
    return issubclass(cls, base) and not any(
        hasattr(base, name) for name in added - set(getattr(base, "native_open", ()))
    )


def join(one: Type, other: Type) -> Type:
    """The type that holds both."""
    if isinstance(one, Number) and isinstance(other, Number):
        return max(one, other)
    if one == other:
        return one
    for wide, narrow in ((one, other), (other, one)):
        if isinstance(wide, Label) and narrow == NONE:
            return wide
        if isinstance(wide, Instance) and isinstance(narrow, Instance) and stands_for(narrow.cls, wide.cls):
            return wide
    if isinstance(one, TupleOf) and isinstance(other, TupleOf) and _form(one) == _form(other):
        return TupleOf(tuple(map(join, one.items, other.items)), one.cls)
    raise Outside(f"one value cannot be both {one} and {other}")


def _form(kind: TupleOf) -> tuple[type, int]:
    return kind.cls, len(kind.items)


def of_annotation(annotation: Any) -> list[Type]:
    """Each type that it allows: `X | None` has two, unless X is a label."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        kinds = [kind for argument in arguments for kind in of_annotation(argument)]
        return kinds[:1] if isinstance(kinds[0], Label) and kinds[1:] == [NONE] else kinds
    if isinstance(annotation, type) and origin is None:
        if annotation in (*NUMBERS, types.NoneType):
            return [NUMBERS.get(annotation, NONE)]
        if annotation is str or (issubclass(annotation, enum.Enum) and not issubclass(annotation, int)):
            return [Label(annotation)]
        if hasattr(annotation, "native_fields"):
            return [Instance(annotation)]
        if typing.Protocol in annotation.__bases__:
            return [Slot(annotation)]
    if origin is tuple or hasattr(annotation, "_fields"):
        items = arguments if origin else typing.get_type_hints(annotation, include_extras=True).values()
        return [TupleOf(choice, origin or annotation) for choice in itertools.product(*map(of_annotation, items))]
    array, axes = arguments[:2] if origin is Annotated else (annotation, 1)
    if getattr(typing.get_origin(array), "__name__", "") in ("ndarray", "NDArray") and axes in (1, 2, 3):
        element = typing.get_args(array)[-1]
        (element,) = typing.get_args(element) or (element,)  # NumPy's versions differ in whether it is in a dtype[…]
        if isinstance(element, type) and np.dtype(element) in _NAMES:
            return [ArrayOf(_NAMES[np.dtype(element)], axes)]
    raise Outside(f"{annotation!r:.80} is not a type of the subset")


def of_value(value: Any) -> Type:
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned):
            raise Outside("an array that is not contiguous and aligned")
        if value.dtype not in _NAMES or not 1 <= value.ndim <= 3:
            raise Outside(f"a {value.ndim}-axis array of {value.dtype}")
        return ArrayOf(_NAMES[value.dtype], value.ndim)
    if hasattr(type(value), "native_fields"):
        if value.native_words[0]:
            raise Outside(f"a {type(value).__name__} whose {value.unset_fields()[0]} is not set for compiled code")
        return Instance(type(value))
    if value is None:
        return NONE
    if isinstance(value, enum.Enum | str) and not isinstance(value, int):
        return Label(type(value) if isinstance(value, enum.Enum) else str)
    for kind, accepted in ((BOOL, bool | np.bool_), (INT, int | np.integer), (FLOAT, float | np.floating)):
        if isinstance(value, accepted):
            if kind is INT and not -(2**63) <= int(value) < 2**63:
                raise Outside("an integer beyond 64 bits")
            return kind
    if isinstance(value, tuple):
        return TupleOf(tuple(map(of_value, value)), type(value))
    raise Outside(f"a {type(value).__name__}")


def holds(kind: Type, given: Type) -> bool:
    try:
        return join(kind, given) == kind
    except Outside:
        return False


def fitting(name: str, value: Any, allowed: list[Type] | None) -> Type:
    """The first of the allowed types that holds the value, or with None its own; otherwise a TypeError."""
    try:
        given = of_value(value)
        for kind in allowed or [given]:
            if kind == given or holds(kind, given):
                return kind
        found = str(given)
    except Outside as reason:
        found = str(reason)
    wanted = " or ".join(map(str, allowed)) if allowed else "a type of the subset"
    raise TypeError(f"{name} must be: {wanted}. It is: {found}.")
