"""A result's table: names, outputs, dates, values of the states, and its files."""

import copy
import csv
import pickle
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from docpcore import Constraint, FileError, InputWarning, Problem, ProblemError, Result, Solver, read_frame
from docpcore.tool import ResultTable
from docptools import Unknown, discretize, plot_result, soften, solve_many, with_rate

MONTHS = pd.date_range("2024-01-01", periods=7, freq="MS")
INFLOW, DEMAND = np.array([9.0, 8, 1, 0, 0, 1]), np.array([2.0, 2, 3, 4, 4, 3])
DYNAMICS = {"dynamics": lambda x, u, p: x + p.inflow - u[0] - u[1]}


def tank(**changes):
    arguments = {
        "name": "tank",
        "horizon": 6,
        "x0": [5.0],
        "x_final": [4.0],
        "nu": 2,
        "stage_cost": lambda x, u, p: (p.demand - u[0]) ** 2,
        "x_bounds": (1, 10),
        "u_bounds": (0, np.inf),
        "series": {"inflow": pd.Series(INFLOW, MONTHS[:-1]), "demand": DEMAND},
        "state_names": ["volume"],
        "control_names": ["supply", "spill"],
        "outputs": {"power": lambda x, u: x[0] * u[0], "level": lambda x: 2 * x[0]},
        "references": {"supply": "demand"},
    }
    return Problem(**DYNAMICS | arguments | changes)


@pytest.fixture(scope="module")
def solver():
    return Solver(tank())


@pytest.fixture(scope="module")
def result(solver):
    return solver.solve()


def test_the_table_has_the_closed_form_solution(result):
    # Full after two months, the tank has 8 to give for a demand of 14: each of four months is 1.5 short.
    frame = result.to_frame()
    assert list(frame) == ["volume", "supply", "spill", "inflow", "demand", "power", "level", "value of volume"]
    assert list(frame.index) == list(MONTHS)
    assert result["supply"] == pytest.approx([2, 2, 1.5, 2.5, 2.5, 1.5], abs=1e-6)
    assert result["value of volume"] == pytest.approx([0, 0, 0, 3, 3, 3, 3], abs=1e-6)
    assert result["spill"][2:].tolist() == [0, 0, 0, 0]
    assert result["volume"][[2, -1]].tolist() == [10, 4]
    assert result["power"] == pytest.approx(result.x[:-1, 0] * result.u[:, 0])
    assert result["level"] == pytest.approx(2 * result.x[:, 0])
    assert frame.iloc[-1].isna().tolist() == [False, True, True, True, True, True, False, False]


def test_the_value_at_the_start_is_the_slope_of_the_cost(solver):
    low, middle, high = (solver.solve(x0=[x0], series={"inflow": np.ones(6)}) for x0 in (4.9, 5, 5.1))
    assert middle["value of volume"][0] == pytest.approx((low.cost - high.cost) / 0.2, rel=1e-5)


def test_a_result_keeps_the_data_of_its_own_solve(solver):
    inflow = pd.Series(INFLOW + 1, pd.period_range("2030-01", periods=6, freq="M"))
    first = solver.solve(series={"inflow": inflow}, x_bounds=(1, 8))
    inflow[:] = 0
    second = solver.solve()
    assert first["inflow"].tolist() == (INFLOW + 1).tolist()
    assert (first["volume"].max(), second["volume"].max()) == (8, 10)
    assert (first["date"][-1], second["date"][-1]) == (np.datetime64("2030-07-01"), np.datetime64("2024-07-01"))


def test_an_unknown_name_is_a_key_error_with_the_nearest(result):
    with pytest.raises(KeyError, match=r"^The result has no trajectory 'volum'\. Did you mean 'volume'"):
        result["volum"]
    assert "power" in result and "x" not in result


def test_copies_files_and_batches_keep_the_table(result, tmp_path):
    result.save(tmp_path / "r.json")
    (batch,) = solve_many(tank(), [{}])
    for other in (pickle.loads(pickle.dumps(batch)), copy.deepcopy(result), Result.load(tmp_path / "r.json")):
        pd.testing.assert_frame_equal(other.to_frame(), result.to_frame())
        assert ResultTable(other).columns["supply"].reference.tolist() == DEMAND.tolist()


def test_a_result_of_the_first_release_gives_its_table(root):
    old = Result.load(root / "tests/released/files/result_with_rate.json")
    assert old.to_frame()[list(old.state_names)].to_numpy().tolist() == old.x.tolist()
    assert len(plot_result(old).axes) == 2


@pytest.mark.parametrize("name", ["plan.csv", "plan.XLSX"])
def test_the_saved_table_reads_back(result, tmp_path, name):
    result.save(tmp_path / name)
    frame = read_frame(tmp_path / name, gaps=True)
    pd.testing.assert_frame_equal(frame, result.to_frame(), rtol=1e-15)
    with pytest.raises(FileError, match=r"Save (one as \.json|it as UTF-8)"):
        Result.load(tmp_path / name)


