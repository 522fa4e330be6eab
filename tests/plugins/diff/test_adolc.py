import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from diff_support import assert_matches_plain_calls, hessian, jacobian, make_program, random_iterate, rich_problem
from user_functions import WORKING, problem_for

from docp_plugins.diff.adolc import Adolc
from docpcore import Problem

needs_adolc = pytest.mark.skipif(Adolc.unavailable() is not None, reason=f"adolc: {Adolc.unavailable()}")


@needs_adolc
@pytest.mark.parametrize("name", WORKING)
def test_function_matches_plain_calls(name):
    assert_matches_plain_calls(make_program(problem_for(name), Adolc()))


@needs_adolc
def test_agrees_with_casadi_in_threads_and_on_new_data(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def derivatives(backend, seed):
        program = make_program(rich_problem(horizon=9), backend)
        program.model.set_data(parameters={"dt": 0.1 * seed})
        point, duals = random_iterate(program, seed)
        assert program.differentiate(point)
        return np.vstack([jacobian(point), hessian(program, point, duals, 0.3)])

    with ThreadPoolExecutor(4) as pool:
        for seed, result in enumerate(pool.map(derivatives, [Adolc()] * 8, range(8))):
            np.testing.assert_allclose(result, derivatives(None, seed), rtol=1e-11, atol=1e-12)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@needs_adolc
def test_long_tape_stays_in_memory(tmp_path, monkeypatch):
    def dynamics(x, u):
        for _ in range(2000):
            x = x + 1e-3 * np.sin(x * u)
        return x

    monkeypatch.chdir(tmp_path)
    assert_matches_plain_calls(make_program(Problem(horizon=1, x0=[0.5], nu=1, dynamics=dynamics), Adolc()))
    assert not list(tmp_path.iterdir())


@needs_adolc
def test_built_shim_is_reused(tmp_path, monkeypatch):
    script = "import logging, docp_plugins.diff.adolc_library as library\n"
    script += "logging.basicConfig(level='INFO'); library.sweep_function()"
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path))
    logs = [subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr for _ in range(2)]
    assert b"Compiling" in logs[0]
    assert logs[1] == b""


@pytest.mark.parametrize("variable", ["ADOLC_PREFIX", "CXX"])
def test_missing_tool_names_the_command(variable, tmp_path, monkeypatch):
    monkeypatch.setenv(variable, str(tmp_path / "absent"))
    assert "apt-get install libadolc-dev g++" in Adolc.unavailable()
