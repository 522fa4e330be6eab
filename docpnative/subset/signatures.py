"""The types that a function declares."""

import functools
import inspect
import itertools
import typing
from typing import Any

from docpcore.data.native.kinds import (
    NONE,
    NUMBERS,
    Instance,
    Outside,
    Type,
    holds,
    of_annotation,
    refusal,
    stands_for,
)
from docpcore.data.native.marks import Mark

signature = functools.cache(inspect.signature)


def refusal_of(mark: Mark, reason: object) -> Exception:
    return refusal(mark.function.__code__.co_filename, mark.function.__code__.co_firstlineno, reason)


def _owner(mark: Mark) -> type | None:
    return getattr(getattr(mark.function, "kernel", None), "owner", None)


@functools.cache
def _hints(function: Any) -> dict[str, Any]:
    return typing.get_type_hints(function, include_extras=True)


@functools.cache
def parameter_types(mark: Mark) -> dict[str, list[Type] | None]:
    """The types of each parameter; None where the argument decides."""
    names, hints, owner = list(signature(mark.function).parameters), _hints(mark.function), _owner(mark)
    if not mark.declared:
        return {name: of_annotation(hints[name]) if hints.get(name) in NUMBERS else None for name in names}
    hints = hints | {names[0]: owner} if owner else hints
    try:
        if missing := [name for name in names if name not in hints]:
            raise Outside(f"`{missing[0]}` needs an annotation")
        return {name: of_annotation(hints[name]) for name in names}
    except Outside as reason:
        raise refusal_of(mark, reason) from None


def declared_types(mark: Mark) -> list[tuple[Type, ...]]:
    """Each set of types that a kernel's annotations allow."""
    return list(itertools.product(*(allowed or () for allowed in parameter_types(mark).values())))


@functools.cache
def result_type(mark: Mark) -> Type | None:
    """None where the code decides."""
    hints = _hints(mark.function) if mark.declared else {}
    try:
        return of_annotation(hints["return"])[0] if "return" in hints else None
    except Outside as reason:
        raise refusal_of(mark, reason) from None


def compiled_types(mark: Mark, given: tuple[Type, ...]) -> tuple[Type, ...]:
    """Those that serve for these arguments. A subclass that overrides something gets a method's code anew."""
    kinds: list[Type] = []
    for (name, allowed), kind in zip(parameter_types(mark).items(), given, strict=True):
        if not kinds and (owner := _owner(mark)) and isinstance(kind, Instance) and not stands_for(kind.cls, owner):
            allowed = None
        fits = [own for own in allowed or [kind] if holds(own, kind)]
        if not fits:
            raise Outside(f"for `{name}`, {' or '.join(map(str, allowed or ()))} is needed, not {kind}")
        kinds.append(fits[0])
    return tuple(kinds)


@functools.cache
def method_types(function: Any) -> tuple[dict[str, Type], Type]:
    """The parameters but `self`, and the result, of what is called through words: a protocol's or a Python method."""
    hints, names = _hints(function), [name for name in signature(function).parameters if name != "self"]
    try:
        if missing := [name for name in names if name not in hints]:
            raise Outside(f"`{missing[0]}` needs an annotation")
        kinds = {name: of_annotation(hint)[0] for name, hint in hints.items()}
    except Outside as reason:
        raise refusal_of(Mark(function), reason) from None
    return {name: kinds[name] for name in names}, kinds.get("return", NONE)