def test_json_loads_under_any_name_and_other_workbooks_are_refused(result, tmp_path):
    result.save(tmp_path / "r.dat")
    assert Result.load((tmp_path / "r.dat").rename(tmp_path / "r.csv")).cost == result.cost
    with pytest.raises(FileError, match=r"\.xlsx"):
        result.save(tmp_path / "r.xls")


def test_names_stay_text_and_none_is_lost(tmp_path):
    names = {"state_names": ["=1+1"], "control_names": ["date", "inflow"], "references": None, "name": "=<b>"}
    result = Solver(tank(**names, outputs={"m³": lambda x, u: u, "full": lambda x: x[0] > 9.9})).solve()
    result.save(tmp_path / "p.xlsx")
    result.save(tmp_path / "p.csv")
    book = openpyxl.load_workbook(tmp_path / "p.xlsx")
    header = ["stage", "date'", "=1+1", "date", "inflow", "inflow (series)", "demand", "m³[0]", "m³[1]", "full"]
    assert [cell.value for cell in book["plan"][1]][:-1] == header
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert book["plan"]["B2"].value == datetime(2024, 1, 1)
    assert next(csv.reader(Path(tmp_path / "p.csv").read_text("utf-8-sig").splitlines()))[2] == "'=1+1"
    assert result["m³"].shape == (6, 2) and result["full"][2] == 1
    assert "<b>" not in result._repr_html_()


def test_a_slip_in_an_output_shows_before_the_solve_and_a_later_failure_loses_nothing():
    with pytest.raises(ProblemError, match=r"p\.inflw"):
        Solver(tank(outputs={"share": lambda x, u, p: u[0] / p.inflw}))
    with pytest.raises(ProblemError, match="Did you mean 'demand'"):
        Solver(tank(references={"supply": "demnd"}))
    result = Solver(tank(outputs={"share": lambda x, u, p: 1 / float(p.inflow)})).solve()
    with pytest.warns(InputWarning, match="fails at stage 3"):
        assert np.isnan(result["share"]).tolist() == [False, False, False, True, True, False]


