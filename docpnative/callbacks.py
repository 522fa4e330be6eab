"""Python's side of a call from compiled code.

The call is an array of words. The first says who is called, and the arguments follow. The results replace them all.
"""

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from docpcore.data.native.kinds import Instance, primitives
from docpcore.data.native.words import from_words, to_words

from .subset.signatures import method_types, signature

errors: dict[int, tuple[type, str]] = {}  # by the code that compiled code fails with
functions: dict[int, tuple[str, str]] = {}  # those marked `in_python`, by a negative number: module and name


class _Convention:
    def __init__(self, declaration: Any, receivers: int) -> None:
        parameters, self._result = method_types(declaration)
        self._kinds = [*[Instance(object)] * receivers, *parameters.values()]
        self._keywords = [p.name for p in signature(declaration).parameters.values() if p.kind is p.KEYWORD_ONLY]
        count = max(1 + sum(len(primitives(kind)) for kind in self._kinds), len(primitives(self._result)))
        self._frame = ctypes.c_int64 * count

    def run(self, function: Callable[..., Any], address: int, owner: object) -> None:
        frame: Any = self._frame.from_address(address)
        words = iter(frame[1:])
        values = [from_words(kind, words, owner) for kind in self._kinds]
        keywords = {name: values.pop() for name in reversed(self._keywords)}
        results = to_words(self._result, function(*values, **keywords))
        frame[: len(results)] = results


class Callback:
    """A method of a worker that is plain Python. `owner` gives the object whose slot it is in."""

    def __init__(self, worker: Any, declaration: Any, owner: Callable[[], object]) -> None:
        self.worker, self._name, self._owner, self._convention = (
            worker,
            declaration.__name__,
            owner,
            _convention(declaration, 0),
        )

    def __call__(self, address: int) -> None:
        with np.errstate(all="ignore"):  # a trial may overflow
            self._convention.run(getattr(self.worker, self._name), address, self._owner())


_convention = functools.cache(_Convention)


def answer(address: int) -> None:
    number = ctypes.c_int64.from_address(address).value
    if number > 0:
        callback: Any = ctypes.py_object.from_address(address).value
        callback(address)
    else:
        function = _function(number)
        _convention(function, int("self" in signature(function).parameters)).run(function, address, None)


@functools.cache
def _function(number: int) -> Any:
    module, name = functions[number]
    return functools.reduce(getattr, name.split("."), sys.modules[module])


def fail(code: int) -> NoReturn:
    error, message = errors[code]
    raise error(message)
