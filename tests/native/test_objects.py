"""Seeded programs on shared objects give, compiled, what they give as Python."""

import random

import numpy as np
import pytest

from docpcore import Status
from docpcore.data.native import marks
from docpcore.data.native.kinds import SubsetError
from docpcore.data.native.marks import Kernel
from docpnative.jit import Caller

OBJECTS = """
class Verdict(NamedTuple):
    status: Status | None
    amount: float

class Worker(Protocol):
    def act(self, v: Array, n: int, *, note: str) -> Verdict: ...

class InPython:
    def act(self, v, n, *, note):
        if n == 7:
            raise KeyError("seven")
        v[n % v.size] += 0.5
        return Verdict(Status.STALLED if note == "one" else None, v[0] % 4)

class Compiled(Shared):
    calls: int

    @kernel
    def act(self, v: Array, n: int, *, note: str) -> Verdict:
        self.calls += 1
        v[0] = (v[0] + n) % 8
        return Verdict(Status.CONVERGED if n > 2 and note else None, 0.25 * (self.calls % 5))

class Part(Shared):
    total: float

@kernel
def linked(v: Array, status: Status | None) -> Status | None:
    if v[1] == 3.5:
        raise ValueError("three and a half")
    return status or Status.UNBOUNDED if v[0] > 1 else None

class Whole(Shared):
    first: Worker
    second: Worker | None
    part: Part | None
    limit: Final[int]
    v: Array
    m: Array2
    status: Status | None
    note: str
    last: Verdict
    flag: bool

    def __init__(self, first, second, part, limit):
        self.first, self.second, self.part, self.limit = first, second, part, limit
        self.v, self.m, self.log = np.arange(6) / 2, np.arange(12.0).reshape(2, 6), []

    @in_python
    def tell(self, status: Status | None, row: Array) -> str:
        self.log.append((status, self.note, row.tolist()))
        self.flag = not self.flag
        return "one" if status else f"told {len(self.log)}"

    @{mark}
    def run(self, n: int) -> Verdict:
        second, part, status = self.second, self.part, self.status
        for i in range(self.limit):
{body}
        return Verdict(status, self.v[n % 6])
"""
STATEMENTS = [
    "self.last = self.first.act(self.v, n + i, note=self.note)",
    "status = second.act(self.m[i % 2], n, note='one').status if second is not None else status",
    "self.status, status = status or self.last.status, self.status",
    "status = linked(self.v, status)",
    "self.note = self.tell(status, self.m[i % 2, 1:])",
    "self.note = '' if self.flag else 'two'",
    "self.flag = status in (Status.STALLED, None)",
    "self.v[1:] = self.v[:-1]",
    "self.v[: i % 4] = self.m[1, 6 - i % 4 :]",
    "self.m[i % 2] = self.v",
    "self.m[n % 2, i:].fill(self.last.amount)",
    "self.v[n % 6 :] = 0.0",
    "if part is not None: part.total += self.v[1]",
]
CONDITIONS = [
    "status is None",
    "status is not Status.STALLED",
    "self.note == 'one'",
    "self.note",
    "self.flag",
    "not part",
]


def body(seed):
    rng, lines = random.Random(seed), []
    for statement in rng.sample(STATEMENTS, len(STATEMENTS)):
        lines += rng.choice([[statement], [f"if {rng.choice(CONDITIONS)}:", f"    {statement}"]])
    return "\n".join(" " * 12 + line for line in lines)


def outcomes(case):
    for n in range(9):
        first, second = (case.InPython(), case.Compiled())[:: 1 if n % 2 else -1]
        whole = case.Whole(first, second if n % 3 else None, case.Part() if n % 4 else None, 1 + n)
        try:
            answer = whole.run(n)
        except (KeyError, ValueError) as error:
            answer = type(error)
        fields = whole.status, whole.note, whole.last, whole.flag, whole.part and whole.part.total
        yield answer, fields, whole.v.tolist(), whole.m.tolist(), whole.log


@pytest.mark.parametrize("seed", range(9))
def test_random_programs_on_objects(module, monkeypatch, seed):
    monkeypatch.setattr(marks, "CHECK_BOUNDS", seed % 2 == 1)
    mark = ("kernel", "scalar_kernel", "rare_kernel")[seed % 3]
    case = module(OBJECTS.replace("{mark}", mark).replace("{body}", body(seed)))
    compiled = list(outcomes(case))
    for kernel in (case.Whole.run, case.Compiled.act, case.linked):
        assert isinstance(kernel, Kernel)
        kernel.aim(Caller(kernel).interpret)
    assert compiled == list(outcomes(case))
    assert any(isinstance(answer, case.Verdict) for answer, *_ in compiled)


def test_a_slot_may_change_between_python_and_compiled_workers(module):
    case = module(OBJECTS.replace("{mark}", "kernel").replace("{body}", " " * 12 + STATEMENTS[0]))
    whole = case.Whole(case.InPython(), None, None, 1)
    whole.note = "one"
    for worker, status in [(case.Compiled(), Status.CONVERGED), (case.InPython(), Status.STALLED)] * 2:
        whole.first = worker
        whole.run(3)
        assert whole.last.status is status


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("self.limit = 2", "is Final"),
        ("self.part = None", "cannot assign"),
        ("self.note = Status.STALLED", "cannot be both"),
        ("self.first.other()", "has no `other`"),
        ("self.log.clear()", "has no `log`"),
    ],
)
def test_what_only_python_may_do_is_refused(module, statement, reason):
    case = module(OBJECTS.replace("{mark}", "kernel").replace("{body}", " " * 12 + statement))
    with pytest.raises(SubsetError, match=reason):
        case.Whole(case.InPython(), None, None, 1).run(0)


def test_a_compiled_worker_needs_its_protocols_annotations(module):
    text = OBJECTS.replace("{mark}", "kernel").replace("{body}", " " * 12 + "pass")
    case = module(text.replace("n: int, *, note: str) -> Verdict:\n", "n: float, *, note: str) -> Verdict:\n"))
    with pytest.raises(SubsetError, match=r"annotations of Worker\.act"):
        case.Whole(case.Compiled(), None, None, 1)


def test_checked_code_finds_none_and_a_copy_of_another_shape(module, monkeypatch):
    monkeypatch.setattr(marks, "CHECK_BOUNDS", True)
    lines = " " * 12 + "self.v[n:] = self.m[0]\n" + " " * 12 + "part.total = 1.0"
    case = module(OBJECTS.replace("{mark}", "kernel").replace("{body}", lines))
    whole = case.Whole(case.InPython(), None, None, 1)
    for n, error in [(1, IndexError), (0, AttributeError)]:
        with pytest.raises(error):
            whole.run(n)
    np.testing.assert_array_equal(whole.v, whole.m[0])
