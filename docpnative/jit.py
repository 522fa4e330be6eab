"""Mark functions of the subset (docs/native-subset.md) for compiling, and call them from Python."""

import functools
import importlib
import inspect
import itertools
import os
import types
import typing
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from docpcore.plugin import off_the_clock

from . import compiling, entry, host
from .arrays import CHECK_BOUNDS
from .interrupts import interruptible
from .subset.form import FLOAT, Loops
from .subset.functions import Mark
from .subset.functions import inline as inline
from .subset.kinds import NUMBERS, Outside, SubsetError, Type, fitting, of_annotation, refusal

Function = TypeVar("Function", bound=Callable[..., Any])

# Marked functions run as the Python that they are, for a debugger.
NO_COMPILE = os.environ.get("DOCP_NO_COMPILE", "0") not in ("", "0")

_waiting: dict["Kernel", None] = {}


def kernel(function: Function) -> Function:
    """A loop that Python calls, compiled for its annotations (see arrays.py) when a solver is set up.

    It can take views of arrays, but make or return none.
    """
    return cast(Function, Kernel(Mark.of(function, Loops.LONG), declared=True))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they use SIMD. NaN and inf keep their meaning."""
    return cast(Function, Kernel(Mark.of(function, Loops.REORDERED), declared=True))


def routine(function: Function) -> Function:
    """As `kernel`, but compiled for the types that a kernel or `pinned` calls it with, and without SIMD."""
    return cast(Function, Kernel(Mark.of(function, Loops.SHORT), declared=False))


def vector_routine(function: Function) -> Function:
    """As `vector_kernel`, but compiled for the types that it is called with."""
    return cast(Function, Kernel(Mark.of(function, Loops.REORDERED), declared=False))


def pinned(function: Function, *arguments: Any) -> Function:
    """A routine, compiled now for the types of these arguments. It refuses others."""
    own = cast(Kernel, function)
    return function if NO_COMPILE else cast(Function, own.compiled_for(own.types_of(arguments)))


def compile_kernels() -> None:
    """Compile, or load, each kernel that has been defined so far."""
    for waiting in [] if NO_COMPILE else list(_waiting):
        importlib.import_module(waiting.native.function.__module__)  # waits, if another thread is still importing it
        try:
            for kinds in waiting.declared_types():
                waiting.compiled_for(kinds)
        except SubsetError:  # raised again if the kernel is called, but not to every later solver
            _waiting.pop(waiting, None)
            raise
        _waiting.pop(waiting, None)


class Kernel(functools.partial):
    """A `partial`, because that passes a call on without running any Python, and its target can be changed."""

    native: Mark

    def __new__(cls, mark: Mark, declared: bool) -> "Kernel":
        self = super().__new__(cls, mark.function)
        functools.update_wrapper(self, mark.function)
        self.native = mark
        return self

    def __init__(self, mark: Mark, declared: bool) -> None:
        self._name, self._declared = mark.function.__qualname__, declared
        self._owner: type | None = None
        self._compiled: dict[tuple[Type, ...], Callable[..., Any]] = {}
        self._aim(self.interpret if NO_COMPILE else self._dispatch)
        if declared:
            _waiting[self] = None

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner = owner

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __reduce__(self) -> str:
        return self._name

    def __repr__(self) -> str:
        return f"<kernel {self._name}>"

    def _aim(self, target: Callable[..., Any]) -> None:
        self.__setstate__((target, (), None, vars(self)))  # type: ignore[attr-defined]

    @functools.cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self.native.function)

    @functools.cached_property
    def _allowed(self) -> dict[str, list[Type] | None]:
        """The types of each parameter; None where the argument decides."""
        function, names = self.native.function, list(self._signature.parameters)
        hints = typing.get_type_hints(function, include_extras=True)
        if not self._declared:
            return {name: of_annotation(hints[name]) if hints.get(name) in NUMBERS else None for name in names}
        if self._owner:
            hints[names[0]] = self._owner
        try:
            if missing := [name for name in names if name not in hints]:
                raise Outside(f"`{missing[0]}` needs an annotation")
            return {name: of_annotation(hints[name]) for name in names}
        except Outside as reason:
            raise self._refusal(reason) from None

    def _refusal(self, reason: Outside) -> Exception:
        return refusal(self.native.function.__code__.co_filename, self.native.function.__code__.co_firstlineno, reason)

    def declared_types(self) -> list[tuple[Type, ...]]:
        return list(itertools.product(*(allowed or () for allowed in self._allowed.values())))

    def types_of(self, arguments: tuple[Any, ...]) -> tuple[Type, ...]:
        allowed = dict(self._allowed)
        if self._owner and isinstance(arguments[0], self._owner):
            allowed[next(iter(allowed))] = None  # a subclass has its own fields and methods
        pairs = zip(allowed.items(), arguments, strict=True)
        return tuple(fitting(f"In {self._name}, {name}", value, kinds) for (name, kinds), value in pairs)

    def compiled_for(self, kinds: tuple[Type, ...]) -> Callable[..., Any]:
        if kinds not in self._compiled:
            with off_the_clock(), host.lock, interruptible(wait=True):
                if kinds not in self._compiled:
                    self._compile(kinds)
        return self._compiled[kinds]

    def _compile(self, kinds: tuple[Type, ...]) -> None:
        code, compiled = compiling.load(self.native, kinds, CHECK_BOUNDS)
        try:
            strict = entry.python_function(self._name, kinds, code, compiled, functools.partial(self._refuse, kinds))
        except Outside as reason:
            raise self._refusal(reason) from None
        # A call tries each set of types that is compiled, and last `_dispatch`.
        self._aim(entry.python_function(self._name, kinds, code, compiled, self.func))
        self._compiled[kinds] = strict

    def _in_order(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        bound = self._signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        return tuple(bound.arguments.values())

    def _dispatch(self, /, *arguments: Any, **keywords: Any) -> Any:
        arguments = self._in_order(arguments, keywords)
        kinds = self.types_of(arguments)
        return self.compiled_for(kinds)(*(int(a) if isinstance(a, np.bool_) else a for a in arguments))

    def _refuse(self, kinds: tuple[Type, ...], /, *arguments: Any, **keywords: Any) -> NoReturn:
        if keywords or len(arguments) != len(kinds):
            raise TypeError(f"{self._name} takes {len(kinds)} arguments, by position.")
        for name, value, kind in zip(self._allowed, arguments, kinds, strict=True):
            fitting(f"In {self._name}, {name}", value, [kind])
        raise TypeError(f"{self._name} writes to an array that is read-only. Pass a copy.")

    def interpret(self, /, *arguments: Any, **keywords: Any) -> Any:
        """Run the source as Python, with NumPy's floats, which like compiled code divide by zero in silence."""
        arguments = self._in_order(arguments, keywords)
        kinds = self.types_of(arguments)
        values = [np.float64(value) if kind is FLOAT else value for value, kind in zip(arguments, kinds, strict=True)]
        by_position = self.native.function.__code__.co_argcount
        by_name = dict(list(zip(self._allowed, values, strict=True))[by_position:])
        with np.errstate(all="ignore"):
            return self.native.function(*values[:by_position], **by_name)
