"""Pipeline files, and the commands solve, check and plugins."""

import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest

from docpcore import Result, load
from docpcore.plugin import Option, create, read_table, register

BOXED = '[problem]\nname = "dtoc5"\nboxed = true\n'
MODEL = """
import numpy as np
from docpcore import Problem

def make(target: float = 3.0, horizon: int = 2):
    print("making")
    return Problem(horizon=horizon, x0=[0], x_final=[target], nu=1, dynamics=lambda x, u: x + u,
                   stage_cost=lambda x, u: u @ u, u_bounds=(-2, 2), state_names=["=level"], control_names=["$x^$"])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "boxed.toml").write_text(BOXED)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "model.toml").write_text('[problem]\nmodel = "model.py:make"\n')
    return tmp_path


@pytest.fixture
def reservoir(root, folder):
    return shutil.copytree(root / "examples" / "reservoir", folder / "reservoir")


def test_json_is_all_that_is_printed_and_the_outputs_agree(docp, folder):
    status, out, _ = docp(
        "solve", "model.toml", "--json", "--out", "a/b", "--plot", "p.png", "--set", "solver.qp=franke"
    )
    summary = json.loads(out)
    assert (status, summary["status"], summary["cost"]) == (0, "converged", pytest.approx(4.5))
    assert Result.load("a/b/result.json").pipeline["qp"]["name"] == "franke"
    assert read_table("a/b/trajectory.csv").numbers("'=level") == pytest.approx([0, 1.5, 3])
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_override_removes_a_key(docp, folder):
    assert json.loads(docp("solve", "boxed.toml", "--json", "--set", "problem.boxed=")[1])["cost"] < 1.54


def test_a_problem_that_is_not_solved_exits_with_1_and_says_why(docp, folder):
    status, out, _ = docp("solve", "model.toml", "--set", "problem.target=5")
    assert status == 1
    assert "infeasible" in out and "x_final" in out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOXED + '[solver]\nnlp = "powel"', "Did you mean 'powell'?"),
        (BOXED + "[solver]\nmax_iteration = 3", "Did you mean 'max_iterations'?"),
        (BOXED + "[solvers]\n", "Did you mean 'solver'"),
        (BOXED + "horizont = 3", "Did you mean 'horizon'?"),
        (BOXED + 'horizon = "long"', "horizon must be int"),
        (BOXED + "horizon = 10000000000", "GB of memory"),
        (BOXED + "[solver]\nnlp = powell", "line 5"),
        (BOXED + "[guess]\nu = nan", "u_guess is NaN"),
        (BOXED + "[parameters]\nspeed = 1", "which the model does not read"),
        ("format_version = 2\n" + BOXED, "upgrade"),
        ('[problem]\nmodel = "model.py:made"', "Did you mean 'make'?"),
        ('[problem]\nmodel = "absent.py:make"', "absent.py: cannot be read"),
        ("", "[problem] is missing"),
    ],
)
def test_bad_input_is_one_message_and_status_2(docp, folder, text, words):
    (folder / "bad.toml").write_text(text)
    status, out, error = docp("solve", "bad.toml")
    assert (status, "status" in out, error.count("\n")) == (2, False, 1)
    assert words in error and "bad.toml" in error


@pytest.mark.parametrize("arguments", [("--out", "boxed.toml/out"), ("--plot", "boxed.toml/p.png"), ("--plot", "p.x")])
def test_an_unwritable_output_is_found_before_the_solve(docp, folder, arguments):
    status, out, error = docp("solve", "model.toml", *arguments)
    assert (status, out) == (2, "")
    assert arguments[1] in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_toml_as_windows_saves_it(folder, encoding):
    text = '# Größe\n[problem]\nname = "DTOC5"\n[solver]\nnlp = "Powell"\ntime_limit = 20\n'
    (folder / "p.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load("p.toml").solve().cost == pytest.approx(1.532586341)


def test_an_edited_model_file_gets_its_own_answer(folder):
    assert load("model.toml").solve().cost == pytest.approx(4.5)
    (folder / "model.py").write_text(MODEL.replace("x + u", "x+2*u"))
    assert load("model.toml").solve().cost == pytest.approx(4.5 / 4)


def test_series_come_from_a_spreadsheets_file_and_a_hole_is_located(docp, reservoir):
    path, table = reservoir / "reservoir.toml", reservoir / "months.csv"
    clean, lines = load(path).solve(), table.read_text().splitlines()
    assert clean.success
    table.write_text("Inflows\n\n" + "\n".join(lines).upper().replace(",", ";").replace(".", ","), "utf-16")
    assert load(path).solve().cost == clean.cost
    table.write_text("\n".join([*lines[:3], lines[3].rpartition(",")[0] + ",", *lines[4:]]))
    assert "months.csv, row 4, column" in docp("solve", path)[2]


@pytest.mark.parametrize("name", ["trajectory.csv", "plan.csv", "result.json"])
@pytest.mark.parametrize("pipeline", ["reservoir/reservoir.toml", "model.toml"])
def test_an_output_serves_as_a_guess(docp, reservoir, folder, pipeline, name):
    docp("solve", pipeline, "--out", "out")
    problem, result = load(pipeline, {"guess.file": str(folder / "out" / name)}).problem, Result.load("out/result.json")
    x, u = (np.transpose([result[key] for key in keys]) for keys in (result.state_names, result.control_names))
    np.testing.assert_array_equal(problem.x_guess, result.x if name == "result.json" else x)
    np.testing.assert_array_equal(problem.u_guess, result.u if name == "result.json" else u)


def test_a_misspelt_column_of_a_guess_is_not_passed_over(docp, reservoir):
    (reservoir / "guess.csv").write_text("volum,supply,spill\n" + "50,1,0\n" * 25)
    assert "has no column 'volume'" in docp("solve", reservoir / "reservoir.toml", "--set", "guess.file=guess.csv")[2]


def test_check_passes_two_back_ends_and_finds_the_slip_between_two_models(docp, folder):
    assert docp("check", "boxed.toml")[0] == 0
    slip = MODEL.replace("lambda x, u: x + u", "lambda x, u, p: x + u + np.where(p.k == 1, 0.1 * u**3, 0)")
    (folder / "slip.py").write_text(slip)
    (folder / "slip.toml").write_text('[problem]\nmodel = "slip.py:make"\n')
    status, out, _ = docp("check", "model.toml", "slip.toml")
    assert status == 1
    assert "differ. The worst entry is in the" in out and "$x^$ at stage 1" in out


def test_plugins_lists_kinds_and_options(docp):
    assert {"name", "available", "reason", "options"} <= json.loads(docp("plugins", "--json")[1])["qp"][0].keys()
    assert "max_correctors" in docp("plugins", "Gondzio")[1]


@pytest.mark.parametrize("driver", ["barrier", "powell", "ddp", "nlpsol"])
def test_control_c_saves_the_best_iterate_and_exits_with_130(folder, start, driver):
    horizon = 3000 if driver == "nlpsol" else 40_000  # so that the solve cannot end before the signal
    settings = f'horizon = {horizon}\n[solver]\nnlp = "{driver}"\nverbose = true\ntolerance = 1e-300\n'
    (folder / "long.toml").write_text('[problem]\nname = "cart_pole"\nform = "mpc"\n' + settings)
    with start("solve", "long.toml", "--out", "out", stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if line.split()[:1] == ["1"])
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert process.returncode == 130
    assert Result.load("out/result.json").status == "interrupted"


def test_processes_share_a_cold_cache(folder, monkeypatch):
    monkeypatch.setenv("DOCP_CACHE_DIR", str(folder / "cache"))
    command = [sys.executable, "-m", "docptools", "solve", "boxed.toml", "--json"]
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: subprocess.run(command, capture_output=True, text=True), range(2)))
    runs.append(subprocess.run(command, capture_output=True, text=True))
    assert [json.loads(run.stdout)["cost"] for run in runs] == pytest.approx([1.624270707] * 3, abs=1e-6)
    assert "Compiling" in runs[0].stderr + runs[1].stderr
    assert runs[2].stderr == ""


def test_each_model_gets_its_own_neighbours_even_inside_its_factory(folder):
    for target in (1, 2):
        (own := folder / str(target)).mkdir()
        (own / "constants.py").write_text(f"TARGET = {target}")
        (own / "model.py").write_text(MODEL.replace('print("making")', "from constants import TARGET as target"))
        shutil.copy("model.toml", own)
    assert [load(f"{target}/model.toml").problem.x_final for target in (1, 2)] == [[1], [2]]


def test_a_model_that_exits_is_not_solved(docp, folder):
    (folder / "model.py").write_text("raise SystemExit(0)")
    assert docp("solve", "model.toml")[0] == 2


def test_what_a_child_process_prints_stays_out_of_the_json(folder):
    (folder / "model.py").write_text(MODEL + "import os\nos.system('echo noise')")
    assert json.loads(subprocess.check_output([sys.executable, "-m", "docptools", "solve", "model.toml", "--json"]))


def test_a_gap_in_one_column_or_stages_out_of_order_are_refused(docp, reservoir):
    (reservoir / "t.csv").write_text("inflow\n1\n\n" + "2\n" * 23)
    assert "t.csv, row 3" in docp("solve", reservoir / "reservoir.toml", "--set", "series.inflow=t.csv")[2]
    (reservoir / "t.csv").write_text("stage,volume\n" + "".join(f"{k},50\n" for k in range(24, -1, -1)))
    assert "must rise" in docp("solve", reservoir / "reservoir.toml", "--set", "guess.file=t.csv")[2]


def test_a_plugins_path_option_is_relative_to_the_file(folder, request):
    seen = []

    def weighted(weights: Annotated[Path, Option(path=True)]):
        seen.append(weights)
        return create("hessian", "exact")

    request.addfinalizer(register("hessian", "weighted", weighted))
    (folder / "a").mkdir()
    (folder / "a" / "p.toml").write_text(BOXED + '[solver]\nhessian = { name = "weighted", weights = "w.txt" }')
    load("a/p.toml")
    assert set(seen) == {folder / "a" / "w.txt"}
