"""LLVM for this CPU: optimise, generate object code, and load it."""

import enum
import functools
import os
import pickle
import sys
import threading
from typing import Any

import llvmlite
from llvmlite import binding

lock = threading.RLock()  # held by whoever compiles or loads
if hasattr(os, "register_at_fork"):  # a child must not inherit half a compilation
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


class Effort(enum.Enum):
    """How hard LLVM works. The times to compile are about as 1 : 3 : 7."""

    LEAST = "sroa always_inliner simplify_cfg"  # and the simplest generator of code
    MODEST = "sroa always_inliner simplify_cfg instruction_combine loop_rotate simplify_cfg"
    FULL = ""  # its own pipeline, which alone has SIMD


@functools.cache
def cpu() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every platform
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def target_machine(level: int = 2) -> Any:
    triple, name, features = cpu()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=name, features=features, opt=level, jit=True)


shared_machine = functools.cache(target_machine)  # not for an engine, which takes its machine over


def optimised_code(text: str, machine: Any = None, effort: Effort = Effort.FULL) -> bytes:
    """The object code of a module, for this CPU unless another target machine is given."""
    machine = machine or shared_machine(0 if effort is Effort.LEAST else 2)
    with binding.parse_assembly(text, binding.create_context()) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = False
        builder = binding.create_pass_builder(machine, tuning)
        passes = builder.getModulePassManager() if effort is Effort.FULL else binding.create_new_module_pass_manager()
        for name in effort.value.split():
            getattr(passes, f"add_{name}_pass")()
        passes.run(module, builder)
        return machine.emit_object(module)


def identity() -> bytes:
    """Processes that agree in this give the same code."""
    return repr((cpu(), llvmlite.__version__)).encode()


def serve() -> None:
    """The life of a helper process: answer each list of modules with their code, until the input ends."""
    answer = identity()
    while True:
        sys.stdout.buffer.write(answer)
        sys.stdout.buffer.flush()
        answer = pickle.dumps([optimised_code(text, effort=effort) for text, effort in pickle.load(sys.stdin.buffer)])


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
