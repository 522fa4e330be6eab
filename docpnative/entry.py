"""The way from Python into compiled code: one CPython entry point, itself written in the subset.

It follows a plan to check and unpack the arguments, calls the code without the GIL, and packs the results. ctypes
would take microseconds for each array.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from docpcore.plugin import Indices

from . import compiling
from .addresses import (
    address_of,
    bytes_at,
    call_for_float,
    call_for_int,
    from_bits,
    half_words_at,
    scratch_words,
    to_bits,
    words_at,
)
from .arrays import Indices2
from .shared import Shared
from .subset.builder import Bundle
from .subset.form import FLOAT, INT, Number
from .subset.functions import Mark, inline, intrinsic
from .subset.kinds import NONE, WORDS, ArrayOf, Instance, Outside, TupleOf, Type, primitives

# CPython's objects: the header ends with the type. A tuple has its length, and then its items.
_HEADER, _TUPLE_ITEMS = object.__basicsize__, tuple.__basicsize__
_FASTCALL_WITH_KEYWORDS = 0x80 | 0x02

# NumPy's array (PyArrayObject_fields) and dtype (PyArray_Descr), which are part of its ABI: bytes after the header.
_DATA, _AXES, _SHAPE, _DTYPE, _FLAGS = 0, 8, 16, 40, 48
_BYTE_ORDER, _TYPE_NUMBER = 10, 12
_CONTIGUOUS_AND_ALIGNED, _WRITEABLE = 0x001 | 0x100, 0x400
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")

_MOST_WORDS = 400  # with the rest of the frame, less than the page above which Windows must probe the stack
_C_INT = 2**32 - 1  # the bits that a function returning C's int sets

# A step reads the object at `_INDEX` among those that the word `_PARENT` points to, into the words from `_FIRST` on.
# `_WHAT` is a class, or for an array a bit for each type number that fits; `_COUNT` is of items or axes.
_KIND, _PARENT, _INDEX, _FIRST, _WHAT, _COUNT, _NEEDED_FLAGS = range(7)
_ARRAY, _TUPLE, _INSTANCE, _NONE = range(4, 8)  # the kinds, after those of `Number`


class _Python(Shared):
    """The addresses of CPython's functions and objects."""

    PyBool_FromLong: int
    PyErr_Clear: int
    PyErr_Occurred: int
    PyErr_SetObject: int
    PyEval_RestoreThread: int
    PyEval_SaveThread: int
    PyFloat_AsDouble: int
    PyFloat_FromDouble: int
    PyLong_AsLongLong: int
    PyLong_FromLongLong: int
    PyObject_IsTrue: int
    PyObject_Vectorcall: int
    PyTuple_New: int
    PyTuple_SetItem: int
    PyType_IsSubtype: int
    Py_DecRef: int
    Py_IncRef: int
    none: int
    ndarray: int

    def __init__(self) -> None:
        for name, _, _ in self.native_type.fields:
            if name.startswith("Py"):
                setattr(self, name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
        self.none, self.ndarray = id(None), id(np.ndarray)

    def is_array(self, item: int, step: Indices) -> bool:
        cls, fields = _word(item + _HEADER - 8), item + _HEADER
        if cls != self.ndarray and not call_for_int(self.PyType_IsSubtype, cls, self.ndarray) & _C_INT:
            return False
        dtype = _word(fields + _DTYPE) + _HEADER
        number = half_words_at(dtype + _TYPE_NUMBER, 1)[0]
        return (
            half_words_at(fields + _AXES, 1)[0] == step[_COUNT]
            and half_words_at(fields + _FLAGS, 1)[0] & step[_NEEDED_FLAGS] == step[_NEEDED_FLAGS]
            and 0 <= number < 63
            and step[_WHAT] >> number & 1 == 1
            and bytes_at(dtype + _BYTE_ORDER, 1)[0] != _SWAPPED
        )

    def unpack(self, step: Indices, words: Indices) -> bool:
        """False if the object does not fit."""
        kind, first, item = step[_KIND], step[_FIRST], _word(words[step[_PARENT]] + 8 * step[_INDEX])
        if kind == _ARRAY:
            if not self.is_array(item, step):
                return False
            words[first], shape = _word(item + _HEADER + _DATA), words_at(_word(item + _HEADER + _SHAPE), 3)
            for axis in range(3):
                if axis < step[_COUNT]:
                    words[first + 1 + axis] = shape[axis]
            return True
        if kind == _NONE:
            return item == self.none
        if kind >= _TUPLE:
            if _word(item + _HEADER - 8) != step[_WHAT]:
                return False
            if kind == _TUPLE:
                words[first] = item + _TUPLE_ITEMS
                return _word(item + _HEADER) == step[_COUNT]
            words[first] = _word(_word(item + _HEADER) + _HEADER + _DATA)  # `native_words` is the first slot
            return _word(words[first]) == 0
        if kind == FLOAT:
            words[first] = to_bits(call_for_float(self.PyFloat_AsDouble, item))
            suspect = from_bits(words[first]) == -1.0
        elif kind == INT:
            words[first] = call_for_int(self.PyLong_AsLongLong, item)
            suspect = words[first] == -1
        else:
            words[first] = call_for_int(self.PyObject_IsTrue, item) & _C_INT
            suspect = words[first] == _C_INT
        if suspect and call_for_int(self.PyErr_Occurred):
            call_for_int(self.PyErr_Clear)
            return False
        return True

    def pack(self, kind: int, word: int) -> int:
        if kind == FLOAT:
            return call_for_int(self.PyFloat_FromDouble, from_bits(word))
        return call_for_int(self.PyLong_FromLongLong if kind == INT else self.PyBool_FromLong, word)

    def pack_tuple(self, kinds: Indices, words: Indices) -> int:
        result = call_for_int(self.PyTuple_New, kinds.size)
        for i in range(kinds.size if result else 0):
            item = self.pack(kinds[i], words[i])
            if not item:
                call_for_int(self.Py_DecRef, result)
                return 0
            call_for_int(self.PyTuple_SetItem, result, i, item)
        return result


class _Plan(Shared):
    python: _Python
    code: int
    count: int  # of arguments
    steps: Indices2
    results: Indices
    gives_tuple: bool
    errors: Indices2  # rows of: a class, a message
    otherwise: int  # a callable, which takes the arguments that do not fit


@inline
def _word(address: int) -> int:
    return words_at(address, 1)[0]


@intrinsic(lambda b, address: Bundle(_Plan.native_type, (b.let(WORDS, "convert", address),)))
def _plan_at(address: int) -> _Plan:
    return next(plan for plan, *_ in _kept if address_of(plan.native_words) == address)


def _enter(plan_words: int, arguments: int, count: int, keywords: int) -> int:
    """A function of the convention METH_FASTCALL | METH_KEYWORDS, whose `self` is the array of a plan's words."""
    plan = _plan_at(_word(plan_words + _HEADER + _DATA))
    python, words = plan.python, scratch_words(_MOST_WORDS)
    words[_MOST_WORDS - 1] = arguments
    fits = count == plan.count and not (keywords and _word(keywords + _HEADER))
    for step in plan.steps:
        fits = fits and python.unpack(step, words)
    if not fits:
        return call_for_int(python.PyObject_Vectorcall, plan.otherwise, arguments, count, keywords)
    thread = call_for_int(python.PyEval_SaveThread)
    failure = call_for_int(plan.code, address_of(words))
    call_for_int(python.PyEval_RestoreThread, thread)
    if failure:
        call_for_int(python.PyErr_SetObject, plan.errors[failure - 1, 0], plan.errors[failure - 1, 1])
        return 0
    if plan.gives_tuple:
        return python.pack_tuple(plan.results, words)
    if plan.results.size:
        return python.pack(plan.results[0], words[0])
    call_for_int(python.Py_IncRef, python.none)
    return python.none


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_kept: list[tuple[Any, ...]] = []  # all that an entry point holds the address of


@functools.cache
def _runtime() -> tuple[int, _Python]:
    return compiling.load_for_c(Mark(_enter), (INT,) * 4), _Python()


def python_function(
    name: str, types: tuple[Type, ...], code: int, compiled: compiling.Compiled, otherwise: Callable[..., Any]
) -> Callable[..., Any]:
    """A built-in function that runs the code. A call that does not fit the types goes to `otherwise`."""
    plan = _Plan()
    enter, plan.python = _runtime()
    plan.code, plan.count, plan.gives_tuple, plan.otherwise = code, len(types), compiled.gives_tuple, id(otherwise)
    plan.steps = _steps(types, compiled)
    plan.results = np.array(compiled.results, dtype=np.int64)
    plan.errors = np.array([(id(cls), id(text)) for cls, text in compiled.errors], dtype=np.int64).reshape(-1, 2)
    definition = _MethodDef(name.encode(), enter, _FASTCALL_WITH_KEYWORDS, None)
    _kept.append((plan, definition, compiled, otherwise))
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), plan.native_words, None)


