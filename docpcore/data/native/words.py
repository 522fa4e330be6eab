"""Values of the subset as 64-bit words, and back."""

import ctypes
import enum
import functools
import hashlib
import math
import struct
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from .kinds import BOOL, FLOAT, INT, ArrayOf, Instance, Label, TupleOf, Type

UNSET, IDENTITY, FIRST_FIELD = range(3)  # an object's words begin with a count of unset fields, and its id()

_FLOAT, _WORD = struct.Struct("d"), struct.Struct("q")
_TEXT_BYTES = 6  # of a digest: a float holds such a number exactly
texts: dict[int, str] = {0: ""}


@functools.lru_cache(maxsize=256, typed=True)
def label_number(label: enum.Enum | str | None) -> int:
    """0 for None and "". A member of an enumeration counts from 1."""
    if isinstance(label, enum.Enum):
        return list(type(label)).index(label) + 1
    if not label:
        return 0
    number = int.from_bytes(hashlib.sha256(label.encode(errors="replace")).digest()[:_TEXT_BYTES])
    texts[number] = label
    return number


@functools.cache
def labels(cls: type) -> Any:
    """By number."""
    return texts if cls is str else (None, *cls)  # type: ignore[misc]


def to_words(kind: Type, value: Any) -> list[int]:
    if kind is FLOAT:
        return list(_WORD.unpack(_FLOAT.pack(value)))
    if kind is INT or kind is BOOL:
        return [int(value if kind is INT else bool(value))]
    if isinstance(kind, ArrayOf):
        return [value.ctypes.data, *value.shape]
    if isinstance(kind, Label):
        return [0 if value is None else label_number(kind.cls(value))]
    if isinstance(kind, Instance):
        return [0 if value is None else value.native_address]
    assert isinstance(kind, TupleOf)
    return [word for item in zip(kind.items, value, strict=True) for word in to_words(*item)] if kind.items else []


def from_words(kind: Type, words: Iterator[int], views: list[Any] | None = None) -> Any:
    """An array is a view of the memory, and `views` gains a weak reference to its base."""
    if kind is FLOAT:
        return _FLOAT.unpack(_WORD.pack(next(words)))[0]
    if kind is INT or kind is BOOL:
        return next(words) if kind is INT else bool(next(words))
    if isinstance(kind, ArrayOf):
        address, shape, dtype = next(words), [next(words) for _ in range(kind.axes)], np.dtype(kind.element)
        memory: Any = (ctypes.c_char * (math.prod(shape) * dtype.itemsize)).from_address(address)
        if views is not None:
            views.append(weakref.ref(memory))
        return np.ndarray(shape, dtype, memory)
    if isinstance(kind, Label):
        return labels(kind.cls)[next(words)]
    if isinstance(kind, Instance):
        return ctypes.py_object.from_address(address + 8 * IDENTITY).value if (address := next(words)) else None
    assert isinstance(kind, TupleOf)
    items = [from_words(item, words, views) for item in kind.items]
    return tuple.__new__(kind.cls, items) if issubclass(kind.cls, tuple) else None
