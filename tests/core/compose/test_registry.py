"""Plugins from outside: real distributions on the path of a fresh process, and registration from code."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from awkward import simple

from docpcore import ConfigurationError, PluginError, list_plugins, solve
from docpcore.plugin import add_hooks, create, hookimpl, missing_library, register, remove_hooks


def run(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))}
    return subprocess.run(
        [sys.executable, "-m", *map(str, arguments)], env=environment, cwd=folder, capture_output=True, text=True
    )


def distribution(folder, name, entry_points, source=""):
    (info := folder / f"{name}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(entry_points)
    (folder / f"{name}.py").write_text(source)


def test_the_example_package_installs_conforms_and_is_chosen_from_toml(root, tmp_path):
    package, site = shutil.copytree(root / "examples" / "outside_plugin", tmp_path / "package"), tmp_path / "site"
    site.mkdir()
    installation = run(site, "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, package)
    assert installation.returncode == 0, installation.stderr
    result = json.loads(run(site, "docptools", "solve", package / "dense.toml", "--json").stdout)
    assert result["pipeline"]["matrix"] == {"name": "dense", "refinements": 2}
    assert result["cost"] == pytest.approx(1.624270707, abs=1e-6)
    assert "5 passed" in run(site, "pytest", package / "test_dense.py").stdout
    assert len((package / "docp_dense.py").read_text().splitlines()) < 40


def test_broken_and_doubled_plugins_are_reported_and_harm_no_other(tmp_path):
    distribution(tmp_path, "faulty", "[docp.matrix]\nfaulty = faulty:F\n[docp.hooks]\nh = faulty\n", "1 / 0")
    distribution(tmp_path, "rival", "[docp.hessian]\nbfgs = rival:Bfgs\n")
    (tmp_path / "p.toml").write_text('[problem]\nname = "dtoc5"\n')
    listing = json.loads(run(tmp_path, "docptools", "plugins", "--json").stdout)
    matrix, hessian = ({plugin["name"]: plugin for plugin in listing[kind]} for kind in ("matrix", "hessian"))
    assert "from the package faulty is broken: ZeroDivisionError" in matrix["faulty"]["reason"]
    assert matrix["lqdocp"]["available"] and not hessian["bfgs"]["available"]
    assert run(tmp_path, "docptools", "solve", "p.toml").returncode == 0
    doubled = run(tmp_path, "docptools", "solve", "p.toml", "--set", "solver.hessian=bfgs")
    assert doubled.returncode == 2
    assert "registered by both docpcore and rival" in doubled.stderr


def test_a_missing_library_gives_one_message_in_the_list_and_on_choice(request):
    class Needy:
        unavailable = staticmethod(lambda: missing_library("not_installed_anywhere", "pip install it"))
        make_factorization = None

    request.addfinalizer(register("matrix", "needy", Needy))
    (listing,) = (plugin for plugin in list_plugins()["matrix"] if plugin["name"] == "needy")
    with pytest.raises(PluginError, match="pip install it") as caught:
        solve(simple(), matrix="needy")
    assert str(caught.value) == listing["reason"]


def test_code_may_not_take_a_name_that_is_in_use():
    with pytest.raises(PluginError, match="has the name of one from docpcore"):
        register("matrix", "LQDOCP", type(create("matrix", "superlu")))


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"nlp": "powel"}, "Did you mean 'powell'?"),
        ({"nlp": "mehrotra"}, "is a plugin of kind qp"),
        ({"qp": {"name": "gondzio", "max_corrector": 1}}, "Did you mean 'max_correctors'"),
        ({"qp": {"name": "gondzio", "max_correctors": -1}}, "must be int, >= 0"),
        ({"qp": {"max_correctors": 1}}, "needs the key 'name'"),
        ({"tolerence": 1e-6}, "Did you mean 'tolerance'?"),
        ({"matrix": object()}, "a MatrixSolver object"),
        ({"nlp": "barrier", "qp": "gondzio"}, "would be ignored"),
    ],
)
def test_a_bad_choice_is_refused_with_the_nearest_names(choices, words):
    with pytest.raises(ConfigurationError) as caught:
        solve(simple(), **choices)
    assert words in str(caught.value)


def test_observers_see_the_start_each_iterate_and_the_end(request):
    seen = []

    class Observer:
        @hookimpl
        def docp_start(self, pipeline):
            seen.append(pipeline["nlp"]["name"])

        @hookimpl
        def docp_iteration(self, iteration):
            seen.append(iteration)

        @hookimpl
        def docp_finish(self, result):
            seen.append(result)

    add_hooks(observer := Observer())
    request.addfinalizer(lambda: remove_hooks(observer))
    result = solve(simple(3, x_final=[1.0]))
    assert seen == ["barrier", *result.history, result]


def test_the_import_and_the_help_load_no_back_end():
    program = (
        "import contextlib, sys, docpcore, docptools.cli\n"
        "with contextlib.suppress(SystemExit): docptools.cli.main(['--help'])\n"
        "print({'casadi', 'llvmlite', 'scipy', 'matplotlib', 'docp_plugins', 'docpnative'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("set()\n")
