"""Objects whose fields Python and compiled code both read and write."""

import inspect
import typing
from typing import Any, ClassVar, Final, NamedTuple

import numpy as np

from .kinds import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    ArrayOf,
    Instance,
    Outside,
    Slot,
    Type,
    fitting,
    is_plain,
    of_annotation,
    primitives,
    refusal,
)
from .lifetimes import note_arrays, retire
from .marks import NO_COMPILE, compiler, read_source
from .words import FIRST_FIELD, IDENTITY, UNSET, from_words, to_words


class Field(NamedTuple):
    first: int  # its first word
    kind: Type
    variable: bool  # compiled code may assign it; the others only Python does
    optional: bool


class Shared:
    """A class whose annotated fields compiled code can use. `__init__` is plain Python, and makes the arrays.

    A class that plain Python plugins use is declared with `public=True`. Its fields then keep their first sizes, and
    its subclasses are ordinary Python. Those may override the methods in `native_open`, which are then called back.
    """

    # Compiled code finds the words in the slot that is first by name.
    __slots__ = ("__dict__", "__weakref__", "native_words", "native_words_as_floats", "native_words_as_ints")
    native_fields: ClassVar[dict[str, Field]] = {}
    native_size: ClassVar[int] = FIRST_FIELD
    native_unset: ClassVar[int] = 0
    native_public: ClassVar[bool] = False
    native_open: ClassVar[tuple[str, ...]] = ()
    native_words: np.ndarray
    native_words_as_floats: Any
    native_words_as_ints: Any
    native_overridden: bool

    def __init_subclass__(cls, *, public: bool = False, **others: Any) -> None:
        super().__init_subclass__(**others)
        if cls.native_public:
            return
        cls.native_fields, cls.native_public = dict(cls.native_fields), public
        if "native_open" in vars(cls):
            cls._add_field("native_overridden", bool)
            cls.__setattr__ = _set_noting_overrides  # type: ignore[method-assign, assignment]
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            if ClassVar not in (annotation, typing.get_origin(annotation)):
                try:
                    cls._add_field(name, annotation)
                except Outside as reason:
                    place = inspect.stack(0)[1]
                    raise refusal(place.filename, place.lineno, f"{cls.__name__}.{name}: {reason}") from None
        if method := next(filter(inspect.isfunction, vars(cls).values()), None):
            read_source(method)

    @classmethod
    def _add_field(cls, name: str, annotation: Any) -> None:
        final = typing.get_origin(annotation) is Final
        kind, *others = of_annotation(typing.get_args(annotation)[0] if final else annotation)
        optional = others == [NONE] and isinstance(kind, Instance | Slot)
        if (others and not optional) or hasattr(cls, name):
            raise Outside("a field is declared once, has one type, and gets its value in __init__")
        field = cls.native_fields[name] = Field(cls.native_size, kind, is_plain(kind) and not final, optional)
        cls.native_size += len(primitives(kind))
        cls.native_unset += not field.variable
        setattr(cls, name, _variable(name, field) if field.variable else _Reference(name, field))

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        self = super().__new__(cls)
        self.native_words = words = np.zeros(cls.native_size, dtype=np.int64)
        self.native_words_as_floats, self.native_words_as_ints = words.view(float).data, words.data
        words[UNSET], words[IDENTITY] = cls.native_unset, id(self)
        if cls.native_open:
            base = next(own for own in cls.__mro__ if "native_open" in vars(own))
            self.native_overridden = any(getattr(cls, name) is not getattr(base, name) for name in cls.native_open)
        return self

    @property
    def native_address(self) -> int:
        return self.native_words.ctypes.data

    def unset_fields(self) -> list[str]:
        own = vars(self)
        unset = [name for name, field in self.native_fields.items() if not (field.variable or name in own)]
        return unset + list(own.get("native_unfit", ()))

    def __getstate__(self) -> dict[str, Any]:
        """A copy must have words of its own, which point to its own arrays."""
        state = {name: value for name, value in vars(self).items() if not name.startswith("native_")}
        return state | {name: getattr(self, name) for name, field in self.native_fields.items() if field.variable}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


