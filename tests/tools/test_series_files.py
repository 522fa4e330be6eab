"""Pipeline files read their series, guesses and inflows in the order of time."""

import pytest

from docp_plugins.problems.zambezi.scenario import read_inflows
from docpcore import FileError, InputWarning
from docpcore.io.pipeline_file import read_pipeline_file
from docptools.cli import main

MODEL = """
from docpcore import Problem

def make():
    return Problem(
        dynamics=lambda x, u, p: [x[0] + u[0] + p.inflow],
        stage_cost=lambda x, u: x[0] ** 2 + u[0] ** 2,
        horizon=3, x0=[0.0], nu=1, series={"inflow": [0.0, 0.0, 0.0]}, state_names=["time"], control_names=["push"],
    )
"""
NEWEST_FIRST = "month\tinflow\n\tm³/s\n2024-03\t3.850\n2024-02\t2.000\n2024-01\t1.500\n"


@pytest.fixture
def pipeline(tmp_path):
    def pipeline(table, use='[series]\ninflow = "t.csv"'):
        (tmp_path / "m.py").write_text(MODEL)
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_text(f'[problem]\nmodel = "m.py:make"\n{use}\n')
        return tmp_path / "p.toml"

    return pipeline


def test_a_series_is_turned_round_and_takes_a_stated_decimal_mark(pipeline):
    with pytest.warns(InputWarning, match="newest row comes first"):
        problem, _ = read_pipeline_file(pipeline(NEWEST_FIRST, '[series]\ninflow = { file = "t.csv", decimal = "," }'))
    assert list(problem.series["inflow"][:3]) == [1500, 2000, 3850]


def test_a_month_twice_is_no_row_for_the_last_stage_unless_the_user_says_so(pipeline):
    table = "month,inflow\nJan,1\nFeb,2\nFeb,2\nMar,3\n"
    with pytest.raises(FileError, match=r"row 4, column 'month': 'Feb' repeats.*period = false"):
        read_pipeline_file(pipeline(table))
    problem, _ = read_pipeline_file(pipeline(table, '[series]\ninflow = { file = "t.csv", period = false }'))
    assert list(problem.series["inflow"]) == [1, 2, 2, 3]


def test_a_guess_is_turned_round_too(pipeline):
    table = "date,time,push\n2024-01-04,3,\n2024-01-03,2,7\n2024-01-02,1,6\n2024-01-01,0,5\n"
    with pytest.warns(InputWarning, match="newest row comes first"):
        problem, _ = read_pipeline_file(pipeline(table, '[guess]\nfile = "t.csv"'))
    assert problem.u_guess.ravel().tolist() == [5, 6, 7]


@pytest.mark.filterwarnings("error")
def test_a_state_is_no_period_whatever_its_name(pipeline):
    problem, _ = read_pipeline_file(pipeline("push,time\n1,3\n2,2\n3,1\n,0\n", '[guess]\nfile = "t.csv"'))
    assert problem.x_guess.ravel().tolist() == [3, 2, 1, 0]


def test_zambezi_inflows_take_units_and_any_order_but_no_total(tmp_path):
    table = "year,month_of_water_year,inflow1,inflow2,inflow4\n-,-,km3,km3,km3\n2030,2,4,5,6\n2030,1,1,2,3\n"
    (path := tmp_path / "t.csv").write_text(table)
    assert read_inflows(path, 2, None, 1931).tolist() == [[1, 2, 3], [4, 5, 6]]
    path.write_text(table + "Summe,,5,7,9\n")
    with pytest.raises(FileError, match="row 5"):
        read_inflows(path, 2, None, 1931)


def test_the_command_prints_each_warning_as_one_plain_line(pipeline, capsys):
    path = str(pipeline(NEWEST_FIRST))
    assert main(["check", path, path]) == 0
    errors = capsys.readouterr().err
    upwards, thousands = (line for line in errors.splitlines() if line.startswith("docp: warning: "))
    assert "read upwards" in upwards
    assert "was read as 1.5, not as 1500" in thousands
    assert "InputWarning" not in errors
