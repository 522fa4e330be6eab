"""Objects whose fields Python and compiled code both read and write."""

import inspect
import typing
from typing import Any, ClassVar

import numpy as np

from .subset.form import BOOL, FLOAT, INT, Number
from .subset.kinds import ArrayOf, Instance, Outside, TupleOf, Type, fitting, of_annotation, primitives, refusal


class Shared:
    """A class whose annotated fields compiled code can use. `__init__` is plain Python, and makes the arrays.

    The fields are kept in 64-bit words. Word 0 counts the fields, other than numbers, that are not set yet.
    """

    __slots__ = ("__dict__", "native_words")
    native_type: ClassVar[Instance]
    native_words: np.ndarray

    def __init_subclass__(cls) -> None:
        fields, first = [], 1
        for name, annotation in typing.get_type_hints(cls, include_extras=True).items():
            if name == "native_words" or typing.get_origin(annotation) is ClassVar:
                continue
            try:
                kind, *others = of_annotation(annotation)
                if others or not isinstance(inspect.getattr_static(cls, name, None), _Field | None):
                    raise Outside("a field has one type, and gets its value in __init__")
            except Outside as reason:
                place = inspect.stack(0)[1]
                raise refusal(place.filename, place.lineno, f"{cls.__name__}.{name}: {reason}") from None
            setattr(cls, name, _Field(name, first, kind))
            fields.append((name, first, kind))
            first += len(primitives(kind))
        cls.native_type = Instance(cls, tuple(fields))

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        self = super().__new__(cls)
        count = 1 + sum(len(primitives(kind)) for _, _, kind in cls.native_type.fields)
        object.__setattr__(self, "native_words", np.zeros(count, dtype=np.int64))
        self.native_words[0] = len(self.unset_fields())
        return self

    def unset_fields(self) -> list[str]:
        fields = self.native_type.fields
        return [name for name, _, kind in fields if not isinstance(kind, Number) and name not in vars(self)]

    def __getstate__(self) -> dict[str, Any]:
        """A copy must have words of its own, which point to its own arrays."""
        numbers = [name for name, _, kind in self.native_type.fields if isinstance(kind, Number)]
        return vars(self) | {name: getattr(self, name) for name in numbers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


class _Field:
    def __init__(self, name: str, first: int, kind: Type) -> None:
        self._name, self._first, self._kind = name, first, kind

    def __get__(self, owner: Shared | None, cls: type) -> Any:
        if owner is None:
            return self
        if isinstance(self._kind, Number):
            word = owner.native_words[self._first]
            return (
                float(word.view(np.float64)) if self._kind is FLOAT else bool(word) if self._kind is BOOL else int(word)
            )
        if self._name not in vars(owner):
            raise AttributeError(f"{cls.__name__}.{self._name} is not set.")
        return vars(owner)[self._name]

    def __set__(self, owner: Shared, value: Any) -> None:
        name = f"{type(owner).__name__}.{self._name}"
        fitting(name, value, [self._kind])
        words = _words(name, self._kind, value)
        owner.native_words[self._first : self._first + len(words)] = words
        if not isinstance(self._kind, Number):
            vars(owner)[self._name] = value  # keeps alive what the words point to
            owner.native_words[0] = len(owner.unset_fields())


def _words(name: str, kind: Type, value: Any) -> list[int]:
    if isinstance(kind, TupleOf):
        return [word for item in zip(kind.items, value or (), strict=True) for word in _words(name, *item)]
    if isinstance(kind, ArrayOf):
        if not value.flags.writeable:
            raise TypeError(f"{name} must not be read-only.")
        return [value.ctypes.data, *value.shape]
    if isinstance(kind, Instance):
        return [value.native_words.ctypes.data]
    return [int(value if kind in (BOOL, INT) else np.float64(value).view(np.int64))]
