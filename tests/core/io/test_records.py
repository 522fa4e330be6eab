"""Workbooks, dates from files, and windows of a longer record."""

from datetime import date, datetime, time, timedelta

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


def dated(tmp_path, labels, name="when", **keys):
    rows = "".join(f"{label};{k}\r\n" for k, label in enumerate(labels))
    (tmp_path / "t.csv").write_text(f"{name};inflow\r\n{rows}", encoding="utf-8-sig", newline="")
    return read_frame(tmp_path / "t.csv", **keys)


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        ([f"13/01/2024 0{hour}:00 p.m." for hour in (1, 2, 3)], "2024-01-13 15:00"),
        ([f"13/01/2024 {clock}. m." for clock in ("11:00 a", "12:00 p", "1:00 p")], "2024-01-13 13:00"),
        ([f"2024-01-13 {clock}:00" for clock in ("오전 11", "오후 12", "오후 1")], "2024-01-13 13:00"),
        ([f"2024/1/13 {clock}:00" for clock in ("上午 11", "下午 12", "下午 1")], "2024-01-13 13:00"),
        ([f"13.1.2024 {hour}.30" for hour in (8, 9, 10)], "2024-01-13 10:30"),
        ([f"2024年{month}月" for month in (1, 2, 3)], "2024-03-01"),
        ([f"2024년 1월 {day}일" for day in (1, 2, 3)], "2024-01-03"),
        ([f"1. {month}. 2024" for month in (1, 2, 3)], "2024-03-01"),
        (["apr-24", "maj-24", "jun-24"], "2024-06-01"),
        (["okt.24", "nov.24", "des.24"], "2024-12-01"),
        (["wrz.24", "paź.24", "lis.24"], "2024-11-01"),
        (["01/24", "02/24", "03/24"], "2024-03-01"),
    ],
)
def test_dates_as_the_regions_write_them(tmp_path, labels, last):
    assert dated(tmp_path, labels).index[-1] == datetime.fromisoformat(last)


@pytest.mark.parametrize("form", ["{}-Jan", "Jan {}", "01/{}", "{}.01."])
def test_days_without_a_year_are_not_taken_for_years(tmp_path, form):
    with pytest.warns(InputWarning, match="write the year in four digits"):
        assert dated(tmp_path, map(form.format, (27, 28, 29))).index.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "labels"),
    [("Дата", ["мар.24", "фев.24"]), ("date", ["########"] * 2), ("x", ["2024/01/02 pagi", "2024/01/01 pagi"])],
)
def test_dates_that_cannot_be_read_are_pointed_out(tmp_path, name, labels):
    with pytest.warns(InputWarning, match="the order of the rows is not checked"):
        dated(tmp_path, labels, name)
    assert dated(tmp_path, labels, name, period=False).inflow.tolist() == [0, 1]


@pytest.mark.parametrize(
    "keys", [{"start": "2024-01-01T00:00Z"}, {"start": "2024-01-01 01:00+01:00"}, {"start_row": np.int64(3)}]
)
def test_a_start_in_other_forms(tmp_path, keys):
    assert dated(tmp_path, [f"2024-01-01T0{hour}:00+01:00" for hour in range(3)], **keys).inflow.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("wał;q\n5%;1".encode(), "plain number format"),
        ("wał;q\n5,00 €;1".encode(), "plain number format"),
        ("wał;q\n1;1".encode("cp1250"), "save it as UTF-8"),
        ("wał q\n1.5 1".encode(), "Spaces do not separate"),
        ("day;1;2\nwał;3;4".encode(), "transpose"),
        ("month;wał\nOct-49;1\nNov-49;1\nDec-49;1\nJan-50;1".encode(), "write four"),
    ],
)
def test_what_a_spreadsheet_does_to_a_file_gets_its_remedy(tmp_path, content, remedy):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(FileError, match=remedy):
        read_frame(tmp_path / "t.csv", "wał")


def test_a_column_is_not_left_out_in_silence_for_its_format(tmp_path):
    (tmp_path / "t.csv").write_text("share;inflow\n5%;1\n6%;#NV\n")
    with pytest.warns(InputWarning, match="'5%' is text, so the column is left out"):
        assert read_frame(tmp_path / "t.csv", gaps=True).inflow.isna().tolist() == [False, True]


def test_times_lose_their_drift_but_a_fast_log_keeps_its_fractions(workbook):
    start = datetime(2024, 1, 1, 8)
    for step, meant in ((3599.99, 3600), (0.002, 0.002), (0.25, 0.25)):
        path = workbook(log=[["date", "inflow"], *([start + timedelta(seconds=k * step), k] for k in range(5))])
        assert read_frame(path).index.tolist() == [start + timedelta(seconds=k * meant) for k in range(5)]
