"""What a new user meets: the starters, a problem by its name, progress, types and the first slips."""

import ast
import inspect
import io
import json
import math
import runpy
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import docptools
from docpcore import FileError, InputWarning, Problem, ProblemError, Result, Solver, load, read_frame
from docpcore.compose.pipeline import Settings
from docpcore.compose.registry import PROTOCOLS
from docpcore.plugin import Model
from docpcore.report import progress
from docpcore.tool import DataKeywords, ProblemKeywords, SolverKeywords


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_reservoir_starter_runs_as_it_says_and_its_plan_keeps_the_balance(docp, monkeypatch):
    status, out, _ = docp("new", "reservoir", "lake")
    assert status == 0 and "is there already" in docp("new", "reservoir", "lake")[2]
    monkeypatch.chdir("lake")
    assert docp(*out.splitlines()[-1].split()[1:])[0] == 0
    plan, survey = read_frame("plan.xlsx", gaps=True), read_frame("data.xlsx", sheet="survey")
    assert (str(plan.index[0].date()), len(plan), Path("plan.png").exists()) == ("2018-01-01", 37, True)
    lost = 1e-3 * plan.evaporation * np.interp(plan.volume, survey.volume, survey.area)
    following = plan.volume + plan.inflow - plan.supply - plan.turbine - plan.spill - lost
    assert following.to_numpy()[:-1] == pytest.approx(plan.volume.to_numpy()[1:], abs=1e-4)
    assert load(".", {"guess.file": "plan.xlsx"}).problem.x_guess[:, 0].tolist() == plan.volume.tolist()


def test_the_mpc_starter_follows_its_target(docp):
    docp("new", "mpc", "car")
    assert runpy.run_path("car/mpc.py", run_name="__main__")["run"].x[-1] == pytest.approx([15], abs=0.2)
    assert docp("solve", "car")[0] == 0


def test_a_problem_is_solved_by_its_name_unless_a_file_has_it(docp):
    status, out, _ = docp("solve", "dtoc5", "--json", "--set", "problem.boxed=true", "--out", "dtoc5")
    assert (status, json.loads(out)["cost"]) == (0, pytest.approx(1.624270707))
    assert Path("dtoc5/trajectory.csv").read_text().startswith("stage,x,u\n")
    assert Result.load("dtoc5/result.json").success and docp("solve", "dtoc5")[0] == 0
    Path("dtoc3").write_text("")
    assert "[problem] is missing" in docp("solve", "dtoc3")[2]
    assert "Did you mean 'zambezi'" in docp("solve", "zambesi")[2]


class Terminal(io.StringIO):
    shown = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "Thinking" in text:
            self.shown.set()
        return super().write(text)


