"""The scaling plugins, and a third party's."""

from importlib.metadata import entry_points

import numpy as np
import pytest

from docpcore import Constraint, Problem, load, make_problem, solve


def vessel(**changes):
    """A pressure in pascals, and a valve's flow in cubic metres a second."""
    stated = {
        "horizon": 10,
        "x0": [100_300.0],
        "nu": 1,
        "dynamics": lambda x, u: x + 1e5 * u,
        "stage_cost": lambda x, u: 1e-4 * (x[0] - 1e5) ** 2 + 1e6 * u[0] ** 2,
        "constraints": [Constraint(lambda x, u: 1e3 * u, lower=-50)],
    }
    return Problem(**stated | changes)


LEAST = np.linalg.lstsq(np.vstack([np.tri(10, k=-1), np.eye(10)]), np.pad(np.full(10, -3.0), (0, 10)))[1][0]


class Recorded:
    """Passes on another plugin's scales, or sets its own, and keeps them."""

    def __init__(self, plugin=None, scale=1.0):
        self.plugin, self.scale, self.found = plugin, scale, []

    def make_scaler(self, program):
        self.scaler = self.plugin and self.plugin.make_scaler(program)
        return self

    def find_scales(self, point, given, lengths, out):
        if self.scaler:
            self.scaler.find_scales(point, given, lengths, out)
        else:
            out.variables[:], out.rows[:], out.offsets[:] = self.scale, 1.0, point.y[: given.size]
            out.set_cost(1.0)
        self.found.append((out.variables.copy(), out.offsets.copy()))


def first_scales(name, problem):
    recorded = Recorded(next(iter(entry_points(group="docp.scaling", name=name))).load()())
    assert solve(problem, scaling=recorded).success
    return recorded.found[0]


@pytest.mark.parametrize("nlp", ["barrier", "powell"])
@pytest.mark.parametrize("scaling", ["nominal", "ruiz", "none", Recorded()], ids=["nominal", "ruiz", "none", "own"])
def test_each_gives_the_least_cost_and_the_users_units(scaling, nlp):
    result = solve(vessel(), scaling=scaling, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(LEAST, rel=1e-7)
    assert np.diff(result.x[:, 0]) == pytest.approx(1e5 * result.u[:, 0], abs=1e-6)


@pytest.mark.parametrize("scaling", ["ruiz", "none"])
def test_a_nonlinear_problem_has_the_same_solution(scaling):
    problem = make_problem("bryson_denham", horizon=30)
    assert solve(problem, scaling=scaling).cost == pytest.approx(solve(problem).cost, rel=1e-6)


def test_none_keeps_the_users_units_and_scales():
    scales, offsets = first_scales("none", vessel(u_scale=1e-3))
    assert scales.tolist() == [1.0, 1e-3] and not offsets.any()


def test_nominal_takes_a_pressure_from_its_working_point():
    scales, offsets = first_scales("nominal", vessel())
    assert offsets.tolist() == [100_300.0, 0.0]
    assert 100 <= scales[0] <= 1e4 and 1e-3 <= scales[1] <= 0.1


def test_ruiz_equilibrates_the_hessian():
    problem = Problem(horizon=3, x0=[1.0], nu=1, dynamics=lambda x, u: x, stage_cost=lambda x, u: 50 * (u[0] - 1) ** 2)
    assert first_scales("ruiz", problem)[0] == pytest.approx([1.0, 0.1])


@pytest.mark.parametrize("scale", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(ValueError, match="positive, finite scales"):
        solve(vessel(), scaling=Recorded(scale=scale))


def test_the_choice_is_read_from_a_file_and_listed(tmp_path, docp):
    (tmp_path / "pipeline.toml").write_text('[problem]\nname = "bryson_denham"\n[solver]\nscaling = "ruiz"\n')
    assert load(tmp_path / "pipeline.toml").solve().pipeline["scaling"]["name"] == "ruiz"
    assert all(name in docp("plugins")[1] for name in ("scaling", "nominal", "ruiz", "none"))


def test_nominal_takes_no_size_from_rounding():
    """Heading east, a boat goes north by cos(π/2), which is 6e-17 and not 0."""
    problem = Problem(
        horizon=20,
        x0=[0.0, np.pi / 2],
        nu=1,
        dynamics=lambda x, u: [x[0] + np.cos(x[1]), x[1] + u[0]],
        terminal_cost=lambda x: -x[0],
        u_bounds=(-0.1, 0.1),
    )
    assert first_scales("nominal", problem)[0] == pytest.approx([10, np.pi / 2, 0.1], rel=0.9)
