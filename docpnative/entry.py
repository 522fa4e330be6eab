"""The ways between Python and compiled code, themselves written in the subset.

One CPython entry point follows a plan to check and unpack the arguments, calls the code without the GIL, and packs
the results. ctypes would take microseconds for each array. Callbacks and the clock take the GIL again as needed.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from docpcore.data.native.kinds import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    WORDS,
    ArrayOf,
    Instance,
    Label,
    Number,
    Outside,
    TupleOf,
    Type,
    primitives,
)  # fmt: skip
from docpcore.native import Indices2, Shared, from_bits, inline, to_bits
from docpcore.plugin import Indices, off_the_clock

from . import callbacks, compiling, host
from .addresses import address_of, bytes_at, call_for_float, call_for_int, half_words_at, scratch_words, words_at
from .interrupts import interruptible
from .subset.builder import Bundle
from .subset.form import Function
from .subset.functions import intrinsic

# CPython's objects: the header ends with the type. A tuple has its length, and then its items.
_HEADER, _TUPLE_ITEMS = object.__basicsize__, tuple.__basicsize__
_FASTCALL_WITH_KEYWORDS = 0x80 | 0x02

# NumPy's array (PyArrayObject_fields) and dtype (PyArray_Descr), which are part of its ABI: bytes after the header.
_DATA, _AXES, _SHAPE, _DTYPE, _FLAGS = 0, 8, 16, 40, 48
_BYTE_ORDER, _TYPE_NUMBER = 10, 12
_CONTIGUOUS_AND_ALIGNED, _WRITEABLE = 0x001 | 0x100, 0x400
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")

_MOST_WORDS = 400  # with the rest of the frame, less than the page above which Windows must probe the stack
_SIGNAL_INTERVAL = 0.1  # seconds: prompt to a person, and long beside the wait for the GIL
_COUNTER_WRITES = sys.version_info >= (3, 13)  # its result, through a pointer
_C_INT = 2**32 - 1  # the bits that a function returning C's int sets

# A step reads the object at `_INDEX` among those that the word `_PARENT` points to, into the words from `_FIRST` on.
# `_WHAT` is a class, or for an array a bit for each type number that fits; `_COUNT` is of items or axes.
_KIND, _PARENT, _INDEX, _FIRST, _WHAT, _COUNT, _NEEDED_FLAGS = range(7)
_ARRAY, _TUPLE, _INSTANCE, _NONE = range(4, 8)  # the kinds, after those of `Number`


class _Python(Shared):
    """The addresses of CPython's functions and objects."""

    PyBool_FromLong: int
    PyErr_CheckSignals: int
    PyErr_Clear: int
    PyErr_Occurred: int
    PyEval_RestoreThread: int
    PyEval_SaveThread: int
    PyFloat_AsDouble: int
    PyFloat_FromDouble: int
    PyGILState_Ensure: int
    PyGILState_Release: int
    PyLong_AsLongLong: int
    PyLong_FromLongLong: int
    PyObject_CallOneArg: int
    PyObject_IsTrue: int
    PyObject_Vectorcall: int
    PyThread_get_thread_ident: int
    PyTuple_New: int
    PyTuple_SetItem: int
    PyType_IsSubtype: int
    Py_DecRef: int
    Py_IncRef: int
    none: int
    ndarray: int
    answer: int
    fail: int
    counter: int  # perf_counter() in nanoseconds, without the GIL
    main_thread: int
    signals_due: float
    enter: int
    call_python: int

    def __init__(self) -> None:
        counter = "PyTime_PerfCounterRaw" if _COUNTER_WRITES else "_PyTime_GetPerfCounter"
        for field, name in (
            {name: name for name in self.native_fields if name[:2] == "Py"} | {"counter": counter}
        ).items():
            setattr(self, field, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
        self.none, self.ndarray, self.main_thread = id(None), id(np.ndarray), threading.main_thread().ident or 0
        self.answer, self.fail = id(callbacks.answer), id(callbacks.fail)

    def call(self, function: int, number: int) -> int:
        """With the GIL. −1 if the function has raised an exception, which stays set in this thread."""
        argument = call_for_int(self.PyLong_FromLongLong, number)
        result = call_for_int(self.PyObject_CallOneArg, function, argument) if argument else 0
        call_for_int(self.Py_DecRef, argument)
        call_for_int(self.Py_DecRef, result)
        return 0 if result else -1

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
    code: int
    count: int  # of arguments
    steps: Indices2
    results: Indices
    gives_tuple: bool
    otherwise: int  # a callable, which takes the arguments that do not fit


@inline
def _word(address: int) -> int:
    return words_at(address, 1)[0]


@intrinsic(lambda b, address: Bundle(Instance(_Plan), (b.let(WORDS, "convert", address),)))
def _plan_at(address: int) -> _Plan:
    return next(plan for plan, *_ in _kept if address_of(plan.native_words) == address)


@intrinsic(lambda b: Bundle(Instance(_Python), (b.let(WORDS, "convert", b.let(INT, "symbol.docp_python")),)))
def _python() -> _Python:
    return runtime()


def _call_python(words: int) -> int:
    python = _python()
    state = call_for_int(python.PyGILState_Ensure) & _C_INT
    failure = python.call(python.answer, words)
    call_for_int(python.PyGILState_Release, state)
    return failure


def _clock(words: int) -> int:
    """perf_counter(). Now and then it lets the main thread's signal handlers run, so Ctrl-C is raised here."""
    python, frame, failure = _python(), words_at(words, 1), 0
    ticks = call_for_int(python.counter, words)
    now = (frame[0] if _COUNTER_WRITES else ticks) / 1e9
    frame[0] = to_bits(now)
    if (
        now >= python.signals_due
        and (call_for_int(python.PyThread_get_thread_ident) ^ python.main_thread) & _C_INT == 0
    ):
        python.signals_due, state = now + _SIGNAL_INTERVAL, call_for_int(python.PyGILState_Ensure) & _C_INT
        failure = -1 if call_for_int(python.PyErr_CheckSignals) & _C_INT else 0
        call_for_int(python.PyGILState_Release, state)
    return failure


def _enter(plan_words: int, arguments: int, count: int, keywords: int) -> int:
    """A function of the convention METH_FASTCALL | METH_KEYWORDS, whose `self` is the array of a plan's words."""
    plan = _plan_at(_word(plan_words + _HEADER + _DATA))
    python, words = _python(), scratch_words(_MOST_WORDS)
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
        if failure > 0:
            python.call(python.fail, failure)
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
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_kept))  # never freed: as Python exits, a function may outlive this module


