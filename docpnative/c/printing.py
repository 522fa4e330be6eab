"""Some methods of compiled objects as C, with all that they reach."""

import functools
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

from docpcore.data.native import marks
from docpcore.data.native.c_source import CSource, StaysPython
from docpcore.data.native.kinds import Instance, Type
from docpcore.native import Shared

from ..compiling import through_words
from ..subset import form
from ..subset.signatures import method_types
from ..subset.statements import Translation
from .functions import function_text
from .loops import loop_text
from .objects import ObjectGraph
from .text import switch
from .workspace import Workspace

# What these packages call back is made to be left out: zeros stand for its results.
_MAY_CALL_PYTHON = ("docpcore", "docp_plugins")


def print_c(methods: Mapping[str, Any], prefix: str, prepare: Callable[[Shared], None]) -> CSource:
    """`methods` are bound, and annotated. `prepare` is called once on each object, and may change it."""
    graph, entries = ObjectGraph(prepare), {}
    for name, method in methods.items():
        types = Instance(type(method.__self__)), *method_types(method.__func__)[0].values()
        entries[name] = (
            graph.number(marks.Mark(method.__func__, marks.Loops.SHORT), types),
            graph.place(method.__self__),
        )
    if graph.in_python:
        raise StaysPython([(protocol, type(worker).__qualname__) for protocol, worker in graph.in_python])
    call = f"int64_t {prefix}_call(int64_t number, word *frame)"
    loop = f"double {prefix}_loop(int64_t number, int64_t table, int64_t first, int64_t last)"
    declarations = f"#define LANE_COUNT {form.LANE_COUNT}\n\n{_read('prelude.h')}\n{call};\n{loop};"
    code, loops, workspace = _code(tuple(graph.methods), prefix, call), _loops(graph, loop), Workspace(graph)
    filling = workspace.filling(f"{prefix}_workspace")
    return CSource(declarations, code, loops, workspace.members, workspace.size, filling, entries)


def _read(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@functools.lru_cache(maxsize=8)
def _code(methods: tuple[tuple[marks.Mark, tuple[Type, ...]], ...], prefix: str, head: str) -> str:
    translation, wrappers = Translation(marks.CHECK_BOUNDS), {}
    for number, (mark, types) in enumerate(methods, 1):
        function, result = translation.translate(mark, types)
        wrappers[number] = through_words(function, types, result, f"{function.name}_by_frame")
    if foreign := [name for name in translation.in_python.values() if name[0].split(".")[0] not in _MAY_CALL_PYTHON]:
        raise StaysPython([(None, ".".join(name)) for name in foreign])
    # A function's first pass may have called another with types that it then widened.
    called = set(wrappers.values())
    for function in reversed(functions := [*translation.functions, *wrappers.values()]):
        if function in called:
            called |= {own.function for own in form.walk(function.body) if isinstance(own, form.Call)}
        function.name = function.name.lstrip("_")  # C reserves such names
    texts = [function_text(function, prefix) for function in functions if function in called]
    return "\n\n".join([*texts, switch(head, {n: f"{own.name}(frame)" for n, own in wrappers.items()}, "-1")])


def _loops(graph: ObjectGraph, head: str) -> str:
    tables: dict[str, str] = {}
    loops = dict(enumerate(graph.loops, 1))
    texts = [loop_text(f"loop_{number}", loop.source(), tables) for number, loop in loops.items()]
    cases = {number: f"loop_{number}(POINTER(int64_t, table), first, last)" for number in loops}
    return "\n\n".join([_read("stages.h"), *tables.values(), *texts, switch(head, cases, "NAN")])
