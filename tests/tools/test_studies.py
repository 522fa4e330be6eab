"""docp bench: its rows, its failures, and resuming."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future

import pytest

from docpcore import DocpError
from docptools import run_study
from docptools.study.definition import read_study

MODEL = """
import ctypes, os, signal, time
from pathlib import Path
from docpcore import Problem

def make(fault: str = "", horizon: int = 2):
    def cost(x, u):
        if u[0] > 0.5:
            if fault == "crash":
                ctypes.string_at(0)
            while fault == "hang" or (fault == "wait" and not Path(__file__).with_name("go").exists()):
                time.sleep(0.05)
            if not Path(__file__).with_name("go").exists():
                if fault.startswith("SIG"):
                    signal.raise_signal(getattr(signal, fault))
                if fault == "import":
                    import a_module_that_is_not_installed
            if fault == "raise":
                raise LookupError("=<b>off the table</b>")
        return (u[0] - 1) ** 2
    return Problem(horizon=horizon, x0=[0], nu=1, dynamics=lambda x, u: x + u, stage_cost=cost)
"""


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "model.py").write_text(MODEL)
        (tmp_path / "study.toml").write_text(text)
        return "bench", tmp_path / "study.toml", "--out", tmp_path / "out"

    return write


def rows(folder):
    with (folder / "out" / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_grid_is_run_and_judged_by_its_references(docp, study, tmp_path):
    arguments = study("""
        [study]
        title = "<script>x</script>"
        repeats = 2
        [[problems]]
        name = "dtoc5"
        boxed = true
        reference = 1.624270707
        [[problems]]
        name = "dtoc5"
        label = "wrong reference"
        reference = 1.0
        [[pipelines]]
        grid = { qp = ["mehrotra", "gondzio"] }
        [[pipelines]]
        label = "=$a^$<i>"
        nlp = "cg"
    """)
    assert docp(*arguments)[0] == 0
    assert [(row["pipeline"], row["status"], row["solved"]) for row in rows(tmp_path)] == [
        ("mehrotra", "converged", "true"),
        ("gondzio", "converged", "true"),
        ("'=$a^$<i>", "refused", "false"),
        *((name, "converged", "false") for name in ("mehrotra", "gondzio", "'=$a^$<i>")),
    ]
    report = (tmp_path / "out" / "report.html").read_text()
    assert "<script>" not in report and "<i>" not in report and "=$a^$&lt;i&gt;" in report
    assert "numpy" in json.loads((tmp_path / "out" / "study.json").read_text())["sittings"][0]["versions"]
    assert docp(*arguments)[0] == 0
    assert len(rows(tmp_path)) == 6


def test_a_crash_a_hang_and_an_exception_are_one_row_each(docp, study, tmp_path):
    arguments = study("""
        pipelines = [{ diff = "fd" }]
        problems = [{ model = "model.py:make", grid = { fault = ["", "crash", "hang", "raise", "none"] } }]
        [study]
        time_limit = 1
    """)
    assert docp(*arguments)[0] == 0
    assert [row["status"] for row in rows(tmp_path)] == ["converged", "crashed", "hung", "error", "converged"]


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_same_command_resumes_with_no_row_lost_or_doubled(docp, start, study, tmp_path, ending, status):
    arguments = study("""
        pipelines = [{ diff = "fd" }]
        problems = [{ model = "model.py:make", grid = { fault = ["", "wait"], horizon = [1, 2] } }]
    """)
    results = tmp_path / "out" / "results.csv"
    with start(*arguments) as process:
        while process.poll() is None and not (results.exists() and len(rows(tmp_path)) == 2):
            time.sleep(0.05)
        assert "another study is running" in docp(*arguments)[2]
        process.send_signal(ending)
    assert process.returncode == status
    before = rows(tmp_path)
    with results.open("a") as file:
        file.write("half a row,")
    (tmp_path / "go").touch()
    assert docp(*arguments)[0] == 0
    assert rows(tmp_path)[:2] == before
    assert [row["solved"] for row in rows(tmp_path)] == ["true"] * 4


def test_a_failure_of_the_workers_themselves_leaves_no_row(study, tmp_path):
    class Lost(Executor):
        def submit(self, *_, **__):
            (future := Future()).set_exception(ConnectionError("gone"))
            return future

    study('problems = ["dtoc5"]\npipelines = ["barrier"]')
    with pytest.raises(DocpError, match="resumes the study"):
        run_study(tmp_path / "study.toml", tmp_path / "out", executor=Lost())
    assert rows(tmp_path) == []


def test_a_changed_model_is_not_mixed_with_old_rows(docp, study, tmp_path):
    arguments = study('pipelines = [{ diff = "fd" }]\nproblems = [{ model = "model.py:make" }]')
    docp(*arguments)
    before = rows(tmp_path)
    (tmp_path / "model.py").write_text(MODEL.replace("- 1", "- 2"))
    status, _, error = docp(*arguments)
    assert (status, rows(tmp_path)) == (2, before)
    assert "before a change" in error


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('problems = ["dtoc5"]\npipelines = ["barier"]', "Did you mean 'barrier'"),
        ('problems = ["dtoc5", "dtoc5"]\npipelines = ["barrier"]', "2 problems have the label"),
        ('problems = ["dtoc5"]', "A study needs pipelines"),
        ('problems = ["dtoc5"]\npipelines = ["barrier"]\n[study]\nrepeat = 2', "Did you mean 'repeats'"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(docp, study, tmp_path, text, words):
    status, _, error = docp(*study(text))
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert words in error


@pytest.mark.parametrize("name", ["matrix_solvers", "hessian_updates", "qp_solvers", "drivers"])
def test_the_papers_studies_have_its_244_runs(root, name):
    for module in ("optiprofiler", "cyipopt", "qdldl", "mumps", "pypardiso", "cvxopt", "osqp", "qpsolvers"):
        pytest.importorskip(module)
    assert len(read_study(root / "studies" / f"{name}.toml").cases) == 244


def test_odd_labels_and_dotted_grids_are_read_back_and_a_damaged_row_is_named(docp, study, tmp_path):
    arguments = study("""
        problems = [{ name = "dtoc3", label = "```" }, { name = "dtoc5", label = "mean" }]
        pipelines = [{ qp = "gondzio", grid = { qp.max_correctors = [1] } }]
    """)
    status, out, _ = docp(*arguments)
    assert status == 0
    assert "max_correctors=1" in out and "2 (100.0%)" in out
    with (tmp_path / "out" / "results.csv").open("a") as file:
        file.write("a,short,row\n")
    assert "row 4: is damaged" in docp(*arguments)[2]


def test_a_reference_table_must_say_which_problem_it_is_for(docp, study, tmp_path):
    (tmp_path / "costs.csv").write_text("N,cost\n99,1.5\n")
    arguments = study('pipelines = ["barrier"]\nproblems = [{ name = "dtoc3", reference = "costs.csv" }]')
    assert "no column to match" in docp(*arguments)[2]


@pytest.mark.parametrize("current", [".", "models"])
def test_a_users_files_hide_no_library_and_each_model_has_its_own_neighbours(docp, tmp_path, monkeypatch, current):
    for folder, target in (("models", 2), ("others", 3)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "late_neighbour.py").write_text(f"TARGET = {target}")
        (tmp_path / folder / "m.py").write_text(
            "from docpcore import Problem\n"
            "def cost(x, u):\n    import late_neighbour\n    return (u[0] - 1) ** 2 + late_neighbour.TARGET\n"
            "make = Problem(horizon=1, x0=[0], nu=1, dynamics=lambda x, u: x + u, stage_cost=cost)"
        )
    for name in ("secrets", "queue", "numba"):
        (tmp_path / current / f"{name}.py").write_text("raise RuntimeError('a file of the user')")
    (tmp_path / "s.toml").write_text(
        'pipelines = ["barrier"]\nproblems = [{ model = "models/m.py:make" }, { model = "others/m.py:make" }]'
    )
    monkeypatch.setattr(sys, "path", [os.path.abspath(entry) for entry in sys.path])
    monkeypatch.chdir(tmp_path / current)
    assert docp("bench", tmp_path / "s.toml", "--out", tmp_path / "out")[0] == 0
    assert [float(row["cost"]) for row in rows(tmp_path)] == pytest.approx([2, 3])


def test_resuming_repeats_the_runs_that_their_workers_failed_and_no_others(docp, study, tmp_path):
    arguments = study("""
        pipelines = [{ diff = "fd" }]
        problems = [{ model = "model.py:make", grid = { fault = ["SIGTERM", "SIGKILL", "import", "crash", "raise"] } }]
    """)
    assert "lacked something: 3" in docp(*arguments)[2]
    before = rows(tmp_path)
    assert [row["status"] for row in before] == ["crashed", "crashed", "error", "crashed", "error"]
    (tmp_path / "go").touch()
    assert docp(*arguments)[0] == 0
    assert rows(tmp_path)[:2] == before[3:]
    assert [(row["problem"], row["solved"]) for row in rows(tmp_path)[2:]] == [
        (row["problem"], "true") for row in before[:3]
    ]


@pytest.mark.parametrize(
    ("module", "words"), [("docptools", "exit status 1"), ("numpy", "ImportError: a broken installation")]
)
def test_a_worker_that_cannot_start_stops_the_study_and_leaves_no_row(docp, study, tmp_path, module, words):
    arguments = study('pipelines = [{ diff = "fd" }]\nproblems = [{ model = "model.py:make" }]')
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / f"{module}.py").write_text("raise ImportError('a broken installation')")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path / "broken")
        status, _, error = docp(*arguments)
    assert (status, rows(tmp_path)) == (2, [])
    assert "could not start" in error and words in error
    assert docp(*arguments)[0] == 0
    assert [row["solved"] for row in rows(tmp_path)] == ["true"]


def test_python_dash_m_runs_a_study_beside_a_secrets_file(study, tmp_path):
    arguments = study('pipelines = [{ diff = "fd" }]\nproblems = [{ model = "model.py:make" }]')
    (tmp_path / "secrets.py").write_text("KEY = 1")
    subprocess.run([sys.executable, "-m", "docptools", *arguments], cwd=tmp_path, check=True)
    assert [row["solved"] for row in rows(tmp_path)] == ["true"]