def _set_noting_overrides(self: Shared, name: str, value: Any) -> None:
    object.__setattr__(self, name, value)
    if name in self.native_open:
        self.native_overridden = True


def _sizes(value: Any) -> Any:
    """All that compiled code may take for granted about the value of a public class's field."""
    if isinstance(value, Shared):
        fixed = [name for name, field in value.native_fields.items() if not field.variable]
        return [_sizes(getattr(value, name)) for name in fixed] if value.native_public else None
    return value.shape if isinstance(value, np.ndarray) else value if isinstance(value, int) else None


def _variable(name: str, field: Field) -> property:
    """A field whose value is in the words alone."""
    first, kind, last = field.first, field.kind, field.first + len(primitives(field.kind))

    def write(owner: Shared, value: Any) -> None:
        try:
            if kind is FLOAT or kind is INT:
                (owner.native_words_as_floats if kind is FLOAT else owner.native_words_as_ints)[first] = value
            else:
                owner.native_words[first:last] = to_words(kind, value)
        except (TypeError, ValueError):
            raise TypeError(f"{type(owner).__name__}.{name} must be: {kind}. It is: {value!r:.80}.") from None

    if kind is FLOAT and NO_COMPILE:  # NumPy's floats, like compiled code, divide by zero in silence
        return property(lambda owner: owner.native_words.view(float)[first], write)
    if kind is FLOAT:
        return property(lambda owner: owner.native_words_as_floats[first], write)
    if kind is INT:
        return property(lambda owner: owner.native_words_as_ints[first], write)
    if kind is BOOL:
        return property(lambda owner: owner.native_words_as_ints[first] != 0, write)
    return property(lambda owner: from_words(kind, iter(owner.native_words_as_ints[first:last])), write)


class _Reference:
    """A field that only Python assigns. It has no `__get__`, so Python reads it from the object's `__dict__`."""

    def __init__(self, name: str, field: Field) -> None:
        self._name, self._field = name, field

    def __set__(self, owner: Shared, value: Any) -> None:
        (first, kind, _, optional), name, own = self._field, self._name, vars(owner)
        table = None
        if name in own and own[name] is value and not isinstance(kind, Slot):  # as after `point.y += step`
            return
        if optional and value is None:
            words = [0]
        elif isinstance(kind, Slot):
            words = [(table := compiler().slot_table(kind, value)).address]
        else:
            try:
                words = _usual_words(kind, value) or _words_of(f"{type(owner).__name__}.{name}", kind, value)
            except TypeError:
                if name in own or not (owner.native_public and isinstance(kind, ArrayOf)):
                    raise
                own[name], own["native_unfit"] = value, (*own.get("native_unfit", ()), name)  # it serves Python alone
                return
            if owner.native_public and own.get(name) is not None and _sizes(value) != _sizes(own[name]):
                raise ValueError(f"{type(owner).__name__}.{name} cannot be replaced by one of another size.")
        if name in own:
            retire(own[name], own.get(f"native_{name}"))
        for place, word in enumerate(words, first):
            owner.native_words_as_ints[place] = word
        owner.native_words_as_ints[UNSET] -= name not in own
        own[name] = value  # keeps alive what the words point to
        if table:
            own[f"native_{name}"] = table


def _usual_words(kind: Type, value: Any) -> list[int] | None:
    """For a value of exactly the field's type. A solver's set-up assigns a thousand fields."""
    if type(value) is np.ndarray and type(kind) is ArrayOf:
        if value.ndim == kind.axes and value.dtype == kind.element and value.flags.carray:
            note_arrays(value)
            return [value.ctypes.data, *value.shape]
    elif type(kind) is Instance and type(value) is kind.cls and not value.native_words_as_ints[UNSET]:
        return [value.native_address]
    return [value] if kind is INT and type(value) is int and abs(value) < 2**63 else None


def _words_of(title: str, kind: Type, value: Any) -> list[int]:
    fitting(title, value, [kind])
    note_arrays(value)
    if isinstance(kind, ArrayOf) and not value.flags.writeable:
        raise TypeError(f"{title} must not be read-only.")
    return to_words(kind, value)
