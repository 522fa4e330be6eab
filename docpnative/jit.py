"""The compiler, as the core sees it through the entry point `docp.runtime`."""

import contextlib
import functools
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from docpcore.data.native import marks
from docpcore.data.native.kinds import FLOAT, INT, Instance, Label, Outside, SubsetError, TupleOf, Type, fitting
from docpcore.data.native.marks import NO_COMPILE, Kernel
from docpcore.data.native.words import label_number, labels

from . import compiling, entry, helpers
from .slots import SlotTable
from .subset.signatures import compiled_types, parameter_types, refusal_of, result_type

slot_table = SlotTable
_SELDOM = 200_000  # new objects between collections of garbage: set-up makes many, and keeps most


@contextlib.contextmanager
def with_helpers() -> Iterator[None]:
    """For a solver's set-up: LLVM may run in other processes, and Python seldom collects garbage."""
    usual, *older = gc.get_threshold()
    raised = 0 < usual < _SELDOM  # not if another thread has done so, or the user has switched it off
    try:
        if raised:
            gc.set_threshold(_SELDOM, *older)
        with helpers.at_hand():
            yield
    finally:
        if raised:
            gc.set_threshold(usual, *older)


def connect(kernel: Kernel) -> None:
    """Let Python call the kernel."""
    caller = Caller(kernel)
    kernel.aim(caller.interpret if NO_COMPILE else caller.front)


def compile_kernels() -> None:
    """Compile, or load, each kernel that has been defined so far."""
    for kernel in [] if NO_COMPILE else list(marks.waiting):
        try:
            entry.runtime()
            for kinds in compiling.waiting_types(kernel):
                compiling.load(kernel.native, kinds)
        except SubsetError:  # raised again if the kernel is called, but not to every later solver
            marks.waiting.pop(kernel, None)
            raise
        marks.waiting.pop(kernel, None)


def print_c(*arguments: Any) -> Any:
    from .c import printing  # a solve never needs it

    return printing.print_c(*arguments)


class Caller:
    """`front` takes a call as the source declares it. Behind it, arguments are in order and labels are numbers."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._mark = kernel, kernel.native
        self._name, self._signature = self._mark.function.__qualname__, inspect.signature(self._mark.function)
        self._allowed = parameter_types(self._mark)
        self._labels = {name: kinds[0] for name, kinds in self._allowed.items() if kinds and type(kinds[0]) is Label}
        self._compiled: dict[tuple[Type, ...], Callable[..., Any]] = {}
        self._names: dict[str, Any] = {"compiled_": self._dispatch, "number_": label_number}
        self._adapter = self._make_adapter()
        self.front = self._adapter or self._dispatch

    def _make_adapter(self) -> Callable[..., Any] | None:
        """A Python function for what the entry point cannot do: defaults, keywords, labels and named results."""
        parameters, function = self._signature.parameters.values(), self._mark.function
        self._names["result_"] = finish = _finisher(result_type(self._mark))
        if not (
            finish or self._labels or any(p.default is not p.empty or p.kind is p.KEYWORD_ONLY for p in parameters)
        ):
            return None
        bare = inspect.Signature([inspect.Parameter(p.name, p.kind) for p in parameters])
        call = f"compiled_({', '.join(f'number_({n})' if n in self._labels else n for n in self._allowed)})"
        exec(f"def adapter{bare}: return {f'result_({call})' if finish else call}", self._names)
        adapter = self._names["adapter"]
        adapter.__defaults__, adapter.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
        adapter.__qualname__ = self._name
        return adapter

    def _types_of(self, arguments: tuple[Any, ...]) -> tuple[Type, ...]:
        kinds: list[Type] = []
        for (name, allowed), value in zip(self._allowed.items(), arguments, strict=True):
            is_receiver = not kinds and isinstance(value, self._kernel.owner or ())
            kind = self._labels.get(name) or fitting(
                f"In {self._name}, {name}", value, None if is_receiver else allowed
            )
            kinds.append(Instance(type(value)) if isinstance(kind, Instance) else kind)
        return tuple(kinds)

    def _in_order(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        if not keywords and len(arguments) == len(self._allowed):
            return arguments
        bound = self._signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        return tuple(bound.arguments.values())

    def _dispatch(self, /, *arguments: Any, **keywords: Any) -> Any:
        arguments = self._in_order(arguments, keywords)
        if any(map(_is_strided, arguments)):
            return self._on_copies(arguments)
        if (kinds := self._types_of(arguments)) not in self._compiled:
            self._add(kinds)
        return self._compiled[kinds](*(int(a) if isinstance(a, np.bool_) else a for a in arguments))

    def _on_copies(self, arguments: tuple[Any, ...]) -> Any:
        """Arrays that are not contiguous are copied, and what the code changes is copied back."""
        strided = {i: (array, array.copy()) for i, array in enumerate(arguments) if _is_strided(array)}
        for array, copy in strided.values():
            copy.flags.writeable = array.flags.writeable
        before = {i: copy.tobytes() for i, (_, copy) in strided.items()}
        try:
            return self._dispatch(*(strided[i][1] if i in strided else value for i, value in enumerate(arguments)))
        finally:
            for i, (array, copy) in strided.items():
                if copy.tobytes() != before[i]:
                    array[...] = copy

    def _add(self, kinds: tuple[Type, ...]) -> None:
        entry.runtime()
        unit = compiling.load(self._mark, compiled_types(self._mark, kinds))
        try:
            strict = entry.python_function(self._name, kinds, unit, functools.partial(self._refuse, kinds))
        except Outside as reason:
            raise refusal_of(self._mark, reason) from None
        # A call tries each set of types that is compiled, and last `_dispatch`.
        self._names["compiled_"] = entry.python_function(self._name, kinds, unit, self._names["compiled_"])
        self._kernel.aim(self._adapter or self._names["compiled_"])
        self._compiled[kinds] = strict

    def _refuse(self, kinds: tuple[Type, ...], /, *arguments: Any) -> NoReturn:
        for name, value, kind in zip(self._allowed, arguments, kinds, strict=True):
            fitting(f"In {self._name}, {name}", value, [INT if name in self._labels else kind])
        raise TypeError(f"{self._name} writes to an array that is read-only. Pass a copy.")

    def interpret(self, /, *arguments: Any, **keywords: Any) -> Any:
        """Run the source as Python, with NumPy's floats, which like compiled code divide by zero in silence."""
        arguments = self._in_order(arguments, keywords)
        packed = tuple(value.copy() if _is_strided(value) else value for value in arguments)
        kinds = self._types_of(packed) if self._mark.declared else map(type, arguments)
        values = [np.float64(v) if kind in (FLOAT, float) else v for v, kind in zip(arguments, kinds, strict=True)]
        by_position = self._mark.function.__code__.co_argcount
        by_name = dict(list(zip(self._allowed, values, strict=True))[by_position:])
        with np.errstate(all="ignore"):
            return self._mark.function(*values[:by_position], **by_name)


def _is_strided(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not (value.flags.c_contiguous and value.flags.aligned)


def _finisher(kind: Type | None) -> Callable[[Any], Any] | None:
    """What turns the numbers that compiled code gives into its declared result; None if they are that already."""
    if isinstance(kind, Label):
        return labels(kind.cls).__getitem__
    if not (isinstance(kind, TupleOf) and kind.items):
        return None
    each = [_finisher(item) for item in kind.items]
    if any(each):
        return lambda row: tuple.__new__(kind.cls, [f(v) if f else v for f, v in zip(each, row, strict=True)])
    return None if kind.cls is tuple else functools.partial(tuple.__new__, kind.cls)
