"""From a function and its arguments' types to loaded machine code, by way of the cache."""

import functools
import pickle
import sys
from typing import NamedTuple

import llvmlite

from . import cache, host, sources
from .subset import form, llvm, memory
from .subset.builder import Builder
from .subset.functions import Mark
from .subset.kinds import NONE, TupleOf, Type, classes, primitives, refusal
from .subset.statements import Translation


class Compiled(NamedTuple):
    """`int64 code(int64 *words)` reads its arguments from the words, and leaves its results at their start.

    It returns 0, or n to raise `errors[n - 1]`.
    """

    results: list[form.Number]
    gives_tuple: bool
    written: list[bool]  # for each word, whether it points to memory that the code may change
    errors: list[tuple[type, str]]


def translate(mark: Mark, types: tuple[Type, ...], symbol: str, checked: bool) -> tuple[list[form.Function], Compiled]:
    translation = Translation(checked)
    function, result = translation.translate(mark, types)
    items = result.items if isinstance(result, TupleOf) else (result,)
    numbers = [item for item in items if isinstance(item, form.Number) and item <= form.FLOAT]
    if len(numbers) < len(items) or getattr(result, "cls", tuple) not in (tuple, NONE.cls):
        code = mark.function.__code__
        reason = f"Python can be given None, a number or a plain tuple of numbers, but not {result}"
        raise refusal(code.co_filename, code.co_firstlineno, reason)
    b = Builder(form.Function(symbol, fails=True), translation.failure, checked=False)
    (words,) = b.function.parameters = b.variables(form.Pointer("int64"))
    arguments = memory.read_words(b, words, 0, TupleOf(types))
    memory.write_words(b, words, 0, b.call(function, result, [arguments]))
    b.emit(form.Return([]))
    compiled = Compiled(numbers, getattr(result, "cls", None) is tuple, function.written, translation.errors)
    return [*translation.functions, b.function], compiled


def load(mark: Mark, types: tuple[Type, ...], checked: bool) -> tuple[int, Compiled]:
    """The address of the code, and what its caller must know."""
    key = _key(mark, types, checked)
    if (stored := cache.read(key)) is None:
        _announce()
        functions, compiled = translate(mark, types, _symbol(key), checked)
        cache.write(key, stored := pickle.dumps((host.optimised_code(llvm.module_text(functions)), compiled)))
    code, compiled = pickle.loads(stored)
    return host.load(code, _symbol(key)), compiled


def load_for_c(mark: Mark, types: tuple[Type, ...]) -> int:
    """The address of a function of numbers that cannot fail, and that takes its arguments as C passes them."""
    assert all(len(primitives(kind)) == 1 for kind in types)
    key = _key(mark, types, "for C")
    if (code := cache.read(key)) is None:
        translation = Translation(checked=False)
        translation.translate(mark, types)[0].name = _symbol(key)
        cache.write(key, code := host.optimised_code(llvm.module_text(translation.functions)))
    return host.load(code, _symbol(key))


def _key(mark: Mark, types: tuple[Type, ...], variant: object) -> str:
    function = mark.function
    name = function.__module__, function.__qualname__, function.__code__.co_firstlineno, mark.loops
    modules = {function.__module__, __name__} | {cls.__module__ for cls in classes(TupleOf(types))} - {"builtins"}
    code = sources.file_digest(function.__code__.co_filename), [sources.module_digest(m) for m in sorted(modules)]
    return "loop-" + cache.digest(name, code, types, variant, host.cpu(), llvmlite.__version__, sys.version_info[:2])


def _symbol(key: str) -> str:
    return key.replace("-", "_")


@functools.cache
def _announce() -> None:
    cache.log.info("Compiling the solver's loops. This is done once.")
