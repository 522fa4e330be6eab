"""Numba, for loops that branch on data, with its machine code kept in our cache.

Numba's own cache fails without a writable folder, crashes on a damaged file, and misses a change
in a function that is called from another file.
"""

import functools
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN. A kernel allocates nothing, so it needs no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call. It can take views of arrays, but make or return none."""
    return _compile(function, fastmath={"contract"})


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they use SIMD. NaN and inf keep their meaning."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inline(function: Function) -> Function:
    """A helper that kernels call and Python does not."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def macro(function: Function) -> Function:
    """A helper that is pasted into its callers, so that it may return views."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def pinned(function: Function, *arguments: Any) -> Function:
    """A kernel for the types of these arguments. Later ones go unchecked, which saves microseconds on tuples."""
    if not hasattr(function, "compile"):  # under NUMBA_DISABLE_JIT
        return function
    return function.compile(tuple(map(numba.typeof, arguments)))


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._function = function

    @functools.cached_property
    def _sources(self) -> list[str]:
        return sorted(map(cache.source_digest, _source_files(self._function) | {__file__}))

    def _key(self, signature: Any, codegen: Any) -> str:
        name = self._function.__module__, self._function.__qualname__
        versions = numba.__version__, sys.version_info[:2], numba.config.BOUNDSCHECK
        return "loop-" + cache.digest(name, self._sources, str(signature), codegen.magic_tuple(), versions)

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


def _source_files(function: Any) -> set[str]:
    """The files of a function and of every compiled function that it reaches."""
    files, pending, seen = set(), [function], set()
    while pending:
        current = pending.pop()
        if current in seen:
            continue
        seen.add(current)
        files.add(current.__code__.co_filename)
        names = current.__code__.co_names
        values = [current.__globals__.get(name) for name in names]
        modules = [value for value in values if isinstance(value, types.ModuleType)]
        values += [vars(module).get(name) for module in modules for name in names]
        pending += [value.py_func for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)]
    return files
