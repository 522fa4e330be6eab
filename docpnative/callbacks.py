"""Python's side of a call from compiled code.

The call is an array of words. The first says who is called, and the arguments follow. The results replace them all.
"""

import ctypes
import functools
import struct
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from docpcore.data.native.kinds import Instance, primitives
from docpcore.data.native.lifetimes import calls, holder
from docpcore.data.native.marks import Kernel
from docpcore.data.native.words import from_words, to_words

from .subset.signatures import method_types, signature

errors: dict[int, tuple[type, str]] = {}  # by the code that compiled code fails with
functions: dict[int, tuple[str, str]] = {}  # those marked `in_python`, by a negative number: module and name


class _Convention:
    def __init__(self, declaration: Any, receivers: int) -> None:
        parameters, self._result = method_types(declaration)
        self._name = declaration.__qualname__
        self._kinds = [*[Instance(object)] * receivers, *parameters.values()]
        self._keywords = [p.name for p in signature(declaration).parameters.values() if p.kind is p.KEYWORD_ONLY]
        count = max(1 + sum(len(primitives(kind)) for kind in self._kinds), len(primitives(self._result)))
        self._frame = ctypes.c_int64 * count

    def run(self, function: Callable[..., Any], address: int) -> None:
        views: list[Any] = []
        calls.depth += 1
        try:
            self._call(function, self._frame.from_address(address), views)
        finally:
            calls.depth -= 1
            for view in views:
                if (memory := view()) is not None:  # the function, or a traceback, has kept an argument
                    memory.holder = holder(ctypes.addressof(memory))

    def _call(self, function: Callable[..., Any], frame: Any, views: list[Any]) -> None:
        words = iter(frame[1:])
        values = [from_words(kind, words, views) for kind in self._kinds]
        keywords = {name: values.pop() for name in reversed(self._keywords)}
        result = function(*values, **keywords)
        try:
            results = to_words(self._result, result)
        except (TypeError, ValueError, struct.error):
            raise TypeError(f"{self._name} must return: {self._result}. It returned {result!r:.80}.") from None
        frame[: len(results)] = results


class Callback:
    """A method of a worker that is plain Python."""

    def __init__(self, worker: Any, declaration: Any) -> None:
        self.worker, self._name, self._convention = worker, declaration.__name__, _convention(declaration, 0)

    def __call__(self, address: int) -> None:
        with np.errstate(all="ignore"):  # a trial may overflow
            self._convention.run(getattr(self.worker, self._name), address)


_convention = functools.cache(_Convention)


def answer(address: int) -> None:
    number = ctypes.c_int64.from_address(address).value
    if number > 0:
        callback: Any = ctypes.py_object.from_address(address).value
        callback(address)
    elif isinstance(function := _function(number), Kernel):  # an open method, which has been overridden
        _convention(function.native.function, 1).run(functools.partial(_own_method, function.native.function), address)
    else:
        _convention(function, int("self" in signature(function).parameters)).run(function, address)


def _own_method(declaration: Any, receiver: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(receiver, declaration.__name__)(*arguments, **keywords)


@functools.cache
def _function(number: int) -> Any:
    module, name = functions[number]
    return functools.reduce(getattr, name.split("."), sys.modules[module])


def fail(code: int) -> NoReturn:
    error, message = errors[code]
    raise error(message)
