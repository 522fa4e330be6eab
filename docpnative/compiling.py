"""From a function and its arguments' types to loaded machine code, by way of the cache.

Each kernel is a unit of its own, which is linked to the kernels that it calls. So it is compiled once for all.
"""

import contextlib
import functools
import pickle
import sys
from typing import Any, NamedTuple

import llvmlite

from docpcore.data.native import marks, words
from docpcore.data.native.kinds import WORDS, Instance, Label, Outside, Slot, TupleOf, Type, primitives
from docpcore.data.native.marks import Mark
from docpcore.plugin import off_the_clock

from . import cache, callbacks, host, sources
from .interrupts import interruptible
from .subset import form, llvm, memory
from .subset.builder import Builder, constant_texts
from .subset.statements import Translation


class UnitSummary(NamedTuple):
    """What a caller must know of a unit, and what loading it needs."""

    function: form.Function  # without a body
    result: Type
    needs: list[tuple[Any, tuple[Type, ...], str]]  # the kernels that it calls, with their types and symbols
    errors: dict[int, tuple[type, str]]
    in_python: dict[int, tuple[str, str]]
    texts: dict[int, str]


class Unit(NamedTuple):
    """`int64 code(word *words)` reads its arguments from the words, and leaves its results at their start.

    It returns 0; or the code of one of `errors`; or −1, if Python has raised an exception.
    """

    mark: Mark
    types: tuple[Type, ...]
    address: int
    summary: UnitSummary


_units: dict[tuple[Mark, tuple[Type, ...]], Unit] = {}
_active: set[Mark] = set()


def load(mark: Mark, types: tuple[Type, ...]) -> Unit:
    if (mark, types) not in _units:
        with contextlib.ExitStack() as stack:
            stack.enter_context(host.lock)
            if not _active:
                stack.enter_context(off_the_clock())
                stack.enter_context(interruptible(wait=True))
            if mark in _active:
                raise Outside(f"`{mark.function.__name__}` calls itself")
            _active.add(mark)
            stack.callback(_active.remove, mark)
            if (mark, types) not in _units:
                _units[mark, types] = _load(mark, types)
    return _units[mark, types]


def _load(mark: Mark, types: tuple[Type, ...]) -> Unit:
    key = _key(mark, types, marks.CHECK_BOUNDS)
    symbol = key.replace("-", "_")
    code, summary = _stored(key) or _compile(mark, types, key, symbol)
    callbacks.errors.update(summary.errors)
    callbacks.functions.update(summary.in_python)
    words.texts.update(summary.texts)
    return Unit(mark, types, host.load(code, symbol), summary)


def _stored(key: str) -> tuple[bytes, UnitSummary] | None:
    """With the units that it needs loaded. None if one of those has changed."""
    if (stored := cache.read(key)) is None:
        return None
    code, summary = pickle.loads(stored)
    same = all(load(kernel.native, types).summary.function.name == name for kernel, types, name in summary.needs)
    return (code, summary) if same else None


def _compile(mark: Mark, types: tuple[Type, ...], key: str, symbol: str) -> tuple[bytes, UnitSummary]:
    _announce()
    needs = []

    def link(callee: Mark, kinds: tuple[Type, ...]) -> tuple[form.Function, Type]:
        summary = load(callee, kinds).summary
        needs.append((callee.function.kernel, kinds, summary.function.name))
        return summary.function, summary.result

    translation = Translation(marks.CHECK_BOUNDS, link)
    function, result = translation.translate(mark, types)
    function.name, function.exported = f"{symbol}_direct", True
    text = llvm.module_text([*translation.functions, through_words(function, types, result, symbol)])
    summary = UnitSummary(
        function.declaration(), result, needs, translation.errors, translation.in_python, constant_texts
    )
    compiled = host.optimised_code(text), summary
    with contextlib.suppress(pickle.PicklingError, AttributeError):  # it names a class that is local to a function
        cache.write(key, pickle.dumps(compiled))
    return compiled


def through_words(function: form.Function, types: tuple[Type, ...], result: Type, name: str) -> form.Function:
    """The function as `Unit` describes it."""
    b = Builder(form.Function(name, fails=True, exported=True), None, checked=False)
    (frame,) = b.function.parameters = b.variables(WORDS)
    arguments = memory.read_words(b, frame, 0, TupleOf(types))
    memory.write_words(b, frame, 0, b.call(function, result, [arguments]))
    b.emit(form.Return([]))
    return b.function


def load_for_c(functions: dict[Any, tuple[Type, ...]]) -> list[int]:
    """The addresses of functions of numbers that cannot fail, and that take their arguments as C passes them."""
    key = _key(Mark(next(iter(functions))), (), "for C")
    names = [f"{key.replace('-', '_')}_{i}" for i in range(len(functions))]
    if (code := cache.read(key)) is None:
        translation = Translation(checked=False)
        for name, (source, types) in zip(names, functions.items(), strict=True):
            assert all(len(primitives(kind)) == 1 for kind in types)
            function = translation.translate(Mark(source), types)[0]
            function.name, function.exported = name, True
        cache.write(key, code := host.optimised_code(llvm.module_text(translation.functions)))
    host.load(code, names[0])
    return [host.address(name) for name in names]


@functools.cache
def _modules(kind: Type) -> frozenset[str]:
    """Those that define the classes whose methods a value of this type gives access to."""
    if not isinstance(kind, TupleOf | Instance | Label | Slot):
        return frozenset()
    inner = (
        kind.items if isinstance(kind, TupleOf) else [f.kind for f in getattr(kind.cls, "native_fields", {}).values()]
    )
    return frozenset(cls.__module__ for cls in kind.cls.__mro__).union(*map(_modules, inner))


def _key(mark: Mark, types: tuple[Type, ...], variant: object) -> str:
    function = mark.function
    name = function.__module__, function.__qualname__, function.__code__.co_firstlineno, mark.loops
    modules = {function.__module__, __name__} | _modules(TupleOf(types)) - {"builtins", "enum", "typing"}
    code = sources.file_digest(function.__code__.co_filename), sources.module_digest(*sorted(modules))
    return "loop-" + cache.digest(name, code, types, variant, host.cpu(), llvmlite.__version__, sys.version_info[:2])


@functools.cache
def _announce() -> None:
    cache.log.info("Compiling the solver's loops. This is done once.")