def _steps(types: tuple[Type, ...], compiled: compiling.Compiled) -> Indices2:
    """The arguments fill the words from the start, and the addresses of tuples' items fill them from the end."""
    first, spare = 0, _MOST_WORDS - 1

    def steps(items: tuple[Type, ...], parent: int) -> Iterator[tuple[int, ...]]:
        nonlocal first, spare
        for index, kind in enumerate(items):
            if isinstance(kind, TupleOf):
                spare -= 1
                yield _NONE if kind == NONE else _TUPLE, parent, index, spare, id(kind.cls), len(kind.items), 0
                yield from steps(kind.items, spare)
                continue
            if isinstance(kind, ArrayOf):
                flags = _CONTIGUOUS_AND_ALIGNED | _WRITEABLE * compiled.written[first]
                yield _ARRAY, parent, index, first, _type_numbers(kind.element), kind.axes, flags
            elif isinstance(kind, Instance):
                yield _INSTANCE, parent, index, first, id(kind.cls), 0, 0
            else:
                assert isinstance(kind, Number)
                yield kind, parent, index, first, 0, 0, 0
            first += len(primitives(kind))

    table = np.array(list(steps(types, spare)), dtype=np.int64).reshape(-1, _NEEDED_FLAGS + 1)
    if max(first, len(compiled.results)) > spare:
        raise Outside(f"the arguments or the results take more than {_MOST_WORDS} words; keep them in a Shared object")
    return table


@functools.cache
def _type_numbers(element: str) -> int:
    """C has several names for one integer type, and NumPy a number for each."""
    return sum({1 << dtype.num for dtype in map(np.dtype, "?BiIlLqQd") if dtype.name == element})
