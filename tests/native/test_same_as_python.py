"""Compiled code gives what its source gives as Python."""

import itertools
import json
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from docpnative.jit import Caller
from docpnative.simd import multiply

FLOATS = [0.0, -0.0, 0.3, -0.3, 1.0, -1.0, 2.5, -7.5, 1e-300, 1.7e308, np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, -1, 2, -3, 7, -7, 12, 2**31 + 5]
COMPARISONS = ["a < b", "a <= b", "a > b", "a >= b", "a == b", "a != b", "0 < a <= b", "not a"]
COMMON = [*COMPARISONS, "a + b", "a - b", "a * b", "a / b", "a // b", "a % b", "-a", "+a", "abs(a)", "a ** 2"]
COMMON += ["a or b", "a and b", "a if b else 1", "min(a, b)", "max(a, b, 0)", "np.sign(a)", "bool(a)", "(a > 0) * b"]
ON_INTEGERS = [
    "a & b",
    "a | b",
    "a ^ b",
    "~a",
    "a << 3",
    "a >> 1",
    "a ** -1.0",
    "(a, b, 4)[b % 3]",
    "np.uint32(abs(a))",
]
ON_FLOATS = ["a % 0.5", "a // 0.25", "a % 4", "a % -2.0", "a ** b", "np.minimum(a, b)", "np.maximum(a, b)"]
ON_FLOATS += [f"np.{name}(a, b)" for name in ("atan2", "hypot", "copysign")]
ON_FLOATS += [f"{name}(min(99.0, max(-99.0, a)))" for name in ("int", "round", "math.floor", "math.ceil", "math.trunc")]
ON_FLOATS += [f"np.{name}(a)" for name in ("sqrt", "cbrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p")]
ON_FLOATS += [f"np.{name}(a)" for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")]
ON_FLOATS += [f"np.{name}(a)" for name in ("floor", "ceil", "trunc", "rint", "isnan", "isinf", "isfinite")]


@pytest.mark.parametrize(
    ("kind", "values", "expressions"), [("int", INTEGERS, COMMON + ON_INTEGERS), ("float", FLOATS, COMMON + ON_FLOATS)]
)
def test_operators_and_functions_on_awkward_numbers(module, kind, values, expressions):
    each = module(f"@kernel\ndef each(a: {kind}, b: {kind}):\n    return {', '.join(expressions)}").each
    for a, b in itertools.product(np.array(values), repeat=2):
        for text, found, expected in zip(expressions, each(a, b), Caller(each).interpret(a, b), strict=True):
            assert found == pytest.approx(expected, rel=1e-14, abs=0, nan_ok=True), (text, a, b)


class RandomProgram:
    """All its numbers are small multiples of 1/16, so that no sum or product rounds."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def fill(self, choices, depth):
        makers = {"I": self.integer, "F": self.number, "C": self.condition}
        return "".join(makers[letter](depth - 1) if letter in makers else letter for letter in self.pick(choices))

    def integer(self, depth):
        leaves = ["i", "j", "n", "3", "-2", "k[-1]", "v.size", "len(m)"]
        branches = ["(I + I)", "(I - I)", "(I * I)", "(I // (I or 2))", "(I % (I or -3))", "(I if C else I)"]
        branches += ["min(I, I)", "abs(I)", "k[I % 4]", "v[I : I].size", "int(p[I % 3])", "int(F)", "int(C)"]
        return self.fill(branches if depth > 0 else leaves, depth)

    def number(self, depth):
        leaves = ["x", "y", "0.25", "v[-2]", "v[k[0]]", "m[1][0]", "t[1, 2, 1]"]
        branches = ["(F + F)", "(F - I)", "(F * I)", "max(F, F, I)", "(F or F)", "(F if C else I)", "(F // 0.75)"]
        branches += ["v[I % 6]", "m[I % 3, 1:][I % 3]", "t[1:][0, I % 3][I % 2]", "pair(F, I)[0]", "(x, y, 1.5)[I % 3]"]
        return self.fill(branches if depth > 0 else leaves, depth)

    def condition(self, depth):
        branches = ["(I < I)", "(F >= I)", "(I <= F < F)", "(C and C)", "(C or C)", "(not C)", "(C & C)", "g[I % 2]"]
        return self.fill(branches if depth > 0 else ["(i < j)", "(x != y)", "g[0]"], depth)

    def block(self, depth, in_loop):
        simple = ["i = I % 11 - 5", "i, j = j, I % 7", "x = y = F % 8", "y = (y - F) % 4", "v[I % 6] += F % 2"]
        simple += ["v[I : I] = F % 4", "m[I % 3] = I % 5", "k[I % 4], p[I % 3] = I % 9 - 4, I % 9", "g[I % 2] = C"]
        simple += ["x, j = pair(F % 4, I % 5)", "t[I % 2, : I] = x", "if C: return i, F"]
        simple += ["if C: break", "if C: continue"] * in_loop
        loops = ["for j in range(I % 5):", "for i in range(I % 7, I % 3, -1):", "for y in v[I :]:", "for j in (2, i):"]
        loops += ["for i in range(I % 6, I % 6, I % 5 - 2 or 3):", "while C and spend(left):"]
        lines = []
        for _ in range(3):
            if depth == 0 or self.pick([True, False]):
                lines.append(self.fill(simple, 3))
                continue
            heads = self.pick([["if C:"], ["if C:", "elif C:", "else:"], *([loop] for loop in loops)])
            for head in heads:
                body = self.block(depth - 1, in_loop or head in loops)
                lines += [self.fill([head], 2), *("    " + line for line in body)]
        return lines

    def text(self):
        return "\n    ".join(
            [
                "@inline\ndef pair(a: float, b: int):\n    return a + b, b - 1\n"
                "@routine\ndef spend(budget):\n    budget[0] -= 1\n    return budget[0] > 0\n"
                "@kernel\ndef f(n: int, v: Array, m: Array2, t: Array3, k: Indices, p: Places, g: Flags, left: Array):",
                "i, j, x, y = 1, n, 0, 0.5",
                *self.block(2, False),
                "return j, x + y",
            ]
        )


@pytest.mark.parametrize("seed", range(int(os.environ.get("DOCP_RANDOM_PROGRAMS", 10))))
def test_random_programs(module, seed):
    f, rng = module(RandomProgram(seed).text()).f, np.random.default_rng(seed)
    for n in range(-3, 9):
        arrays = [rng.integers(-32, 32, shape) / 16 for shape in (6, (3, 4), (2, 3, 2))]
        arrays += [rng.integers(-5, 5, 4), rng.integers(0, 9, 3, dtype=np.uint32), rng.random(2) < 0.5, np.full(1, 9.0)]
        copies = [array.copy() for array in arrays]
        assert f(n, *arrays) == Caller(f).interpret(n, *copies)
        np.testing.assert_equal(arrays, copies)


def test_records_constants_optional_arguments_and_keywords(module):
    case = module("""
        class Box(NamedTuple):
            low: float = -1.0
            high: float = 2.0

            def clip(self, x: float) -> float:
                return min(max(x, self.low), self.high)

        class Data(NamedTuple):
            box: Box
            values: Array2

        USUAL = Box()

        @inline
        def last_row(matrix, skip: int = 0):
            return matrix[-1, skip:], matrix.shape[1:]

        @kernel
        def total(data: Data, weights: Array | None, scale: float = 2) -> float:
            (row, (width,)), result = last_row(data.values, skip=1), 0
            for i in range(width - 1):
                weight = 1.0 if weights is None else weights[i]
                result += weight * (data.box.clip(row[i]) + Box(high=0).clip(row[i]))
            return scale * result + USUAL.high
    """)
    data = case.Data(case.Box(0, 1.0), np.array([[9.0, 9.0, 9.0], [9.0, -3.0, 5.0]]))
    for run in (case.total, Caller(case.total).interpret):
        assert [run(data, None), run(data, np.array([3.0, 1.0]), scale=1), run(data, None, 0.5)] == [2.0, 0.0, 2.0]
        assert run(data, np.array([1.0, 4.0])) == 8.0


@pytest.mark.parametrize(
    ("rows", "columns", "depth"), [(1, 1, 1), (5, 9, 3), (12, 16, 7), (19, 0, 5), (8, 0, 0), (21, 0, 4), (9, 3, 2)]
)
@pytest.mark.parametrize("large", [False, True])
def test_tiles_give_a_matrix_product(rows, columns, depth, large, monkeypatch):
    multiply(*np.zeros((4, 8, 8)), 1, 1, 1)  # compiled for this processor; as Python it takes either kind of tile
    monkeypatch.setattr("docpnative.simd._LARGE_TILES", large)
    a, b, c = np.random.default_rng(rows).normal(size=(3, 24, 24))
    wanted = np.tri(rows, dtype=bool) if columns == 0 else np.ones((rows, columns), dtype=bool)
    for run, start in itertools.product((multiply, Caller(multiply).interpret), (c, c[:0])):
        run(found := np.full((24, 24), np.nan), start, a, b, rows, columns, depth)
        errors = found - a[:depth].T @ b[:depth] - (c if len(start) else 0.0)
        assert np.abs(errors[:rows, : columns or rows][wanted]).max() < 1e-13


SOLVES = """
import json, numpy as np
from docpcore import Constraint, Problem, solve
from docpnative import compiling, jit
if jit.NO_COMPILE:
    compiling.load = None
def problem(**more):
    return Problem(horizon=6, x0=[0, 0], nu=1, dynamics=lambda x, u: x + 0.5 * np.array([x[1], u[0] - np.sin(x[0])]),
                   stage_cost=lambda x, u: u[0] ** 2 + (x[0] - 2) ** 2, u_bounds=(-1, 1), **more)
held = problem(x_final=[0.8, 0], constraints=[Constraint(lambda x: x[1], -1, 0.5)])
kinked = Constraint(lambda x, u: abs(u[0]) + abs(x[1]), upper=0.8)
blocked = {"name": "lqdocp", "kernel": "blocked"}
results = [solve(held), solve(held, nlp="powell", matrix=blocked), solve(problem(), nlp="ddp")]
results += [solve(held, nlp="schittkowski", qp="gondzio", hessian="sr1"), solve(problem(constraints=[kinked]))]
results += [solve(problem(terminal_constraints=[Constraint(lambda x: x @ x, 1, 1)]), guess=results[0], shift=1)]
print(json.dumps([(result.success, result.iterations, result.cost) for result in results]))
"""


def test_whole_solves_run_uncompiled():
    compiled, plain = (
        json.loads(
            subprocess.check_output([sys.executable, "-c", SOLVES], env=os.environ | {"DOCP_NO_COMPILE": switch})
        )
        for switch in "01"
    )
    assert [result[0] for result in compiled] == [True] * 6
    assert plain == [[True, iterations, pytest.approx(cost, rel=1e-9)] for _, iterations, cost in compiled]


OUTLIVES = """
import gc, types
from docpcore import make_problem, solve
from docpnative import entry
solve(make_problem("dtoc5", horizon=3))
found = [f for f in gc.get_objects() if isinstance(f, types.BuiltinFunctionType) and f.__module__ is None]
names = [f.__name__ for f in found]
vars(entry).clear()  # as Python does when it exits
gc.collect()
assert any("solve" in name for name in names) and names == [f.__name__ for f in found]
"""


def test_an_entry_point_may_outlive_its_module():
    """This allocator overwrites what is freed."""
    subprocess.run([sys.executable, "-c", OUTLIVES], env=os.environ | {"PYTHONMALLOC": "debug"}, check=True)
