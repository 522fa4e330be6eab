"""The guide's native plugin keeps its protocol, and is never called back."""

import cProfile
import pstats
import re

import numpy as np
import pytest

from docpcore import Problem, Solver
from docpcore.testing import HessianUpdateChecks

PENDULUM = Problem(
    horizon=12,
    x0=[1.0, 0.0],
    nu=1,
    u_bounds=(-1, 1),
    dynamics=lambda x, u: x + 0.25 * np.array([x[1], u[0] - np.sin(x[0])]),
    stage_cost=lambda x, u: x @ x + x[0] * u[0] + u[0] ** 2,
)


@pytest.fixture
def guide(root, module, monkeypatch):
    text = (root / "docs" / "writing-plugins.md").read_text(encoding="utf-8")
    source = re.search(r"## A native plugin.*?```python\n(.*?)```", text, re.DOTALL)[1]
    monkeypatch.undo()  # the solver's own kernels come from the usual cache
    return lambda *change: module(source.replace(*change) if change else source)


@pytest.mark.parametrize("is_native", [True, False])
def test_only_a_plain_worker_is_called_back(guide, is_native):
    case = guide() if is_native else guide("    @kernel\n", "")
    solver = Solver(PENDULUM, nlp="powell", hessian=case.Dominant())
    solver.solve()
    with cProfile.Profile() as profile:
        result = solver.solve()
    assert result.success and result.cost == pytest.approx(Solver(PENDULUM).solve().cost, rel=1e-7)
    ran = {name for _, _, name in pstats.Stats(profile).stats}
    assert ran.isdisjoint({"update", "answer"}) == is_native


def test_it_passes_the_kit(guide):
    checks = HessianUpdateChecks()
    checks.plugin = guide().Dominant()
    names = [name for name in dir(checks) if name.startswith("test_")]
    assert names
    for name in names:
        getattr(checks, name)()
