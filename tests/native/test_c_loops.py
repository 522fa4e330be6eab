"""A generated loop gives the same in C as in native code, however many stages run at once."""

import ctypes
from importlib import resources

import numpy as np
import pytest
from c_programs import STRICT, require, run

from docpnative.c import loops
from docpnative.graph import BINARY, UNARY
from docpnative.loop import Loop
from docpnative.machine import Source, library
from docpnative.tables import Numbers, Span

AWKWARD = [0.0, 1.0, -1.0, 0.5, 2.5, np.pi / 2, -355.0, 705.0, -800.0, 1e8, 1e12, 1e-300, np.inf, -np.inf, np.nan]
COUNT = len(UNARY) + len(BINARY) + 4


def every_operation():
    loop = Loop({"z": 2, "shared": 0, "out": COUNT}, independent=True)
    (a, b), apply = loop.load("z", 2), loop.graph.apply
    nodes = [apply(name, a) for name in sorted(UNARY)] + [apply(name, a, b) for name in sorted(BINARY)]
    nodes += [apply(Numbers.of([3, -np.inf, 5]), a), apply(Span("shared", 1, 2, 3), b)]
    loop.store("out", [*nodes, apply("select", a, b, loop.graph.load("shared", 0)), loop.graph.constant(-2.0)])
    loop.total = loop.graph.stage()
    return loop


@pytest.mark.parametrize("width", [0, 1, 2, 4])
def test_every_operation(tmp_path, monkeypatch, width):
    """Width 0 is the plain loop."""
    monkeypatch.setattr(loops, "simd_pays", lambda *_, lanes: width > 0)
    require("gcc")
    pairs = np.array(np.meshgrid(AWKWARD, AWKWARD)).reshape(2, -1).T
    z = np.vstack([np.random.default_rng(0).normal(size=(400, 2)) * np.geomspace(0.01, 300, 400)[:, None], pairs]).copy(
        order="C"
    )
    shared, expected, out = np.arange(10.0, 16), np.zeros((len(z), COUNT)), np.zeros((len(z), COUNT))
    native = library("every operation", COUNT, __name__, lambda: Source({"all": every_operation()}))
    first, last = 1, len(z) - 1  # an odd count
    assert native.bind("all", z=z.ravel(), shared=shared, out=expected.ravel()).run(first, last) == sum(range(last))

    text = loops.loop_text("all", every_operation(), tables := {}).removeprefix("static ")
    assert ("FOR_EACH" in text) == (width > 0)
    headers = [(resources.files("docpnative.c") / name).read_text() for name in ("prelude.h", "stages.h")]
    (tmp_path / "all.c").write_text("\n".join([*headers, *tables.values(), text, ""]))
    flags = [*STRICT, "-O1", "-Wno-psabi", "-DLANE_COUNT=8", f"-DDOCP_SIMD_WIDTH={width or 1}", "-shared", "-fPIC"]
    run("gcc", *flags, tmp_path / "all.c", "-lm", "-o", tmp_path / "all.so")
    in_c = ctypes.CDLL(tmp_path / "all.so").all
    in_c.restype, in_c.argtypes = ctypes.c_double, [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]
    table = np.array([0, z.ctypes.data, shared.ctypes.data, out.ctypes.data])
    assert in_c(table.ctypes.data, first, last) == sum(range(last))
    np.testing.assert_allclose(out, expected, rtol=1e-15, atol=0)
