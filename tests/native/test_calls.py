"""Calls from Python into compiled code, and the objects that both share."""

import copy
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from docpcore.data.native import marks
from docpcore.native import add_multiple, dot
from docpcore.plugin import Sparsity, StageMatrix
from docpnative import jit


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.zeros(3, dtype=np.float32), "target must be: contiguous 1-axis array of float64.*float32"),
        (np.zeros(3, dtype=np.int64), "int64"),
        (np.zeros(3, dtype=np.dtype(float).newbyteorder()), "f8"),
        (np.zeros((3, 1)), "2-axis"),
        (np.zeros(()), "0-axis"),
        (read_only(np.zeros(3)), "read-only"),
        ([0.0, 0.0, 0.0], "list"),
        (None, "None"),
    ],
)
def test_a_wrong_array_is_a_type_error(target, message):
    add_multiple(np.zeros(3), 1.0, np.ones(3))
    with pytest.raises(TypeError, match=message):
        add_multiple(target, 1.0, np.ones(3))
    assert target is None or not np.any(target)


def test_numbers_are_converted_only_without_loss(module):
    echo = module("@kernel\ndef echo(i: int, x: float, b: bool):\n    return i, x, b").echo
    for _ in range(2):  # the first call takes another way
        assert repr(echo(np.int32(-1), -1, np.True_)) == "(-1, -1.0, True)"
        assert repr(echo(np.True_, x=np.float32(0.5), b=False)) == "(1, 0.5, False)"
        for wrong in [(1.0, 1.0, True), (2**63, 1.0, True), (1, "1", True), (1, 1.0, np.ones(2)), (1, 1.0), (1,) * 4]:
            with pytest.raises(TypeError):
                echo(*wrong)


def test_an_array_that_is_only_read_may_be_read_only(module):
    case = module("""
        @inline
        def tail(vector):
            return vector[1:]

        @kernel
        def copy(source: Array, first: Array, second: Array, which: bool):
            tail(first if which else second)[0] = source[0]
    """)
    case.copy(read_only(np.ones(2)), first := np.zeros(2), np.zeros(2), True)
    assert first.tolist() == [0, 1]
    with pytest.raises(TypeError, match="read-only"):
        case.copy(first, first, read_only(np.zeros(2)), False)


def test_a_kernel_checks_each_field(module):
    case = module(
        "class Two(NamedTuple):\n    n: int\n    v: Array\n@kernel\ndef get(two: Two):\n    return two.v[two.n]"
    )
    get = case.get
    assert get(case.Two(1, np.arange(2.0))) == 1.0
    for wrong in (case.Two(0, np.zeros(1, dtype=int)), (0, np.zeros(1)), tuple.__new__(case.Two, [0]), None):
        with pytest.raises(TypeError, match="two must be"):
            get(wrong)


def test_calls_leak_no_references(module):
    case = module("@kernel\ndef f(v: Array, n: int):\n    if n:\n        raise ValueError('no')\n    return v[0], True")
    vector = np.ones(1)

    def counts():
        for n in (0, 1, 0.5) * 100:
            try:
                case.f(vector, n), add_multiple(vector, 0.0, vector)
            except (TypeError, ValueError):
                continue
        return np.array([*map(sys.getrefcount, (vector, None, True, ValueError)), sys.getallocatedblocks()])

    counts()
    assert np.abs(counts() - counts()).max() < 50


def test_a_call_releases_the_gil(module):
    # The kernel waits for Python to answer it. The foreign call keeps LLVM from reading the flag only once.
    wait = module("""
        import ctypes
        from docpnative.addresses import call_for_int
        HARMLESS = ctypes.cast(ctypes.pythonapi.Py_IsInitialized, ctypes.c_void_p).value

        @kernel
        def wait(flags: Indices) -> bool:
            flags[0] = 1
            for _ in range(10**10):
                call_for_int(HARMLESS)
                if flags[1]:
                    return True
            return False
    """).wait
    flags = np.zeros(2, dtype=np.int64)
    with ThreadPoolExecutor(1) as pool:
        answered = pool.submit(wait, flags)
        while not (flags[0] or answered.done()):
            time.sleep(0.001)
        flags[1] = 1
        assert answered.result()


def test_threads_may_make_the_first_call_together(module):
    twice, barrier = module("@kernel\ndef twice(n: int):\n    return 2 * n").twice, threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: (barrier.wait(), twice(n))[1], range(4))) == [0, 2, 4, 6]


def test_a_kernel_is_copied_by_name():
    assert pickle.loads(pickle.dumps(dot)) is copy.deepcopy(dot) is dot


@pytest.mark.parametrize("statement", ["v[n]", "v[n - 5]", "v[1:][3]", "m[0, n]", "m[n][0]", "(1, 2)[n]", "get(v, n)"])
def test_checked_code_raises_index_error(module, monkeypatch, statement):
    monkeypatch.setattr(marks, "CHECK_BOUNDS", True)
    text = "@routine\ndef get(v, i):\n    return v[i]\n"
    text += f"@kernel\ndef f(v: Array, m: Array2, n: int):\n    return {statement}"
    with pytest.raises(IndexError, match="line 10" if "get" in statement else "line 13"):
        module(text).f(np.zeros(4), np.zeros((2, 4)), 4)


