"""Every built-in plugin passes the conformance kit, and each wrong one fails it."""

import subprocess
import sys
from pathlib import Path

import pytest
from wrong_plugins import HONEST, WRONG

from docpcore import list_plugins, testing

TESTS = Path(__file__).resolve().parents[1]
KITS = {
    "nlp": testing.NLPDriverChecks,
    "qp": testing.QPSolverChecks,
    "matrix": testing.MatrixSolverChecks,
    "hessian": testing.HessianUpdateChecks,
    "diff": testing.DiffBackendChecks,
}
PLUGINS = list_plugins()


def checks(kind, plugin):
    kit = KITS[kind]()
    kit.plugin = plugin
    return [getattr(kit, name) for name in dir(kit) if name.startswith("test_")]


@pytest.mark.parametrize(
    ("kind", "listing"), [pytest.param(kind, p, id=f"{kind}-{p['name']}") for kind in KITS for p in PLUGINS[kind]]
)
def test_a_built_in_plugin_conforms(kind, listing):
    if not listing["available"]:
        pytest.skip(listing["reason"])
    assert checks(kind, listing["name"])
    for check in checks(kind, listing["name"]):
        check()


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in KITS for name in WRONG[kind]])
def test_a_wrong_plugin_fails_the_check_for_its_fault(kind, name):
    plugin, words = WRONG[kind][name]
    (check,) = (check for check in checks(kind, plugin) if words in check.__name__)
    with pytest.raises(AssertionError):
        check()


@pytest.mark.parametrize("kind", KITS)
def test_the_plugins_that_the_wrong_ones_spoil_conform(kind):
    for check in checks(kind, HONEST[kind]):
        check()


def test_the_kit_works_before_any_solver_is_set_up():
    script = """
from docpcore import testing
from wrong_plugins import HONEST

kits = {"matrix": "MatrixSolver", "qp": "QPSolver", "diff": "DiffBackend", "hessian": "HessianUpdate"}
for kind, kit in kits.items():
    suite = type("Suite", (getattr(testing, kit + "Checks"),), {"plugin": HONEST[kind]})()
    for name in dir(suite):
        if name.startswith("test_") and "leads" not in name:
            getattr(suite, name)()
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=TESTS, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_outside_plugins_written_for_the_release_work():
    script = TESTS.parent.parent / "shared" / "problems" / "outside_plugins.py"
    if not script.exists():
        pytest.skip("the reference data in ../shared are absent")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "5/5 outside plugins work" in done.stdout
