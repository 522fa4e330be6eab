"""Every example and every Python block of the README runs, and the generated reference is current."""

import re
import runpy

import numpy as np
import pytest
from scipy.optimize import minimize

from docpcore import load


@pytest.fixture
def example(root):
    return lambda name: runpy.run_path(root / "examples" / f"{name}.py")


def test_no_example_goes_untested(root):
    assert {f"test_{path.stem}" for path in (root / "examples").glob("*.py")} <= globals().keys()


def test_swing_up(example):
    names = example("swing_up")
    assert names["result"].success
    assert names["problem"].simulate(names["result"].u).x[-1] == pytest.approx([np.pi, 0], abs=1e-3)


def test_minimum_time(example, capsys):
    example("minimum_time")
    assert capsys.readouterr().out == "converged: T = 2.000000\n"


def test_mpc(example):
    run = example("mpc")["run"]
    assert set(run.statuses) == {"converged"}
    assert np.abs(np.diff(run.u, axis=0)).max() <= 0.5 + 1e-6
    assert 21.5 < run.x[-1, 0] <= 22


def test_stiff_reactor(example):
    names = example("stiff_reactor")
    assert names["result"].success
    assert np.abs(names["discretization_error"](names["problem"], names["result"])).max() < 1e-5


def test_black_box(example):
    names = example("black_box")
    problem, result = names["problem"], names["result"]
    polished = minimize(lambda u: problem.simulate(u).cost, result.u.ravel(), bounds=[(-0.75, 0.75)] * 20, tol=1e-5)
    assert (result.status, result.cost) == ("converged", pytest.approx(polished.fun, abs=1e-4))


def test_reservoir(root):
    path = root / "examples" / "reservoir" / "reservoir.toml"
    assert load(path).solve().cost == pytest.approx(load(path, {"solver.nlp": "nlpsol"}).solve().cost, abs=1e-6)


def test_the_readmes_example_is_short_and_converges(root):
    program = re.search(r"```python\n(.*?)```", (root / "README.md").read_text(), re.DOTALL)[1]
    exec(program, names := {})
    assert names["result"].success
    assert len(program.splitlines()) <= 20


def test_the_reference_is_current(root):
    text = runpy.run_path(root / "docs" / "make_reference.py")["reference"]()
    assert text == (root / "docs" / "reference.md").read_text(), "Run `make reference`."


def test_the_manuals_links_lead_somewhere(root):
    for page in [root / "README.md", *(root / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
