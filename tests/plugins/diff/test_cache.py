"""Compiled models on disk. Forgetting what is loaded stands for a new process."""

import contextlib
import logging
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from diff_support import assert_matches_plain_calls, make_program, rich_problem

from docpcore import Problem
from docpnative import cache, interrupts, machine


@pytest.fixture
def compilations(tmp_path, monkeypatch, caplog):
    """Runs a function as a new process would, and counts the models' loops that it compiles."""
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, "docp")

    def count(action):
        monkeypatch.setattr(machine, "_loaded", {})
        caplog.clear()
        action()
        return sum("the model's" in message for message in caplog.messages)

    return count


def scaled(gain):
    return Problem(horizon=2, x0=[1.0], nu=1, dynamics=lambda x, u: gain * x * u)


def check(problem):
    return lambda: assert_matches_plain_calls(make_program(problem))


def test_two_lambdas_get_their_own_answers(compilations):
    assert [compilations(check(scaled(gain))) for gain in (2.0, 2.5, 2.0, 2.5)] == [3, 3, 0, 0]


def test_new_data_and_horizons_never_recompile(compilations):
    def with_new_data():
        program = make_program(rich_problem(horizon=7, u_bounds=(-1, 1)))
        program.model.set_data(parameters={"dt": 0.0}, series={"price": np.arange(7.0)}, x0=[1.0, 2.0])
        assert_matches_plain_calls(program)

    assert compilations(check(rich_problem())) == 5  # two are for singular points
    assert compilations(with_new_data) == 0


def test_hessian_is_compiled_only_when_needed(compilations):
    assert compilations(lambda: make_program(scaled(3.0), second_order=False).new_hessian()) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:200] + b"?!" + b[202:]])
def test_damaged_file_is_rebuilt(compilations, tmp_path, damage):
    compilations(check(scaled(2.0)))
    for path in (tmp_path / "cache").glob("code-*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [compilations(check(scaled(2.0))) for _ in range(2)] == [3, 0]


def test_read_only_cache_is_read_and_not_needed(compilations, tmp_path):
    compilations(check(scaled(2.0)))
    (tmp_path / "cache").chmod(0o500)
    try:
        assert [compilations(check(scaled(gain))) for gain in (2.0, 4.0)] == [0, 3]
    finally:
        (tmp_path / "cache").chmod(0o700)


def test_cache_that_cannot_exist_costs_only_time(compilations, tmp_path):
    (tmp_path / "cache").write_text("a file, where a folder should be")
    assert [compilations(check(scaled(2.0))) for _ in range(2)] == [3, 3]


def test_warm_process_does_not_import_casadi(compilations):
    compilations(check(rich_problem()))
    script = "import sys, diff_support as d; d.make_program(d.rich_problem()); sys.exit('casadi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=os.path.dirname(__file__), check=False).returncode == 0


@pytest.mark.parametrize(
    ("before", "after", "expression"),
    [
        ("A, B = range(2)", "B, A = range(2)", "A"),
        ("TABLE = (0, 5)", "TABLE = (1, 5)", "TABLE[0]"),
        ("class data:\n    A = 0", "class data:\n    A = 1", "VALUE"),
    ],
)
def test_a_change_in_an_imported_constant_is_compiled(tmp_path, before, after, expression):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/loops.py").write_text(
        "from docpcore.native import kernel\nfrom .names import *\n"
        f"VALUE = data.A if 'data' in dir() else 0\n@kernel\ndef first() -> int:\n    return {expression}\n"
    )
    for expected, text in enumerate((before, after)):
        (tmp_path / "own/names.py").write_text(text)
        command = [sys.executable, "-B", "-c", "from own.loops import first; print(first())"]
        environment = os.environ | {"DOCP_CACHE_DIR": str(tmp_path / "cache")}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == expected


def test_the_cache_drops_what_was_used_least_recently_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("DOCP_CACHE_MB", "0.1")
    (tmp_path / "thesis.tex").write_bytes(bytes(200_000))
    keys = ["code-" + cache.digest(i) for i in range(30)]
    for age, key in enumerate(keys):
        cache.write(key, bytes(10_000))
        os.utime(tmp_path / key, (age, age))
        assert cache.read(keys[0])
        assert sum(path.stat().st_size for path in tmp_path.glob("code-*")) <= 100_000
    assert (cache.read(keys[1]), cache.read(keys[-1]), (tmp_path / "thesis.tex").exists()) == (
        None,
        bytes(10_000),
        True,
    )


def test_a_user_without_a_home_needs_no_cache(compilations, monkeypatch, tmp_path):
    for name in ("DOCP_CACHE_DIR", "HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    monkeypatch.chdir(tmp_path)
    assert ([compilations(check(scaled(2.0))) for _ in range(2)], os.listdir(tmp_path)) == ([3, 3], [])


@pytest.mark.parametrize("wait", [False, True])
def test_ctrl_c_survives_a_compiler_that_swallows_it(wait):
    usual, finished = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), interrupts.interruptible(wait=wait):
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
                finished.append(True)
            raise RuntimeError("no compiled object yet")
        assert (bool(finished), signal.getsignal(signal.SIGINT)) == (wait, signal.default_int_handler)
    finally:
        signal.signal(signal.SIGINT, usual)


def test_ctrl_c_within_llvm_leaves_a_working_kernel(tmp_path):
    script = """
import signal, numpy as np
from llvmlite.binding import TargetMachine
signal.signal(signal.SIGINT, signal.default_int_handler)
emit = TargetMachine.emit_object
def interrupted(*arguments):
    TargetMachine.emit_object = emit
    signal.raise_signal(2)
    return emit(*arguments)
TargetMachine.emit_object = interrupted
from docpcore.native import largest
try:
    largest(np.ones(2))
except KeyboardInterrupt:
    print(largest(np.array([1.0, -3.0])))
"""
    environment = os.environ | {"DOCP_CACHE_DIR": str(tmp_path)}
    assert float(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 3.0
