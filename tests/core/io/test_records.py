"""Workbooks, dates from files, and windows of a longer record."""

from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest

from docpcore import ConfigurationError, FileError, InputWarning, read_frame
from docpcore.io.pipeline_file import read_pipeline_file
from docpcore.plugin import read_table

pytestmark = pytest.mark.filterwarnings("error::docpcore.InputWarning")

MODEL = """
from docpcore import Problem

def make(final=False):
    return Problem(horizon=3, x0=[0], nu=1, dynamics=lambda x, u, p: x + u + p.inflow,
                   terminal_cost=lambda x, p: x[0] * (p.inflow if final else 1))
"""
YEAR = [[date(2024, month, 1), month] for month in range(1, 13)]


def text(rows, header="date,inflow"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


@pytest.fixture
def read(tmp_path):
    def read(table, keys="", more=""):
        (tmp_path / "m.py").write_text(MODEL)
        name = getattr(table, "name", "t.csv")
        if isinstance(table, str):
            (tmp_path / name).write_text(table)
        series = f'[series]\ninflow = {{ file = "{name}"{", " * bool(keys)}{keys} }}'
        (tmp_path / "p.toml").write_text(f'[problem]\nmodel = "m.py:make"\n{more}\n{series}\n')
        return read_pipeline_file(tmp_path / "p.toml")[0]

    return read


def test_a_sheet_as_people_lay_it_out(workbook):
    rows = [["Gauge 7"], [], [None, "Date", "Inflow", None, "volume", "level"], [None, None, "m³/s"]]
    rows += [[None, day, 1.234 * k, None, *([k, 400 + k] if k < 4 else [])] for day, k in YEAR]
    rows[6] += [None, "checked"]
    path = workbook(notes=[["Read me"]], record=rows)
    frame = read_frame(path, "inflow")
    assert frame["inflow"].tolist() == [1.234 * k for k in range(1, 13)]
    assert frame.index[-1] == datetime(2024, 12, 1)
    assert read_table(path, ["volume", "level"]).numbers("level").tolist() == [401, 402, 403]


def test_stored_numbers_come_back_exactly_whatever_the_decimal_mark(workbook):
    random = np.random.default_rng(0)
    values = [
        float(f"{v:.{d}g}") for v in random.normal(size=30) * 10.0 ** random.integers(-9, 20, 30) for d in (4, 15)
    ]
    path = workbook(a=[["v"], *([v] for v in values), ["1.500,25"]])
    assert read_table(path, decimal=",").numbers("v").tolist() == [*values, 1500.25]
    with pytest.raises(FileError, match=r"sheet 'a', row 3, column 'v': '1,500' could mean"):
        read_table(workbook(a=[["v"], [0.5], ["1,500"]])).numbers("v")


def test_a_date_and_a_time_in_two_columns(workbook):
    rows = [[date(2024, 1, 1 + k // 24), time(k % 24), k] for k in range(30)]
    frame = read_frame(workbook(a=[["day", "hour", "price"], *rows]), start="2024-01-01 23:00", rows=2)
    assert frame.to_dict() == {"price": {datetime(2024, 1, 1, 23): 23, datetime(2024, 1, 2): 24}}


def test_the_sheet_is_never_guessed(workbook):
    path = workbook(wet=[["inflow"], [9]], dry=[["inflow"], [1]])
    with pytest.raises(FileError, match="'wet', 'dry' each have 'inflow'"):
        read_table(path, ["inflow"])
    assert [read_table(path, sheet=sheet).numbers("inflow")[0] for sheet in ("DRY", 2)] == [1, 9]
    with pytest.raises(FileError, match="Did you mean 'dry'"):
        read_table(path, sheet="dri")
    with pytest.raises(FileError, match=r"no sheet has 'flow'.*'wet' has inflow"):
        read_table(path, ["flow"])
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(FileError, match="cannot be read as a workbook"):
        read_table(path)


@pytest.mark.parametrize("cell", ["=1+1", "#DIV/0!", None, "n/a"])
@pytest.mark.parametrize("dated", [False, True])
def test_a_cell_without_a_value_shifts_no_stage(workbook, read, cell, dated):
    rows = [["date", "inflow"], YEAR[0], [YEAR[1][0], cell], *YEAR[2:]]
    with pytest.raises(FileError, match="row 3, column 'inflow'"):
        read(workbook(a=[row[not dated :] for row in rows]), "start_row = 2")


@pytest.mark.parametrize("keys", ['start = "2024-04"', "start = 2024-04-01", "start_row = 5"])
def test_a_window_by_date_or_by_row(workbook, read, keys):
    table = workbook(a=[["date", "inflow"], *YEAR])
    for problem in (read(table, keys), read(text(YEAR), more=f"[window]\n{keys}")):
        assert problem.series["inflow"].tolist() == [4, 5, 6]
        assert problem.dates == tuple(datetime(2024, month, 1) for month in (4, 5, 6, 7))
    assert read(table, keys, "final = true").series["inflow"].tolist() == [4, 5, 6, 7]


def test_a_longer_record_gives_its_first_rows_and_says_so(read):
    with pytest.warns(InputWarning, match="has 12 data rows, of which the horizon takes the first"):
        assert read(text(YEAR)).series["inflow"].tolist() == [1, 2, 3]


def test_a_window_of_a_record_that_runs_upwards_or_has_labels(read):
    with pytest.warns(InputWarning, match="upwards"):
        problem = read(text(YEAR[::-1]), 'start = "2024-10"')
    assert (problem.series["inflow"].tolist(), problem.dates[-1]) == ([10, 11, 12], datetime(2025, 1, 1))
    problem = read(text([[f"{day:%b}", k] for day, k in YEAR], "month,inflow"), 'start = "mar"')
    assert (problem.series["inflow"].tolist(), problem.dates) == ([3, 4, 5], None)


def test_only_faults_within_the_window_count(read):
    table = text([*YEAR[:6], *YEAR[7:11], [YEAR[11][0], ""]])
    assert read(table, 'start = "2024-04"').series["inflow"].tolist() == [4, 5, 6]
    with pytest.raises(FileError, match=r"row 8, column 'date'.*1 period is missing"):
        read(table, 'start = "2024-05"')


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('start = "2023-01"', "runs from '2024-01-01' to '2024-12-01'"),
        ('start = "2024-11"', "has 2 data rows from row 12 on, but 3 are needed"),
        ("start_row = 1", "rows 2 to 13"),
        ("start = 2024, start_row = 2", "not both"),
        ("start = 2024, period = false", "Give start_row"),
        ('sheet = "a"', "is no workbook"),
    ],
)
def test_a_bad_window_is_explained(read, keys, words):
    with pytest.raises(FileError, match=words):
        read(text(YEAR), keys)


def test_a_window_that_moves_nothing_is_refused(read):
    with pytest.raises(ConfigurationError, match="would be ignored"):
        read("inflow\n1\n2\n3", more="[window]\nstart_row = 3")


def test_no_date_is_guessed(read):
    table = text([[f"01/0{k}/2024", k] for k in (1, 2, 3)])
    with pytest.warns(InputWarning, match="'01/02/2024' could mean 2024-02-01 or 2024-01-02"):
        assert read(table).dates is None
    assert read(table, 'date_order = "mdy"').dates[-1] == datetime(2024, 1, 4)
    assert read(table.replace("/", ".")).dates[-1] == datetime(2024, 4, 1)
    assert read(text([[2024, k, k] for k in (1, 2, 3)], "year,month,inflow")).dates[0] == datetime(2024, 1, 1)
    assert read(text([[2024, k, k] for k in (1, 2, 3)], "year,month_of_water_year,inflow")).dates is None
