"""The Zambezi problem against its published optima, and its two sources of inflows."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference_optima import PUBLISHED_ZAMBEZI, ZAMBEZI
from transcription import solve_with_ipopt

from docp_plugins.problems.zambezi.problem import VARIANTS
from docpcore import ConfigurationError, FileError, PluginError, make_problem

SHARED = Path(__file__).parents[4] / "shared" / "zambezi"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data are not beside the checkout")
needs_record = pytest.mark.skipif(
    importlib.util.find_spec("optiprofiler") is None, reason="the inflow record needs optiprofiler"
)
HEADER = "year,month_of_water_year,inflow1,inflow2,inflow4"
ROWS = [f"{2030 + k // 12},{k % 12 + 1},{3 + k / 8},0.75,1.5" for k in range(24)]


def shared_table(name):
    return np.genfromtxt(SHARED / name, delimiter=",", names=True, dtype=None, encoding="utf-8")


@pytest.fixture
def scenario(tmp_path):
    def scenario(rows=ROWS, header=HEADER, horizon=24, **arguments):
        path = tmp_path / "wet.csv"
        path.write_text("\n".join([header, *rows]))
        return make_problem("zambezi", inflows=str(path), horizon=horizon, **arguments)

    return scenario


@needs_record
@pytest.mark.parametrize(("name", "arguments", "cost"), ZAMBEZI, ids=str)
def test_ipopt_reaches_the_optimum(name, arguments, cost):
    assert solve_with_ipopt(make_problem(name, **arguments)).cost == pytest.approx(cost, rel=1e-8)


def test_the_optima_are_the_published_ones():
    for (_, arguments, cost), (_, same, published) in zip(ZAMBEZI[:7], PUBLISHED_ZAMBEZI, strict=True):
        assert arguments == same
        assert cost == pytest.approx(published, rel=2e-5)


@needs_record
@needs_shared
@pytest.mark.parametrize("start", ["balance", "inflow"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_both_starts_reach_the_independent_optimum(variant, start):
    optima = {n: cost for name, n, cost in shared_table("optima.csv") if name == variant}
    assert make_problem("zambezi", variant=variant).horizon == max(optima)
    problem = make_problem("zambezi", variant=variant, horizon=36, start=start)
    assert solve_with_ipopt(problem).cost == pytest.approx(optima[36], abs=1e-8)


@needs_record
@needs_shared
def test_the_data_are_the_reference_data():
    problem = make_problem("zambezi", variant="zambezi11")
    record, monthly = shared_table("inflows.csv"), shared_table("monthly.csv")
    assert problem.series["inflow"].tolist() == [list(row)[2:] for row in record]
    assert problem.series["evaporation"][:12].tolist() == [list(row)[1:3] for row in monthly]
    assert problem.u_bounds[0][:12, 4].tolist() == monthly["f2_min"].tolist()
    from_file = make_problem("zambezi", inflows=str(SHARED / "inflows.csv"))
    np.testing.assert_array_equal(from_file.series["inflow"], make_problem("zambezi").series["inflow"])


@needs_record
def test_the_record_repeats():
    record = make_problem("zambezi", variant="zambezi11").series["inflow"]
    long = make_problem("zambezi", variant="zambezi9", horizon=1001).series["inflow"]
    np.testing.assert_array_equal(long, np.tile(record, (4, 1))[360:1361])


@needs_record
def test_a_damaged_cache_is_rebuilt_and_a_warm_call_imports_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path))
    cold = make_problem("zambezi").series["inflow"]
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-8])
    np.testing.assert_array_equal(make_problem("zambezi").series["inflow"], cold)
    script = (
        "import sys, docpcore; print(docpcore.make_problem('zambezi').series['inflow'].sum(),"
        "*{'optiprofiler', 'scipy', 'pandas', 'matplotlib', 'casadi', 'llvmlite'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [str(cold.sum())]


def test_without_optiprofiler_the_error_gives_both_remedies(tmp_path, monkeypatch, scenario):
    monkeypatch.setenv("DOCP_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "optiprofiler", None)
    with pytest.raises(PluginError, match=r"pip install.*optiprofiler.*inflows ="):
        make_problem("zambezi")
    assert scenario().horizon == 24


def test_a_year_outside_the_record_is_refused():
    with pytest.raises(ConfigurationError, match="1930 to 1965"):
        make_problem("zambezi", first_year=1966)


def test_the_starts(scenario):
    passed_on = scenario(start="inflow")
    np.testing.assert_allclose(passed_on.u_guess[8], [4, 0.7112, 5.4612, 0, 0.75, 0, 0])
    np.testing.assert_array_equal(passed_on.x_guess, np.tile([50, 4, 2, 40, 0.6, 0.6], (25, 1)))
    # zambezi8 ends where it starts, so each reservoir releases its mean inflow: 4.4375, 0.75, 0.7112, 6.6487.
    balanced = scenario(variant="zambezi8").u_guess
    np.testing.assert_allclose(balanced, np.tile([3.8, 0.544, 4.78, 0.6375, 0.75, 0.1672, 1.8687], (24, 1)))


def test_a_scenario_is_read_by_date(scenario):
    np.testing.assert_array_equal(scenario(ROWS[::-1]).series["inflow"][:, 0], 3 + np.arange(24) / 8)
    assert scenario(horizon=12, first_year=2031).series["inflow"][0].tolist() == [4.5, 0.75, 1.5]


def test_a_scenario_from_a_spreadsheet(scenario):
    rows = [row.replace(",", ";").replace(".", ",") for row in ROWS]
    saved = scenario(rows, header="Wet years\n\nYear;Month of water year;Inflow 1;Inflow 2;Inflow 4")
    np.testing.assert_array_equal(saved.series["inflow"], scenario().series["inflow"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:18], "row 19.*no row for month 7 of 2031.*horizon = 18"),
        (ROWS[:5] + ROWS[6:], "row 6.*no row for month 6 of 2030"),
        (ROWS[1:], "no row for month 1 of 2030.*first_year"),
        ([*ROWS, ROWS[0]], "row 26.*also in row 2"),
        (["2030,13,1,1,1"], "row 2, column 'month_of_water_year'"),
        (["2030.5,1,1,1,1"], "row 2, column 'year'"),
        (["2030,1,1,,1"], "row 2, column 'inflow2'.*missing"),
    ],
)
def test_a_faulty_scenario_is_refused_with_its_place(scenario, rows, message):
    with pytest.raises(FileError, match=rf"wet\.csv.*{message}"):
        scenario(rows)