def test_progress_shows_on_a_terminal_alone(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.working("Thinking"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.working("Starting") as reword, progress.working("Inner"):
        reword("Thinking")
        print("answer")
        assert Terminal.shown.wait(60)
    assert "Inner" not in sys.stderr.getvalue() and capsys.readouterr().out == "answer\n"


def test_editors_see_every_tool_and_every_keyword():
    tree = ast.parse(Path(docptools.__file__).read_text())
    typed = {alias.name: node.module for node in ast.walk(tree) if getattr(node, "level", 0) for alias in node.names}
    assert typed == docptools._HOMES

    def keywords(function):
        return {name for name, own in inspect.signature(function).parameters.items() if own.kind is own.KEYWORD_ONLY}

    assert set(ProblemKeywords.__annotations__) == keywords(Problem) - {"dynamics"}
    assert set(DataKeywords.__annotations__) == keywords(Solver.solve)
    assert set(SolverKeywords.__annotations__) == {*PROTOCOLS, *Settings.__annotations__}


@pytest.mark.parametrize(
    ("dynamics", "words"),
    [
        (lambda t, x, u: np.array([x[1], u[0]]), r"takes \(t, x, u\), but is called as \(x, u\).*p\.t"),
        (lambda t, x, u: -x + u, "with the state first"),
        (lambda t, x, u, p: x, "with the state first"),
        (lambda t, y: [y[1], -y[0]], "with the state first"),
        (lambda u, x: [x[1], u[0]], "with the state first"),
        (lambda x, u, t: x * t, "its last parameter, which is p"),
        (lambda x, u: np.array([x[1], u]), r"write u\[0\]"),
        (lambda x, u: [x[1], math.sin(x)], r"write u\[0\]"),
    ],
)
def test_a_slip_in_a_function_gets_its_remedy(dynamics, words):
    common = {"horizon": 2, "x0": [0, 1], "nu": 1}
    with pytest.raises(ProblemError, match=words):
        Model(Problem(dynamics=dynamics, **common))
    with pytest.raises(ProblemError, match=words):
        Model(docptools.discretize(dynamics, duration=1, **common))


def test_a_wrong_order_that_raises_nothing_gets_a_warning():
    with pytest.warns(InputWarning, match="with the state first"):
        Model(Problem(horizon=2, x0=[0], nu=1, dynamics=lambda t, x, u: -x))


def test_a_missing_argument_is_named_and_is_still_a_type_error():
    with pytest.raises(ProblemError, match=r"needs `x0`, the initial state.*`nu`, the number of controls"):
        Problem(horizon=2, dynamics=lambda x, u: x)
    with pytest.raises(TypeError, match="by name"):
        Problem(2, [0], 1)
    with pytest.raises(ProblemError, match="Did you mean 'horizon'"):
        Problem(horizont=2)


def test_a_plan_may_replace_its_guess_but_not_its_data(docp):
    docp("new", "reservoir", ".")
    data = Path("data.xlsx").read_bytes()
    status, _, error = docp("solve", ".", "--out", Path("data.xlsx").absolute())
    assert (status, Path("data.xlsx").read_bytes()) == (2, data) and "Give --out another name" in error
    assert docp("solve", ".", "--out", "plan.xlsx")[0] == 0
    assert docp("solve", ".", "--out", "plan.xlsx", "--set", "guess.file=plan.xlsx")[0] == 0
    for other in ("data.xlsx", "reservoir.py"):
        assert "Give the TOML file" in docp("solve", other)[2]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'a = "C:\Users\me\data.csv"', "write a path with /"),
        (r'a = "data\new.csv"', "Write it with /"),
        ("a = 0,88", "decimal point"),
        ('a = "0.88"', "without quotes"),
        ("a = “data.csv”", "Quotes must be straight"),
        ("a = data.csv", "Text needs quotes"),
    ],
)
def test_slips_in_a_pipeline_file_get_their_own_remedy(docp, line, remedy):
    Path("p.toml").write_text(f'[problem]\nname = "dtoc5"\n[parameters]\n{line}\n', encoding="utf-8")
    status, _, error = docp("solve", "p.toml")
    assert status == 2 and remedy in error


def test_output_into_a_pipe_with_a_narrow_code_page(docp, monkeypatch):
    Path("m.py").write_text(
        "from docpcore import Problem\n"
        "def make(): return Problem(name='wał', horizon=1, x0=[0], nu=1, dynamics=lambda x, u: x + u)",
        encoding="utf-8",
    )
    Path("p.toml").write_text('[problem]\nmodel = "m.py:make"\n')

    def printed(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
            assert docp(*arguments)[0] == 0
        return pipe.buffer.getvalue()

    assert rb"wa\u0142" in printed("solve", "p.toml")
    assert "μ" in str(json.loads(printed("plugins", "barrier", "--json").decode("ascii")))


def test_a_tilde_is_the_home_folder_and_a_folder_is_no_file(tmp_path, monkeypatch):
    result = load("dtoc5").solve()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    result.save("~/plan.csv")
    assert len(read_frame("~/plan.csv", gaps=True)) == len(result.x) and not Path("~").exists()
    with pytest.raises(FileError, match="cannot be written"):
        result.save(".")
