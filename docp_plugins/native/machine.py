"""Turn loops into machine code for this CPU, cache it, and call it."""

import functools
import pickle
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from docpcore.plugin import Array, Indices

from . import cache
from .emit import module_text
from .jit import kernel
from .loop import Loop

_lock = threading.RLock()
_loaded: dict[str, "Library"] = {}


class Source(NamedTuple):
    """What a builder gives: named loops, and any small plain data to be kept with their code."""

    loops: dict[str, Loop]
    notes: Any = None


class Binding:
    """A compiled loop tied to its arrays: `run(binding.table, first, last)`, from Python or a kernel."""

    def __init__(self, address: int, arrays: list[Array]) -> None:
        self._arrays = arrays  # keeps them alive
        self.table: Indices = np.array([address, *(array.ctypes.data for array in arrays)], dtype=np.int64)


class Library:
    """Loaded machine code. It stays loaded for the life of the process."""

    def __init__(self, code: bytes, arguments: dict[str, list[str]], notes: Any) -> None:
        self.notes, self._arguments = notes, arguments
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._addresses = {name: self._engine.get_function_address(name) for name in arguments}

    def bind(self, name: str, **arrays: Array) -> Binding:
        """Tie a loop to contiguous float arrays; arrays that it does not use are ignored."""
        return Binding(self._addresses[name], [arrays[key] for key in self._arguments[name]])


def library(what: str, content: object, generators: Iterable[ModuleType | str], build: Callable[[], Source]) -> Library:
    """The machine code for `content`, which with the `generators` (modules or files) determines `build`."""
    files = [str(module if isinstance(module, str) else module.__file__) for module in generators]
    key = "code-" + cache.digest(content, [cache.source_digest(file) for file in files], _toolchain())
    with _lock:
        if key not in _loaded:
            stored = cache.read(key)
            if stored is None:
                cache.log.info("Compiling %s.", what)
                loops, notes = build()
                arguments = {name: list(loop.strides) for name, loop in loops.items()}
                stored = pickle.dumps((_object_code(module_text(loops, _lanes())), arguments, notes))
                cache.write(key, stored)
            _loaded[key] = Library(*pickle.loads(stored))
        return _loaded[key]


@functools.cache
def _cpu() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every platform
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _lanes() -> int:
    """Doubles in a SIMD register, on a CPU that has a fused multiply-add for them."""
    triple, _, features = _cpu()
    if triple.startswith(("aarch64", "arm64")):
        return 2
    return 4 if {"+avx2", "+fma"} <= set(features.split(",")) else 1


@functools.cache
def _toolchain() -> str:
    sources = [cache.source_digest(str(path)) for path in sorted(Path(__file__).parent.glob("*.py"))]
    return cache.digest(_cpu(), llvmlite.__version__, sources)


def _target_machine() -> Any:
    triple, name, features = _cpu()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _object_code(text: str) -> bytes:
    # The graph has already shared and folded what LLVM's optimiser would, so only code generation runs.
    module = binding.parse_assembly(text, binding.create_context())
    module.triple = _cpu()[0]
    return _target_machine().emit_object(module)


@intrinsic
def _call(_: Any, table: Any, first: Any, last: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        function = ir.FunctionType(ir.DoubleType(), [data.type, ir.IntType(64), ir.IntType(64)])
        return builder.call(builder.inttoptr(builder.load(data), function.as_pointer()), [data, *arguments[1:]])

    return types.float64(table, types.int64, types.int64), generate


@kernel
def run(table: Indices, first: int, last: int) -> float:
    """Run a bound loop over the stages first <= k < last, and return its sum."""
    return _call(table, first, last)
