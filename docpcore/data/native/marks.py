"""The marks that say which functions are compiled, and how."""

import contextlib
import contextvars
import enum
import functools
import os
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from ..installed import installed
from .kinds import refusal

Function = TypeVar("Function", bound=Callable[..., Any])

# Marked functions run as the Python that they are, for a debugger.
NO_COMPILE = os.environ.get("DOCP_NO_COMPILE", "0") not in ("", "0")
# Compiled code checks every index, and raises IndexError.
CHECK_BOUNDS = os.environ.get("DOCP_CHECK_BOUNDS", "0") not in ("", "0")

waiting: dict["Kernel", None] = {}  # to be compiled when a solver is next set up
source_files: dict[str, bytes] = {}
marked_packages: set[str] = set()
is_rarely_run = contextvars.ContextVar("is_rarely_run", default=False)


class Loops(enum.Enum):
    """What a function's loops are worth."""

    SHORT = 0  # not SIMD, which would double the time to compile them
    LONG = 1  # SIMD, where that leaves the order of sums and products as it is
    REORDERED = 2  # SIMD, in any order
    SELDOM = 3  # hardly optimised at all

    @property
    def has_simd(self) -> bool:
        return self in (Loops.LONG, Loops.REORDERED)


class Mark(NamedTuple):
    """Kept as `native` on what may be translated. With `loops` None, a function does as its caller does."""

    function: Any
    loops: Loops | None = None
    inline: bool = False
    lowering: Callable[..., Any] | None = None  # writes what stands for a call
    declared: bool = False  # it is compiled by itself, for its annotations
    in_python: bool = False


@functools.cache
def compiler() -> Any:
    (entry,) = installed().select(group="docp.runtime", name="compiler")
    return entry.load()


def read_source(function: Any) -> None:
    """While its module is being imported, before an upgrade can replace the file."""
    code = function.__code__
    try:
        source_files[code.co_filename] = Path(code.co_filename).read_bytes()
        marked_packages.add(function.__module__.partition(".")[0])
    except OSError:
        raise refusal(code.co_filename, code.co_firstlineno, "compiled code must be defined in a file") from None


def kernel(function: Function) -> Function:
    """Compiled once, for its annotations, when a solver is set up. Python, other kernels and slots can call it."""
    return cast(Function, Kernel(Mark(function, Loops.LONG, declared=True)))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they use SIMD. NaN and inf keep their meaning."""
    return cast(Function, Kernel(Mark(function, Loops.REORDERED, declared=True)))


def scalar_kernel(function: Function) -> Function:
    """As `kernel`, but without SIMD, which is slow to compile: for logic and short loops."""
    return cast(Function, Kernel(Mark(function, Loops.SHORT, declared=True)))


def rare_kernel(function: Function) -> Function:
    """As `kernel`, for code whose speed does not matter. It compiles several times faster, and runs as much slower."""
    return cast(Function, Kernel(Mark(function, Loops.SELDOM, declared=True)))


@contextlib.contextmanager
def rarely_run() -> Iterator[None]:
    """Loops that are generated within this block are compiled as a `rare_kernel` is."""
    token = is_rarely_run.set(True)
    try:
        yield
    finally:
        is_rarely_run.reset(token)


def routine(function: Function) -> Function:
    """Compiled with each kernel that calls it, for the types that it is called with, and without SIMD."""
    return cast(Function, Kernel(Mark(function, Loops.SHORT)))


def vector_routine(function: Function) -> Function:
    """As `routine`, with the SIMD of `vector_kernel`."""
    return cast(Function, Kernel(Mark(function, Loops.REORDERED)))


def inline(function: Function) -> Function:
    """A helper that is pasted into the code that calls it."""
    read_source(function)
    vars(function)["native"] = Mark(function, inline=True)
    return function


def in_python(function: Function) -> Function:
    """A function that stays Python. Compiled code calls it back, with the types of its annotations."""
    vars(function)["native"] = Mark(function, in_python=True)
    return function


def is_compiled() -> bool:
    """False in Python. In compiled code it is the constant True, so the other branch may be any Python."""
    return False


class Kernel(functools.partial):
    """A `partial`, because that passes a call on without running any Python, and its target can be changed."""

    native: Mark
    owner: type | None = None

    def __new__(cls, mark: Mark) -> "Kernel":
        self = super().__new__(cls, mark.function)
        functools.update_wrapper(self, mark.function)
        vars(mark.function)["kernel"] = self
        return self

    def __init__(self, mark: Mark) -> None:
        read_source(mark.function)
        self.native = mark
        self.aim(self._first_call)
        if mark.declared:
            waiting[self] = None

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __reduce__(self) -> str:
        return self.native.function.__qualname__

    def __repr__(self) -> str:
        return f"<kernel {self.native.function.__qualname__}>"

    def aim(self, target: Callable[..., Any]) -> None:
        self.__setstate__((target, (), None, vars(self)))  # type: ignore[attr-defined]

    def _first_call(self, /, *arguments: Any, **keywords: Any) -> Any:
        compiler().connect(self)
        return self(*arguments, **keywords)
