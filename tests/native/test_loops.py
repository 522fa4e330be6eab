"""Every form of a compiled loop against NumPy: plain, SIMD, in pieces, and interpreted."""

import numpy as np
import pytest

from docp_plugins.shared.tracing.interpreter import interpret, tabulate
from docpnative import emit, machine, staged
from docpnative.graph import BINARY, UNARY
from docpnative.loop import Loop
from docpnative.tables import Numbers, Span


@pytest.fixture
def compile_loop(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine, "_loaded", {})
    return lambda loop: machine.library("a test", "", machine.__name__, lambda: machine.Source({"loop": loop}))


@pytest.fixture(params=["plain", "pieces", "two_lanes", "scalar_pieces", "heap", "interpreted"])
def form(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(emit, "simd_pays", lambda *_: False)
        return
    monkeypatch.setattr(emit, "_MOST_IN_ONE_FUNCTION", 0)
    monkeypatch.setattr(emit, "_MOST_INDEPENDENT_IN_ONE_FUNCTION", 0)
    monkeypatch.setattr(staged, "_PIECE", 7)
    module, name, value = {
        "pieces": (staged, "_PIECE", 23),
        "two_lanes": (machine, "_lanes", lambda: 2),
        "scalar_pieces": (machine, "_lanes", lambda: 1),
        "heap": (staged, "_MOST_ON_STACK", 0),
        "interpreted": (staged, "_MOST_COMPILED", 0),
    }[request.param]
    monkeypatch.setattr(module, name, value)


def test_every_operation(compile_loop, form):
    random = np.random.default_rng(0)
    loop = Loop({"in": 4, "shared": 0, "out": 200}, independent=True)
    graph = loop.graph
    leaves = [graph.load("in", 0), graph.load("in", 1), graph.load("in", 3), graph.load("shared", 1), graph.stage()]
    smooth = [*leaves, graph.constant(0.3)]
    for _ in range(80):
        smooth.append(graph.apply(str(random.choice(["add", "sub"])), *random.choice(smooth, 2).tolist()))
    nodes = [graph.apply(name, leaves[0]) for name in sorted(UNARY)]
    nodes += [graph.apply(name, *leaves[:2]) for name in sorted(BINARY)]
    nodes += [graph.apply("select", *leaves[:3]), *smooth[::3], smooth[0], graph.one]
    loop.store("out", nodes, 2)
    loop.total = smooth[-1]
    library = compile_loop(loop)

    data, shared = random.normal(size=(23, 4)), np.array([5.0, 7.0])
    data[::5, 0] = 0.0
    values = interpret(
        graph, [*nodes, loop.total], dict(zip(leaves, [*data.T[[0, 1, 3]], shared[1], np.arange(23.0)], strict=True))
    )
    for first, last in [(0, 23), (2, 3), (5, 5), (3, 19)]:
        out, expected = np.full((2, 23, 200), -9.0)
        expected[first:last, 2 : 2 + len(nodes)] = tabulate(values, nodes, 23)[first:last]
        total = library.bind("loop", shared=shared, out=out, **{"in": data}).run(first, last)
        np.testing.assert_allclose(out, expected, rtol=1e-13)
        assert total == pytest.approx(tabulate(values, [loop.total], 23)[first:last].sum())


def test_tables_are_read_within_their_bounds(compile_loop, form):
    loop = Loop({"index": 1, "shared": 0, "out": 3}, independent=True)
    index, shared = loop.graph.load("index", 0), 100.0 + np.arange(9)
    tables = [Numbers.of([5, 6, 7, 8]), Span("shared", 2, 2, 4), Numbers.of([-1])]
    nodes = [loop.graph.apply(table, index) for table in tables]
    loop.store("out", nodes)
    indices = np.array([0, 1, 2.9, 3, 4, -1, 1e300, np.inf, -np.inf, np.nan, 2])
    expected = [[5 + i, 102 + 2 * i, -1] for i in (0, 1, 2, 3, 3, 0, 3, 3, 0, 0, 2)]
    out = np.zeros((11, 3))
    compile_loop(loop).bind("loop", index=indices, shared=shared, out=out).run(0, 11)
    assert out.tolist() == expected
    assert tabulate(interpret(loop.graph, nodes, {index: indices}, {"shared": shared}), nodes, 11).tolist() == expected
    assert loop.extents()[1].reach == 9


@pytest.mark.parametrize("backward", [False, True])
def test_recurrence_sees_values_from_before_the_stores(compile_loop, form, backward):
    loop = Loop({"v": 2}, backward=backward)
    a, b = loop.load("v", 2, 2 * backward)
    loop.store("v", [b, loop.graph.apply("add", a, b)], 2 * (not backward))
    loop.store("v", [b, a], 2 * backward)
    v = np.ones((7, 2))
    compile_loop(loop).bind("loop", v=v).run(0, 6)
    assert (v[::-1] if backward else v).tolist() == [[1, 1], [2, 1], [3, 2], [5, 3], [8, 5], [13, 8], [13, 21]]


def test_elementary_functions_are_within_two_ulps(compile_loop):
    names, random = ("sin", "cos", "exp", "log"), np.random.default_rng(0)
    loop = Loop({"x": 1, "out": 4}, independent=True)
    loop.store("out", [loop.graph.apply(name, loop.graph.load("x", 0)) for name in names])
    spread = random.normal(size=100_000) * 10.0 ** random.uniform(-12, 12, 100_000)
    edges = [0.0, 1.0, np.inf, -np.inf, np.nan, 5e-324, 1e308, 709.7, 710, -740, -800]
    x = np.concatenate([spread, random.uniform(-4, 4, 100_000), np.arange(9999) * np.pi / 2, 1 + spread / 1e12, edges])
    out = np.zeros((x.size, 4))
    compile_loop(loop).bind("loop", x=x, out=out).run(0, x.size)
    with np.errstate(all="ignore"):
        expected = np.array([getattr(np, name)(x.astype(np.longdouble)) for name in names], dtype=float).T
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(out[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(out[finite], expected[finite], 2)
