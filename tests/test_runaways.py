"""Convex problems in which a variable without a cost can run far away, or a ray or a conflict is hard to see."""

import importlib
from pathlib import Path

import pytest

PROBLEMS = Path(__file__).parents[2] / "shared" / "problems"


@pytest.fixture
def judge(monkeypatch):
    """Solves a seeded problem, and gives a verdict by HiGHS or Clarabel."""
    if not PROBLEMS.is_dir():
        pytest.skip("the reference data are not beside the checkout")
    monkeypatch.syspath_prepend(PROBLEMS)
    return lambda seed, nlp: importlib.import_module("convex").judge(seed, nlp=nlp, time_limit=None)[1]


@pytest.mark.parametrize("nlp", ["barrier", "powell"])
@pytest.mark.parametrize("seed", [5688, 7831, 8083, 9094])
def test_an_iterate_that_has_run_away_is_neither_a_solution_nor_a_ray(judge, seed, nlp):
    assert judge(seed, nlp) in ("right", "failed")


@pytest.mark.parametrize("nlp", ["barrier", "powell"])
@pytest.mark.parametrize("seed", [3648, 4632, 9104, 4773, 8094, 4359, 6740])
def test_rays_conflicts_and_flat_optima_get_their_verdict(judge, seed, nlp):
    assert judge(seed, nlp).startswith("right")