_started: list[_Python] = []


def runtime() -> _Python:
    """What all units need. It is loaded at the first call."""
    if not _started:
        with off_the_clock(), host.lock, interruptible(wait=True):
            if not _started:
                python = _Python()
                host.provide("docp_python", python.native_address)
                functions: dict[Any, tuple[Type, ...]] = {_enter: (INT,) * 4, _call_python: (INT,), _clock: (INT,)}
                python.enter, python.call_python, clock = compiling.load_for_c(functions)
                host.provide("docp_call_python", python.call_python)
                host.provide("docp_clock", clock)
                _started.append(python)
    return _started[0]


def _after_fork() -> None:
    """The thread that forked is the child's main one."""
    for python in _started:
        python.main_thread = threading.get_ident()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def python_function(
    name: str, types: tuple[Type, ...], unit: compiling.Unit, otherwise: Callable[..., Any]
) -> Callable[..., Any]:
    """A built-in function that runs the unit. A call that does not fit the types goes to `otherwise`."""
    plan, function, result = _Plan(), unit.summary.function, unit.summary.result
    items = result.items if isinstance(result, TupleOf) else (result,)
    if not all(isinstance(item, Label) or item in (BOOL, INT, FLOAT) for item in items):
        raise Outside(f"Python can be given None, a number, a label or a tuple of those, but not {result}")
    plan.code, plan.count, plan.otherwise = unit.address, len(types), id(otherwise)
    plan.gives_tuple = isinstance(result, TupleOf) and result != NONE
    plan.steps, plan.results = _steps(types, function), np.array(function.results, dtype=np.int64)
    definition = _MethodDef(name.encode(), runtime().enter, _FASTCALL_WITH_KEYWORDS, None)
    _kept.append((plan, definition, otherwise))
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), plan.native_words, None)


def _steps(types: tuple[Type, ...], function: Function) -> Indices2:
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
                flags = _CONTIGUOUS_AND_ALIGNED | _WRITEABLE * function.written[first]
                yield _ARRAY, parent, index, first, _type_numbers(kind.element), kind.axes, flags
            elif isinstance(kind, Instance):
                yield _INSTANCE, parent, index, first, id(kind.cls), 0, 0
            else:
                assert isinstance(kind, Number | Label)
                yield INT if isinstance(kind, Label) else kind, parent, index, first, 0, 0, 0
            first += len(primitives(kind))

    table = np.array(list(steps(types, spare)), dtype=np.int64).reshape(-1, _NEEDED_FLAGS + 1)
    if max(first, len(function.results)) > spare:
        raise Outside(f"the arguments or the results take more than {_MOST_WORDS} words; keep them in a Shared object")
    return table


@functools.cache
def _type_numbers(element: str) -> int:
    """C has several names for one integer type, and NumPy a number for each."""
    return sum({1 << dtype.num for dtype in map(np.dtype, "?BiIlLqQd") if dtype.name == element})
