"""Turn loops into machine code for this CPU, cache it, and call it."""

import pickle
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple, NoReturn

import llvmlite
import numpy as np
from llvmlite import binding

from docpcore.data.native.marks import is_rarely_run
from docpcore.native import Indices2, Shared, inline, scalar_kernel
from docpcore.plugin import Array, Indices, off_the_clock

from . import cache, host, sources
from .addresses import address_of, call_for_float
from .emit import module_text
from .interrupts import interruptible
from .loop import Extent, Loop

_loaded: dict[str, "_Code"] = {}
_address_tables: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


class Source(NamedTuple):
    """What a builder gives: named loops, and any small plain data to be kept with their code."""

    loops: dict[str, Loop]
    notes: Any = None


def new_ties(count: int) -> Indices2:
    """The arrays that loops work on: a row for each, with its address and size. `tie` fills one."""
    return _new_addresses(count, 2)


def _new_addresses(*shape: int) -> Indices:
    table = np.zeros(shape, dtype=np.int64)
    _address_tables[id(table)] = table
    return table


def holds_addresses(array: np.ndarray) -> bool:
    """An export leaves such a table empty, so its compiled code must tie all that it uses."""
    return id(array) in _address_tables


@inline
def tie(ties: Indices2, row: int, array: Array) -> None:
    ties[row, 0], ties[row, 1] = address_of(array), array.size


class GeneratedLoop(Shared):
    """`source()` builds the loop's graph anew, for an export."""

    address: Final[int]
    _extents: Indices2  # for each of the loop's arrays: its row among the ties, its stride and its reach
    _table: Indices

    def __init__(self, address: int, extents: list[tuple[int, int, int]], source: Callable[[], Loop]) -> None:
        self.address, self.source = address, source
        self._extents = np.array(extents, dtype=np.int64).reshape(-1, 3)
        self._table = _new_addresses(1 + len(extents))

    def __reduce__(self) -> NoReturn:
        raise TypeError("Compiled code that is tied to its arrays cannot be copied. Copy the Solver instead.")

    @scalar_kernel
    def run(self, ties: Indices2, first: int, last: int) -> float:
        """Over the stages first <= k < last. Returns the loop's sum."""
        extents, table = self._extents, self._table
        for i in range(extents.shape[0]):
            row, stride, reach = extents[i, 0], extents[i, 1], extents[i, 2]
            if reach and first < last and (first < 0 or (last - 1) * stride + reach > ties[row, 1]):
                raise IndexError("an array is too short for the loop that was generated for it")
            table[1 + i] = ties[row, 0]
        return call_for_float(self.address, address_of(table), first, last)


class Binding(Shared):
    """A loop that always works on the same arrays."""

    _loop: GeneratedLoop
    _ties: Indices2

    def __init__(self, loop: GeneratedLoop, arrays: list[Array]) -> None:
        self._loop, self._ties, self._arrays = loop, new_ties(len(arrays)), arrays
        for row, array in enumerate(arrays):
            tie(self._ties, row, array)

    def run(self, first: int, last: int) -> float:
        return self._loop.run(self._ties, first, last)


class _Code:
    """Loaded machine code. It stays loaded for the life of the process."""

    def __init__(self, code: bytes, extents: dict[str, list[Extent]], notes: Any) -> None:
        self.notes, self.extents = notes, extents
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), host.target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.addresses = {name: self._engine.get_function_address(name) for name in extents}


class Library:
    def __init__(self, code: _Code, build: Callable[[], Source]) -> None:
        self.notes, self._code, self._build = code.notes, code, build

    def __contains__(self, name: str) -> bool:
        return name in self._code.addresses

    def loop(self, name: str, arrays: Sequence[str]) -> GeneratedLoop:
        """`arrays` names the rows of the ties that it will be run with."""
        extents = [(arrays.index(own.array), own.stride, own.reach) for own in self._code.extents[name]]
        return GeneratedLoop(self._code.addresses[name], extents, lambda: self._build().loops[name])

    def bind(self, name: str, **arrays: Array) -> Binding:
        """Tie a loop to contiguous float arrays; arrays that it does not use are ignored."""
        return Binding(self.loop(name, list(arrays)), list(arrays.values()))


def library(what: str, content: object, generator: str, build: Callable[[], Source]) -> Library:
    """The machine code for `content`, which with the module named `generator` determines `build`."""
    level, source = 0 if is_rarely_run.get() else 2, sources.module_digest(generator, __name__)
    key = "code-" + cache.digest(content, source, level, host.cpu(), llvmlite.__version__)
    with off_the_clock(), host.lock:
        if key not in _loaded:
            stored = cache.read(key)
            if stored is None:
                cache.log.info("Compiling %s.", what)
                cache.write(key, stored := _compile(build, level))
            with interruptible(wait=True):
                _loaded[key] = _Code(*pickle.loads(stored))
        return Library(_loaded[key], build)


def _compile(build: Callable[[], Source], level: int) -> bytes:
    with interruptible(wait=False):
        loops, notes = build()
        text = module_text(loops, _lanes())
    with interruptible(wait=True):
        return pickle.dumps((_object_code(text, level), {name: loop.extents() for name, loop in loops.items()}, notes))


def _lanes() -> int:
    """Doubles in a SIMD register, on a CPU that has a fused multiply-add for them."""
    triple, _, features = host.cpu()
    if triple.startswith(("aarch64", "arm64")):
        return 2
    known = set(features.split(","))
    return 8 if "+avx512f" in known else 4 if {"+avx2", "+fma"} <= known else 1


def _object_code(text: str, level: int) -> bytes:
    # The graph has already shared and folded what LLVM's optimiser would, so only code generation runs.
    module = binding.parse_assembly(text, binding.create_context())
    module.triple = host.cpu()[0]
    return host.shared_machine(level).emit_object(module)
