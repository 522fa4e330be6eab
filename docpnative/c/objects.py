"""All that compiled code can reach from some objects: their words, their arrays, and the code in their slots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore.data.native.kinds import ArrayOf, Instance, Slot, TupleOf, Type, primitives
from docpcore.data.native.marks import Mark
from docpcore.data.native.words import FIRST_FIELD, to_words
from docpcore.native import Shared

from ..callbacks import Callback
from ..machine import GeneratedLoop


class ObjectGraph:
    """`words` has every object's, but 0 for a pointer; those are in `to_words` and `to_arrays`, by their place.

    An address of code becomes a number from 1: its place in `methods`, or in `loops`. `in_python` has the protocol
    and the worker of each slot that is not compiled. `prepare` is called on each object before it is read.
    """

    def __init__(self, prepare: Callable[[Shared], None]) -> None:
        self.words = [0] * FIRST_FIELD
        self.to_words: dict[int, int] = {}
        self.to_arrays: dict[int, np.ndarray] = {}
        self.methods: dict[tuple[Mark, tuple[Type, ...]], int] = {}
        self.loops: list[GeneratedLoop] = []
        self.in_python: list[tuple[type, Any]] = []
        self._prepare = prepare
        self._places: dict[int, int] = {}
        self._loop_numbers: dict[int, int] = {}

    def number(self, mark: Mark, types: tuple[Type, ...]) -> int:
        return self.methods.setdefault((mark, types), len(self.methods) + 1)

    def place(self, owner: Shared) -> int:
        """Of its words. Those before the first field serve only Python, so they overlap the object before."""
        if id(owner) not in self._places:
            self._prepare(owner)
            start = self._places[id(owner)] = len(self.words) - FIRST_FIELD
            self.words += [0] * (owner.native_size - FIRST_FIELD)
            for name, field in owner.native_fields.items():
                at = start + field.first
                if field.variable:
                    end = field.first + len(primitives(field.kind))
                    self.words[at : start + end] = owner.native_words[field.first : end].tolist()
                elif vars(owner).get(name) is None:
                    continue
                elif isinstance(field.kind, Slot):
                    self.to_words[at] = self._slot(field.kind, vars(owner)[name], vars(owner)[f"native_{name}"].methods)
                else:
                    self._write(at, field.kind, vars(owner)[name])
            if isinstance(owner, GeneratedLoop):
                self.words[start + owner.native_fields["address"].first] = self._loop_number(owner)
        return self._places[id(owner)]

    def _write(self, at: int, kind: Type, value: Any) -> None:
        if isinstance(kind, Instance):
            self.to_words[at] = self.place(value)
        elif isinstance(kind, ArrayOf):
            self.to_arrays[at], self.words[at + 1 : at + 1 + kind.axes] = value, value.shape
        elif isinstance(kind, TupleOf):
            for item, part in zip(kind.items, value or (), strict=True):
                self._write(at, item, part)
                at += len(primitives(item))
        else:
            (self.words[at],) = to_words(kind, value)

    def _slot(self, slot: Slot, worker: Any, methods: dict[str, Any]) -> int:
        start = len(self.words)
        self.words += [0] * (2 * len(methods))
        if any(isinstance(method, Callback) for method in methods.values()):
            self.in_python.append((slot.cls, worker))
            return start
        for at, unit in zip(range(start, len(self.words), 2), methods.values(), strict=True):
            self.to_words[at], self.words[at + 1] = self.place(worker), self.number(unit.mark, unit.types)
        return start

    def _loop_number(self, loop: GeneratedLoop) -> int:
        if loop.address not in self._loop_numbers:
            self.loops.append(loop)
            self._loop_numbers[loop.address] = len(self.loops)
        return self._loop_numbers[loop.address]
