"""A pipeline file reads tables into parameters, and series with gaps."""

import numpy as np
import pytest

from docpcore import ConfigurationError, FileError
from docpcore.io.pipeline_file import read_pipeline_file

MODEL = """
import numpy as np
from docpcore import Problem

def make():
    return Problem(
        horizon=3, x0=[0.0], nu=1, dynamics=lambda x, u: x + u,
        stage_cost=lambda x, u, p: np.interp(x[0], *p.curve.T) + np.nan_to_num(p.seen),
        parameters={"curve": [[0, 0], [1, 1]], "level": 0.0}, series={"seen": [0, 0, 0]},
    )
"""
CURVE = "Survey of 2024\nvolume;level\nhm³;m\n0;400,5\n60;410\n180;420\n380;430\n"


@pytest.fixture
def read(tmp_path):
    def read(section, table=CURVE):
        (tmp_path / "m.py").write_text(MODEL)
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_text(f'[problem]\nmodel = "m.py:make"\n{section}\n')
        return read_pipeline_file(tmp_path / "p.toml")[0]

    return read


def test_table_of_any_length_becomes_a_parameter(read):
    problem = read('[parameters]\ncurve = { file = "t.csv", columns = ["volume", "level"] }\nlevel = "t.csv"')
    assert problem.parameters["level"].tolist() == [400.5, 410, 420, 430]
    assert problem.simulate(120.0).cost == pytest.approx(400.5 + 415 + 423)


def test_columns_of_a_map_may_be_named_by_numbers(read):
    problem = read(
        '[parameters]\ncurve = { file = "t.csv", columns = ["40", "80"] }', "head,40,80\n55,.5,.7\n70,.6,.8\n"
    )
    assert problem.parameters["curve"].tolist() == [[0.5, 0.7], [0.6, 0.8]]


@pytest.mark.parametrize(
    ("source", "table", "kind", "message"),
    [
        ('{ file = "t.csv", column = "levle" }', CURVE, FileError, "no column 'levle'"),
        ('"t.csv"', "volume,level\n0,1\n2,\n", FileError, "row 3, column 'level'"),
        ('"absent.csv"', CURVE, FileError, "absent.csv"),
        ('{ file = "t.csv", period = false }', CURVE, ConfigurationError, "no key 'period'"),
        ("{ column = 1 }", CURVE, ConfigurationError, "must be a number, a list"),
    ],
)
def test_bad_source_is_named(read, source, table, kind, message):
    with pytest.raises(kind, match=message):
        read(f"[parameters]\nlevel = {source}", table)


def test_gaps_in_a_series_must_be_asked_for(read):
    table = "stage,seen\n0,1.5\n1,\n2,3\n"
    np.testing.assert_array_equal(
        read('[series]\nseen = { file = "t.csv", gaps = true }', table).series["seen"], [1.5, np.nan, 3]
    )
    with pytest.raises(FileError, match="row 3"):
        read('[series]\nseen = "t.csv"', table)
