"""The KKT check, the multipliers' signs, and saved results."""

import json

import numpy as np
import pytest
from awkward import CASES, simple

from docpcore import Constraint, FileError, Result, Solver, Status, solve
from docptools import with_rate


def limited(upper=0.4, floor=0.5, target=2.0, x0=0.0):
    return simple(
        4,
        x0=[x0],
        stage_cost=lambda x, u: np.cosh(u[0]) + x[0] ** 2,
        u_bounds=(-9, [9, 9, 9, upper]),
        constraints=[Constraint(lambda x, u: u[0], lower=floor, stages=[0], name="floor")],
        terminal_constraints=[Constraint(lambda x: x[0], target, target, name="target")],
    )


@pytest.mark.parametrize("driver", ["barrier", "powell", "schittkowski", "nlpsol", "penalty"])
def test_raising_a_binding_limit_changes_the_cost_by_minus_its_multiplier(driver):
    multipliers = solve(limited(), nlp=driver).multipliers
    found = {
        ("upper", 0.4): multipliers.u_bounds[3, 0],
        ("floor", 0.5): multipliers.constraints["floor"][0, 0],
        ("target", 2.0): multipliers.terminal_constraints["target"][0],
        ("x0", 0.0): multipliers.x_bounds[0, 0],
    }
    for (name, value), multiplier in found.items():
        up, down = (solve(limited(**{name: value + step}), tolerance=1e-12).cost for step in (1e-5, -1e-5))
        assert -multiplier == pytest.approx((up - down) / 2e-5, rel=1e-4), name
    assert found["upper", 0.4] > 0 > found["floor", 0.5]


class Claims:
    """A driver that changes a solution, and calls it converged."""

    def __init__(self, change):
        self.change = change

    def make_nlp_method(self, program, point, pipeline):
        return self

    def solve(self, run):
        self.change(run)
        return Status.CONVERGED


@pytest.mark.parametrize(
    ("change", "success"),
    [
        (lambda run: None, True),
        (lambda run: run.point.u[1].__iadd__(1e-6), False),
        (lambda run: run.duals.costates[1].__iadd__(1e-5), False),
        (lambda run: run.duals.data.__imul__(-1), False),
        (lambda run: run.duals.data.fill(np.nan), False),
        (lambda run: run.point.y.fill(np.nan), False),
    ],
)
def test_success_is_the_cores_verdict_not_the_drivers(change, success):
    assert solve(limited(), nlp=Claims(change), guess=solve(limited())).success is success


def test_a_multiplier_on_a_slack_limit_does_not_pass_for_stationarity():
    def lean_on_the_bound(run):
        run.duals.bounds[1] = 1.0

    result = solve(simple(stage_cost=lambda x, u: -u[0], u_bounds=(-1, 1)), nlp=Claims(lean_on_the_bound))
    assert (result.residuals.stationarity, result.residuals.complementarity) == (0, pytest.approx(1))
    assert result.status == "stalled"


def in_units(unit):
    return simple(
        5,
        x0=[unit, 1.0],
        dynamics=lambda x, u: [x[0] + unit * np.sin(u[0]), x[1] + u[0]],
        stage_cost=lambda x, u: np.cosh(x[0] / unit) + (x[1] + 0.5) ** 4 + 0.1 * u @ u,
        state_names=["pressure", "level"],
    )


def test_a_failure_says_whether_scaling_is_to_blame():
    misled = in_units(1e9).replace(x_scale=1)
    assert "Scaling may be to blame: pressure" in solve(misled, max_iterations=0).message
    assert "Scaling" not in solve(in_units(1e9), max_iterations=0).message


@pytest.mark.parametrize("driver", ["barrier", "powell", "schittkowski", "ddp"])
@pytest.mark.parametrize("unit", [1e5, 1e7, 1e9, 1e12])
def test_the_small_slopes_along_a_huge_variable_do_not_pass_for_zero(driver, unit):
    result = solve(in_units(unit), nlp=driver)
    assert result.success or unit > 1e7
    assert not result.success or result.u == pytest.approx(solve(in_units(1.0)).u, abs=1e-4)


@pytest.mark.parametrize("driver", ["barrier", "powell"])
def test_a_huge_target_is_met_to_its_rounding(driver):
    target = np.pi * 1e8
    tracking = simple(9, x0=[3e8], dynamics=lambda x, u: 0.9 * x + u, stage_cost=lambda x, u: (x[0] - target) ** 2)
    result = solve(tracking.replace(x0=[target], x_guess=3e8), nlp=driver)
    assert result.success
    assert result.x[:-1] == pytest.approx(target, rel=1e-9)


def test_a_library_call_prints_nothing_and_its_pipeline_makes_the_same_solver(capfd):
    result = solve(limited(), qp={"name": "GONDZIO", "max_correctors": 3}, hessian="sr1", time_limit=20)
    assert capfd.readouterr() == ("", "")
    assert result.pipeline["qp"]["name"] == "gondzio"
    assert Solver(limited(), **result.pipeline).pipeline == result.pipeline


@pytest.mark.parametrize(
    "problem",
    [limited(), with_rate(limited(), weight=1.0), CASES["out of reach"].problem, simple(stage_cost=lambda x, u: 1 / u)],
)
def test_a_saved_result_comes_back_whole(problem, tmp_path):
    result = solve(problem)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    for name in ("x", "u", "auxiliary", "state_names"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_equal(vars(loaded.multipliers), vars(result.multipliers))
    np.testing.assert_equal(loaded.summary(), result.summary())
    assert loaded.history == result.history
    if result.success:
        assert solve(problem, guess=loaded).iterations <= 3


def test_a_newer_or_cut_result_file_is_refused(tmp_path):
    path = tmp_path / "result.json"
    solve(limited()).save(path)
    text = path.read_text()
    path.write_text(json.dumps(json.loads(text) | {"format_version": 99}))
    with pytest.raises(FileError, match="upgrade"):
        Result.load(path)
    path.write_text(text[:-40])
    with pytest.raises(FileError, match="not a whole result file"):
        Result.load(path)