@pytest.mark.parametrize(
    ("start", "step"),
    [
        ("2023-08-01", "MS"),
        ("2023-08-31", "ME"),
        ("2020-01-01", "QS"),
        ("2018-01-01", "YS"),
        ("2024-02-01", "SMS"),
        ("2024-02-15", "SME"),
        ("2024-02-23", "D"),
        ("2024-02-02", "B"),
        ("2024-02-04", "W"),
        ("2024-02-01", "14D"),
        ("2024-10-26 22:00", "h"),
        ("2024-10-26", "15min"),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_the_final_stage_has_the_next_date_of_the_calendar(start, step, zone):
    dates = pd.date_range(start, periods=7, freq=step, tz=zone)
    assert [entry.isoformat() for entry in tank(dates=dates[:-1]).dates] == [entry.isoformat() for entry in dates]


def test_a_time_zone_survives_the_change_of_the_clocks_and_a_file(solver, tmp_path):
    hours = pd.date_range("2024-10-27", periods=7, freq="h", tz="Europe/Berlin")
    solver.solve(series={"inflow": pd.Series(INFLOW, hours[:-1])}).save(tmp_path / "r.json")
    index = Result.load(tmp_path / "r.json").to_frame().index
    assert (index == hours).all() and str(index.tz) == "Europe/Berlin"


def test_dates_follow_new_series_and_doubtful_ones_warn():
    later = pd.Series(DEMAND, MONTHS[1:])
    assert tank().replace(series={"inflow": INFLOW, "demand": DEMAND}).dates[0] == MONTHS[0]
    assert tank().replace(series={"inflow": INFLOW, "demand": later}).dates[0] == MONTHS[1]
    assert tank().replace(horizon=3, series={}).dates is None
    with pytest.warns(InputWarning, match="'inflow' is dated 2024-01-01 but 'demand' is dated 2024-02-01"):
        tank(series={"inflow": pd.Series(INFLOW, MONTHS[:-1]), "demand": later})
    with pytest.warns(InputWarning, match="do not rise"):
        tank(series={"inflow": later[::-1]})
    with pytest.raises(ProblemError, match="Choose a window"):
        tank(horizon=3)


def test_outputs_time_and_soft_limits_pass_through_the_aids():
    problem = discretize(
        lambda x, u: u,
        duration=Unknown(1.0),
        time_cost=1.0,
        horizon=4,
        x0=[0.0],
        x_final=[6.0],
        nu=1,
        x_bounds=(-1, 7),
        constraints=[Constraint(lambda x, u: 2 * u, upper=4)],
        outputs={"force": lambda x, u: 2 * u, "left": lambda x, p: p.duration - p.t},
    )
    result = Solver(soften(with_rate(problem, lower=-9, upper=9), "x_bounds", l1=10)).solve()
    columns = ResultTable(result).columns
    assert result.to_frame().index.to_numpy() == pytest.approx(np.linspace(0, 3, 5))
    assert result["left"] == pytest.approx(np.linspace(3, 0, 5))
    assert result["force"] == pytest.approx([4] * 4)
    assert (columns["force"].upper[0], columns["x[0]"].upper[-1], columns["u[0]"].upper) == (4, 7, None)
    assert [column for column in columns.values() if column.role == "series"] == []


def test_summaries_are_short_and_have_the_names(result):
    assert "2024-01-01 to 2024-07-01" in str(result) and "4 lower" in str(result)
    assert "1 to 10" in str(tank()) and "<td" in tank()._repr_html_()
    assert len(str(Problem(horizon=9, x0=np.zeros(60), nu=9, dynamics=lambda x, u: x)).splitlines()) < 25


def test_the_picture_has_dates_limits_references_and_outputs(result):
    figure = plot_result(result)
    panels = {axes.get_ylabel(): axes for axes in figure.axes}
    assert list(panels) == ["volume", "supply", "spill", "power", "level", "inflow"]
    assert panels["inflow"].get_xlabel() == "date"
    assert panels["volume"].get_xlim()[0] == (MONTHS[0] - pd.Timestamp(0)).days
    assert [line.get_ydata()[0] for line in panels["volume"].lines if line.get_gid() == "limit"] == [1, 10]
    assert [line.get_ydata()[3] for line in panels["supply"].lines if line.get_gid() == "reference"] == [4]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(plot_result(result, names=["value of volume", ["supply", "spill"]]).axes) == 2
    with pytest.raises(ProblemError, match="path="):
        plot_result(result, "plan.png")


@pytest.mark.parametrize(
    ("index", "fault"),
    [
        (MONTHS.delete(2), "2024-04-01 follows 2024-02-01"),
        (MONTHS.delete(2).to_period("M"), "2024-04-01 follows 2024-02-01"),
        (pd.bdate_range("2024-01-04", periods=7).delete(3), "2024-01-10 follows 2024-01-08"),
        (MONTHS[[0, 1, 1, 2, 3, 4]], "a date repeats"),
        (MONTHS[:5].insert(2, pd.NaT), "a date in its index is missing"),
        (MONTHS[:0:-1].strftime("%Y-%m-%d"), "do not rise"),
    ],
)
def test_a_faulty_index_is_pointed_out_in_a_problem_and_in_new_data(solver, index, fault):
    with pytest.warns(InputWarning, match=fault):
        tank(series={"inflow": pd.Series(INFLOW, index)})
    with pytest.warns(InputWarning, match=fault):
        solver.solve(series={"inflow": pd.Series(INFLOW, index)})


@pytest.mark.filterwarnings("error::docpcore.InputWarning")
@pytest.mark.parametrize("step", ["MS", "ME", "SMS", "B", "D", "15min"])
def test_an_even_index_of_text_gives_its_dates_without_a_word(step):
    dates = pd.date_range("2024-01-25", periods=6, freq=step)
    assert tank(series={"inflow": pd.Series(INFLOW, dates.astype(str))}).dates[:6] == tuple(dates)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"series": pd.Series(INFLOW, name="rain")}, "as in {'rain': column}"),
        ({"series": pd.DataFrame(np.c_[INFLOW, DEMAND], columns=["inflow"] * 2)}, "several columns named 'inflow'"),
        ({"series": pd.DataFrame({"inflow": ["1,5"] * 6})}, "holds text, such as '1,5'.*read_frame"),
        ({"series": pd.DataFrame({"t": MONTHS[1:] - MONTHS[0]})}, "total_seconds"),
        ({"time": MONTHS}, "Give dates as `dates`"),
    ],
)
def test_slips_with_pandas_are_refused_with_the_remedy(changes, remedy):
    with pytest.raises(ProblemError, match=remedy):
        tank(**changes)


@pytest.mark.filterwarnings("error::docpcore.InputWarning")
def test_labels_in_another_order_than_the_names_are_pointed_out():
    upper = pd.Series({"supply": 5, "spill": 50})
    assert tank(u_bounds=(0, upper)).u_bounds[1][0].tolist() == [5, 50]
    for changes in ({"u_bounds": (0, upper[::-1])}, {"u_guess": pd.DataFrame([upper[::-1]] * 6)}):
        with pytest.warns(InputWarning, match="taken by position"):
            tank(**changes)


def test_wrong_ways_out_name_the_right_ones(solver, tmp_path):
    result = solver.solve()
    result.save(tmp_path / "plan.xlsx")
    with pytest.raises(FileError, match=r"Save one as \.json"):
        Result.load(tmp_path / "plan.xlsx")
    with pytest.raises(AttributeError, match="plot_result"):
        result.plot()
    with pytest.raises(ProblemError, match="no trajectory 0 to plot"):
        plot_result(result, names=[0])
