"""The release's pipeline file, results and half-finished study open whole."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from docpcore import Result, load, solve
from docptools import run_study, with_rate

FILES = Path(__file__).parent / "files"


def assert_holds(value, written, place="result"):
    """Everything that was written is in `value`, to the last digit."""
    if isinstance(written, dict):
        for key, entry in written.items():
            assert_holds(value[key] if isinstance(value, dict) else getattr(value, key), entry, f"{place}.{key}")
    elif isinstance(written, list):
        for i, (own, entry) in enumerate(zip(value, written, strict=True)):
            assert_holds(own, entry, f"{place}[{i}]")
    else:
        assert value == written or str(value) == written, place  # JSON has "nan" and "inf" as text


def test_the_pipeline_file_gives_the_same_problem_solver_and_solution():
    solver, released = load(FILES / "pipeline.toml"), Result.load(FILES / "result.json")
    problem, result = solver.problem, solver.solve()
    assert_holds(problem.series, {"inflow": [1.25, 0.5, 1, 1.5], "demand": [1, 2, 1.5, 0.5]})
    assert_holds(problem.x_guess, [[2], [2.25], [1.75], [1.75], [2.25]])
    assert_holds(problem.u_guess, [[0.75]] * 4)
    parts = {"nlp": "powell", "qp": "gondzio", "matrix": "lqdocp", "hessian": "exact", "diff": "casadi"}
    assert_holds(result.pipeline, {kind: {"name": name} for kind, name in parts.items()})
    assert_holds(result.pipeline, {"qp": {"max_correctors": 2}, "tolerance": 1e-9, "max_iterations": 50})
    assert result.success and result.cost == pytest.approx(released.cost, rel=1e-8)
    np.testing.assert_allclose(result.u, released.u, atol=1e-6)


@pytest.mark.parametrize("name", ["result.json", "result_with_rate.json", "result_format_1.json"])
def test_a_result_opens_whole_and_survives_saving_again(name, tmp_path):
    written = json.loads((FILES / name).read_text())
    del written["format"], written["format_version"]
    assert_holds(result := Result.load(FILES / name), written)
    result.save(tmp_path / name)
    assert_holds(Result.load(tmp_path / name), written)


@pytest.mark.parametrize("name", ["result.json", "result_with_rate.json"])
def test_a_result_serves_as_a_guess(name):
    problem, released = load(FILES / "pipeline.toml").problem, Result.load(FILES / name)
    if released.auxiliary:
        problem = with_rate(problem, lower=-0.2, upper=0.2)
    result = solve(problem, guess=released, nlp="powell", tolerance=1e-6)
    assert result.success and result.iterations <= 1
    assert [result.history[0].cost, result.cost] == pytest.approx([released.cost] * 2)


def test_a_pipeline_file_takes_a_result_as_its_guess():
    problem = load(FILES / "pipeline.toml", {"guess": {"file": "result.json"}}).problem
    np.testing.assert_equal(problem.u_guess, Result.load(FILES / "result.json").u)


def test_the_study_resumes_and_repeats_only_the_run_whose_worker_was_terminated(tmp_path):
    out = shutil.copytree(FILES / "half_finished", tmp_path / "out")

    def rows():
        return list(csv.DictReader((out / "results.csv").read_text().splitlines()))

    (terminated, *finished), counts = rows(), []
    assert terminated["status"] == "crashed"
    run_study(FILES / "study.toml", out, progress=lambda done, total: counts.append(done))
    assert counts == [3, 4, 5, 6, 7, 8]
    assert_holds(rows()[:3], finished)
    assert len({(row["problem"], row["pipeline"]) for row in rows()}) == 8
    assert [row["solved"] for row in rows()] == ["true"] * 8
    before, after = (json.loads((folder / "study.json").read_text()) for folder in (FILES / "half_finished", out))
    assert after["sittings"][:-1] == before["sittings"]
    assert "8 of 8 runs solved" in (out / "report.html").read_text()
