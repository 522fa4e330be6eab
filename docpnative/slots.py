"""Fill a slot: with a worker's compiled methods, or with callbacks to its Python ones."""

import functools
from typing import Any

import numpy as np

from docpcore.data.native.kinds import Outside, Slot, Type, of_value
from docpcore.data.native.marks import NO_COMPILE, Kernel, Mark
from docpcore.native import Shared

from . import compiling, entry
from .callbacks import Callback
from .subset.signatures import compiled_types, method_types, refusal_of


class SlotTable:
    """`methods` has, for each of the protocol's, the unit that runs it or a callback."""

    def __init__(self, slot: Slot, worker: Any) -> None:
        self.methods: dict[str, compiling.Unit | Callback] = {}
        self._words = np.zeros((len(slot.methods), 2), dtype=np.int64)
        self.address = self._words.ctypes.data
        for row, (name, declaration) in zip(self._words, {} if NO_COMPILE else slot.methods.items(), strict=False):
            runtime, method = entry.runtime(), getattr(type(worker), name, None)
            if isinstance(worker, Shared) and isinstance(method, Kernel) and name not in vars(worker):
                self.methods[name] = unit = _unit(method.native, _receiver(method.native, worker), declaration)
                row[:] = worker.native_address, unit.address
            else:
                self.methods[name] = callback = Callback(worker, declaration)
                row[:] = id(callback), runtime.call_python


def _receiver(mark: Mark, worker: Shared) -> Type:
    try:
        return of_value(worker)
    except Outside as reason:
        raise refusal_of(mark, reason) from None


@functools.cache
def _unit(mark: Mark, receiver: Type, declaration: Any) -> compiling.Unit:
    parameters, result = method_types(declaration)
    try:
        if mark.function.__code__.co_argcount + mark.function.__code__.co_kwonlyargcount != 1 + len(parameters):
            raise Outside(f"it needs the parameters of {declaration.__qualname__}")
        types = compiled_types(mark, (receiver, *parameters.values()))
        unit = compiling.load(mark, types)
        if types[1:] != tuple(parameters.values()) or unit.summary.result != result:
            raise Outside(f"it needs the annotations of {declaration.__qualname__}")
    except Outside as reason:
        raise refusal_of(mark, reason) from None
    return unit
