"""Numba, for loops that branch on data, with its machine code kept in our cache.

Numba's own cache fails without a writable folder, crashes on a damaged file, and misses a change
in a function or a constant from another file.
"""

import functools
import inspect
import pickle
import sys
import typing
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from docpcore.plugin import off_the_clock

from . import cache, sources
from .arrays import CHECK_BOUNDS
from .interrupts import interruptible

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN. A kernel allocates nothing, so it needs no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "boundscheck": CHECK_BOUNDS}
_ORDERED, _REORDERED = {"contract"}, {"contract", "reassoc", "nsz"}
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}

kernels: list[Any] = []
_compiled: set[Any] = set()


def kernel(function: Function) -> Function:
    """A loop that Python calls, compiled for its annotations (see arrays.py) when a solver is set up.

    It can take views of arrays, but make or return none.
    """
    return _declare(_compile(function, fastmath=_ORDERED))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they use SIMD. NaN and inf keep their meaning."""
    return _declare(_compile(function, fastmath=_REORDERED))


def routine(function: Function) -> Function:
    """As `kernel`, but compiled for the types that a kernel or `pinned` calls it with."""
    return _compile(function, fastmath=_ORDERED)


def vector_routine(function: Function) -> Function:
    return _compile(function, fastmath=_REORDERED)


def inline(function: Function) -> Function:
    """A helper that kernels call and Python does not."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def macro(function: Function) -> Function:
    """A helper that is pasted into its callers, so that it may return views."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def pinned(function: Function, *arguments: Any) -> Function:
    """A routine for the types of these arguments. Later ones go unchecked, which saves microseconds on tuples."""
    if not hasattr(function, "compile"):  # under NUMBA_DISABLE_JIT
        return function
    return function.compile(tuple(map(numba.typeof, arguments)))


def compile_kernels() -> None:
    """Compile, or load, each kernel that has been defined so far."""
    for dispatcher in kernels:
        if dispatcher not in _compiled:
            dispatcher.compile(declared_types(dispatcher))
            _compiled.add(dispatcher)


def declared_types(dispatcher: Any) -> tuple[Any, ...]:
    return tuple(_native_type(p.annotation) for p in inspect.signature(dispatcher.py_func).parameters.values())


def _declare(dispatcher: Function) -> Function:
    if hasattr(dispatcher, "compile"):
        kernels.append(dispatcher)
    return dispatcher


def _native_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    array, axes = typing.get_args(annotation) if typing.get_origin(annotation) is Annotated else (annotation, 1)
    element = typing.get_args(array)[-1]
    (element,) = typing.get_args(element) or (element,)  # NumPy's versions differ in whether it is in a dtype[…]
    return numba.types.Array(numba.from_dtype(np.dtype(element)), axes, "C")


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        dispatcher._cache = _Cache(function)
        dispatcher.compile = off_the_clock()(interruptible(wait=True)(dispatcher.compile))
    return cast(Function, dispatcher)


class _Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._name = function.__module__, function.__qualname__
        sources.file_digest(function.__code__.co_filename)  # now, before an upgrade can replace the file

    def _key(self, signature: Any, codegen: Any) -> str:
        code = sources.module_digest(self._name[0]), sources.module_digest(__name__)
        types = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
        versions = numba.__version__, sys.version_info[:2], numba.config.BOUNDSCHECK
        return "loop-" + cache.digest(self._name, code, types, codegen.magic_tuple(), versions)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        stored = cache.read(self._key(sig, target_context.codegen()))
        if stored is None:
            cache.log.info("Compiling the solver's loops. This is done once, and takes some seconds.")
            return None
        _prepare_runtime(target_context)
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:
            cache.write(self._key(sig, data.codegen), serialize.dumps(data._reduce()))


@functools.cache
def _prepare_runtime(target_context: Any) -> None:
    from numba.core.runtime import rtsys

    rtsys.initialize(target_context)
