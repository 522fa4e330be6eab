"""From a function and its arguments' types to loaded machine code, by way of the cache.

Each kernel is a unit of its own, which is linked to the kernels that it calls. So it is compiled once for all.
"""

import contextlib
import functools
import importlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import llvmlite

from docpcore.data.native import marks, words
from docpcore.data.native.kinds import WORDS, Instance, Label, Outside, Slot, SubsetError, TupleOf, Type, primitives
from docpcore.data.native.marks import Kernel, Loops, Mark
from docpcore.plugin import off_the_clock

from . import cache, callbacks, helpers, host, sources
from .helpers import Job
from .interrupts import interruptible
from .subset import form, llvm, memory
from .subset.builder import Builder, assemble, constant_texts, flatten
from .subset.signatures import declared_types
from .subset.statements import Translation

_LOCAL = "local-"  # begins the key of code that is not kept


class UnitSummary(NamedTuple):
    """What a caller must know of a unit, and what loading it needs."""

    function: form.Function  # without a body
    result: Type
    needs: list[tuple[Any, tuple[Type, ...], str]]  # the kernels that it calls, with their types and symbols
    errors: dict[int, tuple[type, str]]
    in_python: dict[int, tuple[str, str]]
    texts: dict[int, str]


class Unit:
    """`int64 code(word *words)` reads its arguments from the words, and leaves its results at their start.

    It returns 0; or the code of one of `errors`; or −1, if Python has raised an exception.
    """

    def __init__(self, mark: Mark, types: tuple[Type, ...], key: str, code: bytes | Job, summary: UnitSummary) -> None:
        self.mark, self.types, self.summary = mark, types, summary
        self.address = 0  # until it is loaded
        self._key, self._code = key, code

    @property
    def is_new(self) -> bool:
        return isinstance(self._code, Job)

    def finish(self) -> None:
        """Load it, after the units that it calls."""
        if self.address:
            return
        for kernel, types, _ in self.summary.needs:
            _units[kernel.native, types].finish()
        if isinstance(code := self._code, Job):
            code = code.result()
            with contextlib.suppress(pickle.PicklingError, AttributeError):  # it names a class local to a function
                if not self._key.startswith(_LOCAL):
                    cache.write(self._key, pickle.dumps((code, self.summary)))
        callbacks.errors.update(self.summary.errors)
        callbacks.functions.update(self.summary.in_python)
        words.texts.update(self.summary.texts)
        self.address, self._code = host.load(code, _symbol(self._key)), b""


_units: dict[tuple[Mark, tuple[Type, ...]], Unit] = {}
_active: set[Mark] = set()


def load(mark: Mark, types: tuple[Type, ...]) -> Unit:
    if not (unit := _begin(mark, types)).address:
        if unit.is_new and helpers.are_at_hand():
            _begin_waiting()
        with _alone():
            unit.finish()
    return unit


def waiting_types(kernel: Kernel) -> list[tuple[Type, ...]]:
    importlib.import_module(kernel.native.function.__module__)  # waits, if another thread is still importing it
    return declared_types(kernel.native)


def _begin_waiting() -> None:
    """Give the helpers the work that is to come."""
    for kernel in list(marks.waiting):
        with contextlib.suppress(SubsetError):  # raised again in its turn
            for types in waiting_types(kernel):
                _begin(kernel.native, types)


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    with off_the_clock(), host.lock, interruptible(wait=True):
        yield


def _begin(mark: Mark, types: tuple[Type, ...]) -> Unit:
    """Read it from the cache, or translate it."""
    if (mark, types) not in _units:
        with host.lock, contextlib.nullcontext() if _active else _alone():
            if mark in _active:
                raise Outside(f"`{mark.function.__name__}` calls itself")
            _active.add(mark)
            try:
                if (mark, types) not in _units:
                    key = _key(mark, types, marks.CHECK_BOUNDS)
                    _units[mark, types] = Unit(mark, types, key, *_stored(key) or _translate(mark, types, key))
            finally:
                _active.remove(mark)
    return _units[mark, types]


def _symbol(key: str) -> str:
    return key.replace("-", "_")


def _stored(key: str) -> tuple[bytes, UnitSummary] | None:
    """None if a unit that it needs has changed."""
    if (stored := cache.read(key)) is None:
        return None
    code, summary = pickle.loads(stored)
    same = all(_begin(kernel.native, types).summary.function.name == name for kernel, types, name in summary.needs)
    return (code, summary) if same else None


