"""What the translator refuses, and the code that it gives for each kind of machine."""

import functools
import re
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding

from docp_plugins.matrix.lqdocp.blocked import BlockedStages
from docp_plugins.nlp.barrier.loop import BarrierMethod
from docp_plugins.shared.interior.primal_dual import PrimalDual
from docpcore.data.native import vectors
from docpcore.data.native.kinds import SubsetError
from docpcore.data.native.marks import Mark
from docpcore.solver.engine import Engine
from docpnative import entry, host
from docpnative.subset import llvm
from docpnative.subset.signatures import declared_types
from docpnative.subset.statements import Translation


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("w = np.zeros(3)", "`np.zeros` is neither"),
        ("w = [1, 2]", "not in the subset"),
        ("w = 'a' + 'b'", "a number is needed"),
        ("w = v + v", "a number is needed"),
        ("w = v.sum()", "has no `sum`"),
        ("w = v[0.5]", "must be an int"),
        ("w = v[n > 0]", "must be an int"),
        ("w = v[0, 0]", "too many"),
        ("w = m[:, 0]", "contiguous"),
        ("w = v[::2]", "no step"),
        ("w = v if n else 1.0", "cannot be both"),
        ("w = n ** n", "exponent"),
        ("w = n in v", "needs a tuple"),
        ("w = max(v)", "two or more"),
        ("w = max(1, 2, key=3)", "keyword"),
        ("w = math.sqrt(1, 2)", "too many"),
        ("w = TABLE[0]", "cannot be a constant"),
        ("w = unknown", "not defined"),
        ("w = math", "not a value"),
        ("w = plain(1)", "marked for compiling"),
        ("w = whole(0.5)", "int is needed"),
        ("w = whole(*m.shape)", "not in the subset"),
        ("w = f(v, m, n)", "calls itself"),
        ("w += 1", "may have no value"),
        ("v[:] = m", "an array like itself"),
        ("w = n is 1", "`is` compares"),
        ("m.shape[0] = 1", "cannot be assigned"),
        ("v.size = 1", "not a number field"),
        ("a, b, c = m.shape", "does not have 3"),
        ("n = v", "cannot be both"),
        ("for i in range(0, n, 0): pass", "valid range"),
        ("for i in range(1.0): pass", "an integer is needed"),
        ("for i in range(n): pass\n    else: pass", "`else`"),
        ("with v: pass", "not in the subset"),
        ("raise ValueError(n)", "not in the subset"),
        ("raise float('a')", "not an exception class"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_file_and_line(module, statement, reason):
    case = module(
        "TABLE = np.ones(2)\ndef plain(x):\n    return x\n@inline\ndef whole(n: int):\n    return n\n"
        f"@kernel\ndef f(v: Array, m: Array2, n: int):\n    {statement}"
    )
    with pytest.raises(SubsetError, match=f"^{re.escape(case.__file__)}, line 16: .*{reason}"):
        case.f(np.zeros(2), np.zeros((2, 2)), 1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("def f(n):\n    return n", "needs an annotation"),
        ("def f(n: list[int]):\n    pass", "not a type of the subset"),
        ("def f(n: int):\n    return n, (n, n)", "a tuple of those"),
        ("def f(n: int):\n    if n:\n        return 1", "cannot be both int and None"),
        ("def f(n: int):\n    if n:\n        a = 1\n    return a", "`a` may have no value"),
        ("def f(n: int):\n    for i in range(n):\n        pass\n    return i", "`i` may have no value"),
    ],
)
def test_a_function_is_refused_as_a_whole(module, text, reason):
    with pytest.raises(SubsetError, match=reason):
        module("@kernel\n" + text).f(1)


def test_a_field_outside_the_subset_is_refused(module):
    with pytest.raises(SubsetError, match=r"line 8: Wrong\.names"):
        module("class Wrong(Shared):\n    names: list[str]")


@functools.cache
def text_of(kernel):
    """With all that it calls."""
    translation = Translation(checked=False)
    mark = getattr(kernel, "native", None) or Mark(kernel, declared=True)
    function, _ = translation.translate(mark, *declared_types(mark))
    function.name, function.exported = "entry", True
    return llvm.module_text(translation.functions)


@functools.cache
def machine(triple, cpu="", level=2):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=level, codemodel="default")


@pytest.mark.parametrize(
    ("triple", "start"),
    [
        ("x86_64-pc-windows-msvc", b"\x64\x86"),
        ("x86_64-apple-darwin", b"\xcf\xfa\xed\xfe\x07"),
        ("arm64-apple-darwin", b"\xcf\xfa\xed\xfe\x0c"),
        ("aarch64-unknown-linux-gnu", b"\x7fELF\x02"),
        ("armv7-unknown-linux-gnueabihf", b"\x7fELF\x01"),
    ],
)
def test_code_is_generated_for_other_machines(triple, start):
    for kernel, effort, level in [
        (Engine.finish, host.Effort.MODEST, 2),
        (BarrierMethod.solve, host.Effort.LEAST, 0),
        (BlockedStages.factor, host.Effort.FULL, 2),
        (entry._enter, host.Effort.MODEST, 2),
    ]:
        code = host.optimised_code(text_of(kernel), machine(triple, level=level), effort)
        assert code.startswith(start) and b"entry" in code


@pytest.mark.parametrize(
    ("kernel", "instruction"),
    [
        (vectors.dot, "vfmadd...pd"),
        (vectors.largest, "vpcmpgtq"),
        (vectors.step_within, "vminpd"),
        (PrimalDual.direction, "vdivpd"),
    ],
)
def test_vector_loops_use_simd(kernel, instruction, monkeypatch):
    haswell = machine("x86_64-unknown-linux-gnu", "haswell")
    monkeypatch.setattr(haswell, "emit_object", haswell.emit_assembly)
    assert re.search(instruction + ".*ymm", host.optimised_code(text_of(kernel), haswell))


def test_a_module_that_is_imported_again_is_compiled_as_it_now_is(module):
    case = module("@kernel\ndef f():\n    return 1")
    path = Path(case.__file__)
    for value in (1, 20, 20):
        path.write_text(re.sub(r"return \d+", f"return {value}", path.read_text()))
        exec(compile(path.read_text(), path, "exec"), vars(case))
        assert case.f() == value
