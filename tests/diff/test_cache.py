"""Compiled models on disk. Forgetting what is loaded stands for a new process."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest
from diff_support import assert_matches_plain_calls, make_program, rich_problem

from docp_plugins.native import machine
from docpcore import Problem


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

    assert compilations(check(rich_problem())) == 3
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
