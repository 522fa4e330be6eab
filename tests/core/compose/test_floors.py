"""Every dependency has a floor, and an optional library below its own is refused before it is imported."""

import sys
import tomllib

import pytest
from awkward import simple
from packaging.requirements import Requirement

from docpcore import DocpError, solve
from docpcore.plugin import missing_library


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a library of this version first on the path. Importing it fails."""

    def put(name, version, module=None):
        (info := tmp_path / f"{name.replace('-', '_')}-0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        (tmp_path / f"{module or name}.py").write_text("1 / 0")
        monkeypatch.delitem(sys.modules, module or name, raising=False)
        monkeypatch.syspath_prepend(tmp_path)

    return put


def test_every_dependency_has_a_floor(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    for group in project["dependencies"], *project["optional-dependencies"].values():
        for requirement in map(Requirement, group):
            assert ">=" in {limit.operator for limit in requirement.specifier}, requirement


@pytest.mark.parametrize(
    ("name", "module", "choices"),
    [
        ("osqp", "osqp", {"qp": "osqp"}),
        ("qpsolvers", "qpsolvers", {"qp": "qpsolvers"}),
        ("cvxopt", "cvxopt", {"matrix": "umfpack"}),
        ("python-mumps", "mumps", {"matrix": "mumps"}),
    ],
)
def test_a_library_below_its_floor_is_refused_with_the_remedy(install, name, module, choices):
    install(name, "0.0.1", module)
    with pytest.raises(DocpError, match=rf'0\.0\.1 is installed\. Upgrade it with: pip install "{name}>='):
        solve(simple(), nlp="powell", **choices)


@pytest.mark.parametrize(
    ("version", "passes"),
    [("0.4.5", False), ("0.4.6rc1", False), ("0.4.6", True), ("0.4.10", True), ("2.0.dev1", True), ("odd", True)],
)
def test_versions_are_compared_as_versions(install, version, passes):
    install("pypardiso", version)
    assert (missing_library("pypardiso", "pip install pypardiso") is None) == passes