def _translate(mark: Mark, types: tuple[Type, ...], key: str) -> tuple[Job, UnitSummary]:
    _announce()
    needs = []

    def link(callee: Mark, kinds: tuple[Type, ...]) -> tuple[form.Function, Type]:
        summary = _begin(callee, kinds).summary
        needs.append((callee.function.kernel, kinds, summary.function.name))
        return summary.function, summary.result

    translation = Translation(marks.CHECK_BOUNDS, link)
    function, result = translation.translate(mark, types)
    functions = [*translation.functions, through_words(function, types, result, _symbol(key))]
    if mark.function.__name__ in getattr(mark.function.kernel.owner, "native_open", ()):
        functions.append(function := _unless_overridden(translation, mark, function, types, result))
    function.name, function.exported = f"{_symbol(key)}_direct", True
    summary = UnitSummary(
        function.declaration(), result, needs, translation.errors, translation.in_python, constant_texts
    )
    return Job(llvm.module_text(functions), _effort(mark)), summary


def _unless_overridden(
    translation: Translation, mark: Mark, function: form.Function, types: tuple[Type, ...], result: Type
) -> form.Function:
    """What compiled code calls for an open method. Python's own calls, as through super(), reach the function."""
    b = Builder(form.Function("", results=function.results), None, checked=False)
    b.function.parameters = b.variables(TupleOf(types))
    given = iter(b.function.parameters)
    arguments = [assemble(kind, given) for kind in types]
    flag = mark.function.kernel.owner.native_fields["native_overridden"]
    answer = b.choose(
        flatten(memory.read_words(b, b.function.parameters[0], flag.first, flag.kind))[0],
        lambda: translation.call_back(b, mark.function, arguments),
        lambda: b.call(function, result, arguments),
    )
    b.emit(form.Return(flatten(answer)))
    b.function.written = form.written_parameters(b.function)
    return b.function


def _effort(mark: Mark) -> host.Effort:
    if mark.loops is Loops.SELDOM:
        return host.Effort.LEAST
    return host.Effort.FULL if mark.loops and mark.loops.has_simd else host.Effort.MODEST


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
    names = [f"{_symbol(key)}_{i}" for i in range(len(functions))]
    if (code := cache.read(key)) is None:
        translation = Translation(checked=False)
        for name, (source, types) in zip(names, functions.items(), strict=True):
            assert all(len(primitives(kind)) == 1 for kind in types)
            function = translation.translate(Mark(source), types)[0]
            function.name, function.exported = name, True
        cache.write(
            key, code := host.optimised_code(llvm.module_text(translation.functions), effort=host.Effort.MODEST)
        )
    host.load(code, names[0])
    return [host.address(name) for name in names]


@functools.cache
def _classes(kind: Type) -> frozenset[type]:
    """Those whose methods and constants a value of this type gives access to."""
    if not isinstance(kind, TupleOf | Instance | Label | Slot):
        return frozenset()
    inner = (
        kind.items if isinstance(kind, TupleOf) else [f.kind for f in getattr(kind.cls, "native_fields", {}).values()]
    )
    own = (cls for cls in kind.cls.__mro__ if cls.__module__ not in ("builtins", "enum", "typing"))
    return frozenset(own).union(*map(_classes, inner))


def _key(mark: Mark, types: tuple[Type, ...], variant: object) -> str:
    function, classes = mark.function, _classes(TupleOf(types))
    name = function.__module__, function.__qualname__, function.__code__.co_firstlineno, mark.loops
    modules = {function.__module__, __name__, *(cls.__module__ for cls in classes)}
    code = sources.file_digest(function.__code__.co_filename), sources.module_digest(*sorted(modules))
    # What a function has made may differ from call to call, though its name and source do not.
    if any("<locals>" in thing.__qualname__ for thing in (function, *classes)):
        return _LOCAL + uuid.uuid4().hex
    constants = sorted(map(sources.class_constants, classes))
    return "loop-" + cache.digest(
        name, code, constants, types, variant, host.cpu(), llvmlite.__version__, sys.version_info[:2]
    )


@functools.cache
def _announce() -> None:
    cache.log.info("Compiling the solver's loops. This is done once.")
