"""Every example runs, and gives the right answer."""

import runpy

import numpy as np
import pytest
from scipy.optimize import fsolve, linprog, minimize

from docpcore import load


@pytest.fixture
def example(root):
    return lambda name: runpy.run_path(root / "examples" / f"{name}.py")


def test_no_example_goes_untested(root):
    assert {f"test_{path.stem}" for path in (root / "examples").glob("*.py")} <= globals().keys()


def test_swing_up(example):
    names = example("swing_up")
    assert names["result"].success
    assert names["problem"].simulate(names["result"].u).x[-1] == pytest.approx([np.pi, 0], abs=1e-3)


def test_minimum_time(example, capsys):
    example("minimum_time")
    assert capsys.readouterr().out == "converged: T = 2.000000\n"


def test_mpc(example):
    run = example("mpc")["run"]
    assert set(run.statuses) == {"converged"}
    assert np.abs(np.diff(run.u, axis=0)).max() <= 0.5 + 1e-6
    assert 21.5 < run.x[-1, 0] <= 22


def test_cyclic_store(example):
    names = example("cyclic_store")
    # The variables are the first level, and what is bought and sold in each block of two hours.
    prices, sums = names["price"].reshape(12, 2).sum(axis=1), 2 * np.tri(12)
    levels, sold = np.hstack([np.ones((12, 1)), 0.9 * sums, -sums]), np.repeat([0, 2], [13, 12])
    truth = linprog(
        np.r_[0, prices, -prices],
        np.vstack([levels, -levels, sold]),
        np.repeat([10, 0, 9], [12, 12, 1]),
        [levels[-1] - np.eye(25)[0]],
        [0],
        [(0, 10)] + [(0, 2)] * 24,
    )
    assert (names["result"].status, names["result"].cost) == ("converged", pytest.approx(truth.fun))


def test_hanging_chain(example):
    """The catenary is c + a·cosh((t − b)/a). Its energy is 4c + ∫ a·cosh² dt."""
    ends = lambda a, b: np.array([-b, 1 - b]) / a
    a, b = fsolve(lambda v: v[0] * np.diff([np.cosh(ends(*v)), np.sinh(ends(*v))]).ravel() - [2, 4], [0.16, 0.4])
    energy = 4 * (1 - a * np.cosh(b / a)) + a / 2 + a**2 / 4 * np.diff(np.sinh(2 * ends(a, b)))[0]
    result = example("hanging_chain")["result"]
    assert (result.status, result.cost) == ("converged", pytest.approx(energy, rel=1e-4))


def test_parameter_fit(example):
    assert example("parameter_fit")["rates"] == pytest.approx([1, 0.5], rel=1e-4)


def test_many_minima(example):
    names = example("many_minima")
    found, (across, up) = names["found"], names["centres"].T
    sides = [tuple(np.interp(across, *result.x.T) > up) for result in found.minima]
    assert len(set(sides)) == len(sides) >= 3
    assert sides[0] == (False, True, False)  # the path that strays least from the straight line


def test_estimator(example):
    run = example("estimator")["run"]
    assert (run.x[-1, 0], run.constants["mass"][-1]) == pytest.approx((-1, 2.5), rel=0.05)
    assert np.abs(run.estimates - run.x[:-1])[30:].max() < 0.05


def test_stiff_reactor(example):
    names = example("stiff_reactor")
    assert names["result"].success
    assert np.abs(names["discretization_error"](names["problem"], names["result"])).max() < 1e-5


def test_two_stage_rocket(example):
    names = example("two_stage_rocket")
    first, second, coast = names["by_phase"](names["problem"], names["result"]).values()
    assert names["result"].success
    assert (first["mass"][-1], second["mass"][0], coast["speed"][-1]) == pytest.approx((1000, 700, 0), abs=1e-2)


def test_algebraic_reactor(example):
    result = example("algebraic_reactor")["result"]
    assert (result.status, result["B"].max()) == ("converged", pytest.approx(0.6))
    assert result["B"] == pytest.approx(np.sqrt(1 / 64 + result["reactant"] / 2) - 1 / 8)


def test_refined_grid(example):
    refined = example("refined_grid")["refined"]
    assert (refined.success, refined.result.cost) == (True, pytest.approx(4, rel=1e-4))


def test_state_space(example):
    names = example("state_space")
    assert names["continuous"].cost == pytest.approx(names["sampled"].cost, rel=1e-4)


def test_black_box(example):
    names = example("black_box")
    problem, result = names["problem"], names["result"]
    polished = minimize(lambda u: problem.simulate(u).cost, result.u.ravel(), bounds=[(-0.75, 0.75)] * 20, tol=1e-5)
    assert (result.status, result.cost) == ("converged", pytest.approx(polished.fun, abs=1e-4))


def test_reservoir(root):
    path = root / "examples" / "reservoir" / "reservoir.toml"
    assert load(path).solve().cost == pytest.approx(load(path, {"solver.nlp": "nlpsol"}).solve().cost, abs=1e-6)
