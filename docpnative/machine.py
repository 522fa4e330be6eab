"""Turn loops into machine code for this CPU, cache it, and call it."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import llvmlite
import numpy as np
from llvmlite import binding

from docpcore.plugin import Array, Indices, off_the_clock

from . import cache, host, sources
from .addresses import address_of, call_for_float
from .arrays import CHECK_BOUNDS
from .emit import module_text
from .interrupts import interruptible
from .jit import kernel, routine
from .loop import Extent, Loop

_loaded: dict[str, "Library"] = {}


class Source(NamedTuple):
    """What a builder gives: named loops, and any small plain data to be kept with their code."""

    loops: dict[str, Loop]
    notes: Any = None


class Binding:
    """A compiled loop tied to its arrays: `run(binding.table, first, last)`, from Python or a kernel.

    The table has the loop's address, and then the arrays' addresses, sizes, strides and reaches.
    """

    def __init__(self, address: int, arrays: list[Array], extents: list[Extent]) -> None:
        self._arrays = arrays  # keeps them alive
        columns = [(a.ctypes.data, a.size, e.stride, e.reach) for a, e in zip(arrays, extents, strict=True)]
        self.table: Indices = np.append(address, np.array(columns, dtype=np.int64).T)

    def __reduce__(self) -> NoReturn:
        raise TypeError("Compiled code that is tied to its arrays cannot be copied. Copy the Solver instead.")


class Library:
    """Loaded machine code. It stays loaded for the life of the process."""

    def __init__(self, code: bytes, extents: dict[str, list[Extent]], notes: Any) -> None:
        self.notes, self._extents = notes, extents
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), host.target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._addresses = {name: self._engine.get_function_address(name) for name in extents}

    def bind(self, name: str, **arrays: Array) -> Binding:
        """Tie a loop to contiguous float arrays; arrays that it does not use are ignored."""
        extents = self._extents[name]
        return Binding(self._addresses[name], [arrays[extent.array] for extent in extents], extents)


def library(what: str, content: object, generator: str, build: Callable[[], Source]) -> Library:
    """The machine code for `content`, which with the module named `generator` determines `build`."""
    code = sources.module_digest(generator), sources.module_digest(__name__)
    key = "code-" + cache.digest(content, code, host.cpu(), llvmlite.__version__)
    with off_the_clock(), host.lock:
        if key not in _loaded:
            stored = cache.read(key)
            if stored is None:
                cache.log.info("Compiling %s.", what)
                cache.write(key, stored := _compile(build))
            with interruptible(wait=True):
                _loaded[key] = Library(*pickle.loads(stored))
        return _loaded[key]


def _compile(build: Callable[[], Source]) -> bytes:
    with interruptible(wait=False):
        loops, notes = build()
        text = module_text(loops, _lanes())
    with interruptible(wait=True):
        return pickle.dumps((_object_code(text), {name: loop.extents() for name, loop in loops.items()}, notes))


def _lanes() -> int:
    """Doubles in a SIMD register, on a CPU that has a fused multiply-add for them."""
    triple, _, features = host.cpu()
    if triple.startswith(("aarch64", "arm64")):
        return 2
    return 4 if {"+avx2", "+fma"} <= set(features.split(",")) else 1


def _object_code(text: str) -> bytes:
    # The graph has already shared and folded what LLVM's optimiser would, so only code generation runs.
    module = binding.parse_assembly(text, binding.create_context())
    module.triple = host.cpu()[0]
    return host.target_machine().emit_object(module)


@kernel
def run(table: Indices, first: int, last: int) -> float:
    """Run a bound loop over the stages first <= k < last, and return its sum."""
    if CHECK_BOUNDS and first < last:
        count = table.size // 4
        for i in range(1, count + 1):
            size, stride, reach = table[count + i], table[2 * count + i], table[3 * count + i]
            if reach and (first < 0 or (last - 1) * stride + reach > size):
                raise IndexError("a generated loop is out of bounds")
    return call_for_float(table[0], address_of(table), first, last)


@routine
def rebind(table: Indices, place: int, array: Array) -> None:
    """Tie a bound loop to another array, for the one at this place among its `strides`."""
    table[1 + place], table[1 + table.size // 4 + place] = address_of(array), array.size