FILTER = """
    class Counter(Shared):
        calls: int

    class Filter(Shared):
        MARGIN = 0.5
        entries: Array2
        counter: Counter
        size: int
        best: float
        full: bool

        def __init__(self, room):
            self.entries, self.counter, self.best = np.zeros((room, 2)), Counter(), np.inf

        @property
        def room(self):
            return len(self.entries) - self.size

        def accepts(self, a: float, b: float) -> bool:
            self.counter.calls += 1
            for entry in self.entries[: self.size]:
                if a > entry[0] - self.MARGIN and b > entry[1] - self.MARGIN:
                    return False
            return True

        @kernel
        def offer(self, a: float, b: float) -> bool:
            if self.full or not self.accepts(a, b):
                return False
            self.entries[self.size, 0], self.entries[self.size, 1] = a, b
            self.size += 1
            self.best, self.full = min(self.best, a), self.room == 0
            return True

    class Lenient(Filter):
        def accepts(self, a: float, b: float) -> bool:
            return True
"""


def test_python_and_compiled_code_share_an_object(module):
    case = module(FILTER)
    jit.compile_kernels()
    for offer in (case.Filter.offer, jit.Caller(case.Filter.offer).interpret):
        own = case.Filter(2)
        assert [offer(own, *pair) for pair in [(3, 3), (4, 2.75), (1, 5), (0, 0)]] == [True, False, True, False]
        assert (own.size, own.best, own.full, own.counter.calls, own.entries.tolist()) == (
            2,
            1,
            True,
            3,
            [[3, 3], [1, 5]],
        )
        own.entries, own.full = np.vstack([own.entries, [0, 0]]), False
        assert (offer(own, 0, -1), own.entries[2].tolist()) == (True, [0, -1])
    lenient = case.Lenient(2)
    assert [lenient.offer(1, 1), lenient.offer(2, 2), lenient.size] == [True, True, 2]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_of_a_shared_object_has_its_own_state(module, duplicate):
    own = module(FILTER).Filter(2)
    own.offer(3, 3)
    (other := duplicate(own)).offer(1, 1)
    assert [(f.size, f.counter.calls, f.entries[1, 0]) for f in (own, other)] == [(1, 1, 0), (2, 2, 1)]


def test_a_shared_object_holds_only_what_its_fields_declare(module):
    case = module(FILTER)
    own = case.Filter(2)
    own.offer(1, 1)
    for name, wrong in [
        ("size", 0.5),
        ("entries", np.zeros(2)),
        ("entries", read_only(np.zeros((2, 2)))),
        ("counter", None),
    ]:
        with pytest.raises(TypeError, match=f"Filter.{name}"):
            setattr(own, name, wrong)
    with pytest.raises(TypeError, match="entries is not set"):
        case.Filter.__new__(case.Filter).offer(1, 1)


def test_the_public_products_take_any_vector():
    matrix, out = StageMatrix(2, Sparsity.from_masks([[1, 1]], np.zeros((0, 1)))), np.ones((2, 2))
    matrix.stages[:] = 2, 3
    matrix.add_product(np.arange(10)[::2], out[:, 0])
    assert out.tolist() == [[7, 1], [27, 1]]


def test_an_array_that_is_not_contiguous_is_copied_there_and_back():
    table, unaligned = np.zeros((3, 2)), np.zeros(25, dtype=np.uint8)[1:].view(float)
    for target in (table[:, 1], unaligned):
        add_multiple(target, 2.0, np.broadcast_to(1.5, 3))
    assert table.tolist() == [[0, 3]] * 3 and unaligned.tolist() == [3] * 3
    with pytest.raises(TypeError, match="read-only"):
        add_multiple(read_only(np.zeros(6)[::2]), 1.0, np.ones(3))


CLOCK = """
    from time import perf_counter

    @kernel
    def now() -> float:
        return perf_counter()

    @kernel
    def wait() -> None:
        end = perf_counter() + 60.0
        while perf_counter() < end:
            pass
"""


def test_the_compiled_clock_is_perf_counter(module):
    now = module(CLOCK).now
    assert time.perf_counter() <= now() + 1e-9 and now() - 1e-9 <= time.perf_counter()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_another_thread_forks_compiles_and_hears_signals(module):
    case = module(CLOCK)
    case.now()

    def child():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        started = time.perf_counter()
        try:
            case.wait()
        except KeyboardInterrupt:
            return time.perf_counter() - started < 60.0

    def fork():
        if (process := os.fork()) == 0:
            try:
                jit.compile_kernels()
                os._exit(0 if child() else 1)
            finally:
                os._exit(2)
        return os.waitpid(process, 0)[1]

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(fork).result() == 0
