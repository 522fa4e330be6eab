"""Linking, the cache's keys, and the processes that help to compile."""

import os
import subprocess
import sys
import threading

import psutil
import pytest

from docpcore import ConfigurationError
from docpnative import helpers, host, jit

LIBRARY = """\
from typing import Protocol
from docpcore.native import Shared, inline, kernel
OFFSET = {offset}
@inline
def pasted(n): return n + {pasted}
@kernel
def linked(n: int) -> int: return n + {linked}
class Base(Shared):
    def inherited(self, n): return n + {inherited}
class Rule(Protocol):
    def {other}(self) -> int: ...
    def middle(self) -> int: ...
"""
USER = """\
import constants, library
from docpcore.native import Shared, kernel
from library import Base, Rule, linked, pasted
class Worker:
    def middle(self): return 7
class Own(Base):
    rule: Rule
    @kernel
    def total(self) -> int: return self.inherited(self.rule.middle())
@kernel
def others(): return pasted(0), linked(0), library.OFFSET, constants.VALUE
own = Own()
own.rule = Worker()
print(own.total(), *others())
"""


def test_cached_code_follows_a_change_in_another_package(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    environment = os.environ | {"DOCP_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    for n, value, other in [(1, 1, "after"), (1, 2, "after"), (3, 2, "zenith")]:
        (tmp_path / "library.py").write_text(LIBRARY.format(offset=n, pasted=n, linked=n, inherited=n, other=other))
        (tmp_path / "constants.py").write_text(f"VALUE = {value}")
        output = subprocess.check_output([sys.executable, tmp_path / "user.py"], env=environment, text=True)
        assert output.split() == [str(number) for number in (7 + n, n, n, n, value)]


def test_classes_that_one_function_makes_have_their_own_code(module):
    make = module("""
        def make(number):
            class Local(Shared):
                NUMBER = number

                @kernel
                def get(self) -> int:
                    return self.NUMBER
            return Local()
    """).make
    assert [make(1).get(), make(2).get()] == [1, 2]


CHAIN = "@kernel\ndef f0(x: float) -> float:\n    return x\n" + "".join(
    f"@kernel\ndef f{i}(x: float) -> float:\n    return f{i - 1}(x) + {i}\n" for i in range(1, 6)
)


@pytest.fixture
def eager(monkeypatch):
    """A helper is started for any job."""
    monkeypatch.setenv("DOCP_COMPILE_HELPERS", "1")
    monkeypatch.setattr(helpers, "_WORTH_A_HELPER", 0)
    children, threads = set(psutil.Process().children()), set(threading.enumerate())
    yield
    assert set(psutil.Process().children()) <= children and set(threading.enumerate()) <= threads


def test_a_helper_gives_the_same_code_as_this_process(eager):
    text = "define i64 @one() {\nret i64 1\n}"
    with helpers.at_hand():
        jobs = [helpers.Job(text, effort) for effort in host.Effort]
        for _ in range(6000):
            if all(job.code for job in jobs):
                break
            threading.Event().wait(0.01)
    assert [job.code for job in jobs] == [host.optimised_code(text, effort=effort) for effort in host.Effort]


@pytest.mark.parametrize(
    "program",
    [
        helpers._PROGRAM,
        "raise SystemExit",
        "print('another program ' * 999)",
        "import time; time.sleep(999)",
        helpers._PROGRAM.replace("import serve; serve()", "import identity; print(identity().decode(), end='')"),
    ],
    ids=["sound", "ends", "foreign", "silent", "dies at work"],
)
def test_kernels_are_linked_whatever_a_helper_does(module, monkeypatch, eager, program):
    monkeypatch.setattr(helpers, "_PROGRAM", program)
    case = module(CHAIN)
    with helpers.at_hand():
        jit.compile_kernels()
    assert case.f5(0.5) == 15.5


def test_kernels_are_compiled_where_no_process_can_start(module, monkeypatch, eager, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with helpers.at_hand():
        assert module(CHAIN).f5(0.5) == 15.5


def test_a_wrong_number_of_helpers_is_refused(monkeypatch):
    monkeypatch.setenv("DOCP_COMPILE_HELPERS", "many")
    with pytest.raises(ConfigurationError, match="DOCP_COMPILE_HELPERS"), helpers.at_hand():
        pass
