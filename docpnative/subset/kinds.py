"""The subset's types: how they are read from annotations and values, and what they are made of."""

import itertools
import types
import typing
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from docpcore import ConfigurationError

from .form import BOOL, ELEMENTS, FLOAT, INT, Number, Pointer, Primitive

NUMBERS = {bool: BOOL, int: INT, float: FLOAT}


class Outside(Exception):
    """Something that the subset lacks. Whoever knows the place makes it a `SubsetError`."""


class SubsetError(ConfigurationError):
    """Code that is to be compiled lies outside the subset."""


def refusal(file: str, line: int, reason: object) -> SubsetError:
    return SubsetError(f"{file}, line {line}: {reason}. docs/native-subset.md lists what compiled code may use.")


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
class Instance:
    """Of a `Shared` class. Made of a pointer to its words; a field is a name, its first word and its type."""

    cls: type
    fields: tuple[tuple[str, int, "Type"], ...]

    def __str__(self) -> str:
        return self.cls.__name__


Type: TypeAlias = Primitive | ArrayOf | TupleOf | Instance
NONE = TupleOf((), types.NoneType)
WORDS = Pointer("int64", to_field=True)


def parts(kind: ArrayOf | TupleOf | Instance) -> tuple[Type, ...]:
    if isinstance(kind, ArrayOf):
        return Pointer(kind.element), *[INT] * kind.axes
    return kind.items if isinstance(kind, TupleOf) else (WORDS,)


def primitives(kind: Type) -> list[Primitive]:
    if isinstance(kind, Number | Pointer):
        return [kind]
    return [primitive for part in parts(kind) for primitive in primitives(part)]


def classes(kind: Type) -> set[type]:
    """Those whose methods a value of this type gives access to."""
    if isinstance(kind, Instance):
        return set(kind.cls.__mro__).union(*(classes(field) for _, _, field in kind.fields))
    return set(kind.cls.__mro__).union(*map(classes, kind.items)) if isinstance(kind, TupleOf) else set()


def join(one: Type, other: Type) -> Type:
    """The type that holds both."""
    if isinstance(one, Number) and isinstance(other, Number):
        return max(one, other)
    if one == other:
        return one
    if isinstance(one, TupleOf) and isinstance(other, TupleOf) and _form(one) == _form(other):
        return TupleOf(tuple(map(join, one.items, other.items)), one.cls)
    raise Outside(f"one value cannot be both {one} and {other}")


def _form(kind: TupleOf) -> tuple[type, int]:
    return kind.cls, len(kind.items)


def of_annotation(annotation: Any) -> list[Type]:
    """Each type that it allows: `X | None` has two."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return [kind for argument in arguments for kind in of_annotation(argument)]
    if isinstance(annotation, type) and annotation in (*NUMBERS, types.NoneType):
        return [NUMBERS.get(annotation, NONE)]
    if isinstance(instance := getattr(annotation, "native_type", None), Instance):
        return [instance]
    if origin is tuple or hasattr(annotation, "_fields"):
        items = arguments if origin else typing.get_type_hints(annotation, include_extras=True).values()
        return [TupleOf(choice, origin or annotation) for choice in itertools.product(*map(of_annotation, items))]
    array, axes = arguments[:2] if origin is Annotated else (annotation, 1)
    if getattr(typing.get_origin(array), "__name__", "") in ("ndarray", "NDArray") and axes in (1, 2, 3):
        element = typing.get_args(array)[-1]
        (element,) = typing.get_args(element) or (element,)  # NumPy's versions differ in whether it is in a dtype[…]
        if isinstance(element, type) and np.dtype(element).name in ELEMENTS:
            return [ArrayOf(np.dtype(element).name, axes)]
    raise Outside(f"{annotation!r:.80} is not a type of the subset")


def of_value(value: Any) -> Type:
    if value is None:
        return NONE
    for kind, accepted in ((BOOL, bool | np.bool_), (INT, int | np.integer), (FLOAT, float | np.floating)):
        if isinstance(value, accepted):
            if kind is INT and not -(2**63) <= int(value) < 2**63:
                raise Outside("an integer beyond 64 bits")
            return kind
    if isinstance(value, tuple):
        return TupleOf(tuple(map(of_value, value)), type(value))
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned):
            raise Outside("an array that is not contiguous and aligned")
        if value.dtype.name not in ELEMENTS or not value.dtype.isnative or not 1 <= value.ndim <= 3:
            raise Outside(f"a {value.ndim}-axis array of {value.dtype}")
        return ArrayOf(value.dtype.name, value.ndim)
    if isinstance(instance := getattr(type(value), "native_type", None), Instance):
        if unset := value.unset_fields():
            raise Outside(f"a {instance} whose {unset[0]} is not set")
        return instance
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
            if holds(kind, given):
                return kind
        found = str(given)
    except Outside as reason:
        found = str(reason)
    wanted = " or ".join(map(str, allowed)) if allowed else "a type of the subset"
    raise TypeError(f"{name} must be: {wanted}. It is: {found}.")
