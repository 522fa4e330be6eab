"""LLVM for this CPU: optimise, generate object code, and load it."""

import functools
import threading
from typing import Any

from llvmlite import binding

lock = threading.RLock()  # held by whoever compiles or loads


@functools.cache
def cpu() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every platform
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def target_machine() -> Any:
    triple, name, features = cpu()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


_machine = functools.cache(target_machine)


def optimised_code(text: str, machine: Any = None) -> bytes:
    """The object code of a module, for this CPU unless another target machine is given."""
    machine = machine or _machine()
    with binding.parse_assembly(text, binding.create_context()) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = False
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def load(code: bytes, symbol: str) -> int:
    """The address of a function in object code. It stays loaded for the life of the process."""
    _engine().add_object_file(binding.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return address(symbol)


def address(symbol: str) -> int:
    return _engine().get_function_address(symbol)


def provide(symbol: str, location: int) -> None:
    """For code that is loaded from now on."""
    binding.add_symbol(symbol, location)
