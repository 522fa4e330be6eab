"""periodic, with_total, rates by stage, and problems with no controls, against closed forms and dense solves."""

import numpy as np
import pytest
from awkward import simple
from scipy.optimize import lsq_linear

from docpcore import Problem, ProblemError, Solver, solve
from docptools import (
    Controller,
    Unknown,
    closed_loop,
    discretize,
    periodic,
    soften,
    with_constants,
    with_delay,
    with_rate,
    with_total,
)

LAG = simple(10, dynamics=lambda x, u: 0.9 * x + u, stage_cost=lambda x, u: (x[0] - 3) ** 2)
RESPONSE = np.tril(0.9 ** np.subtract.outer(np.arange(10.0), np.arange(1, 11)), -1)  # x⁰…x⁹ from u
RISING = np.linspace(1, 10, 10)
FREE_AT_FIRST = np.where(np.arange(10) < 3, np.inf, 0.0)[:, None]


@pytest.mark.parametrize(
    ("arguments", "moves"),
    [
        ({"lower": -FREE_AT_FIRST, "upper": FREE_AT_FIRST}, [0, 1, 2]),
        ({"control_horizon": 3}, [0, 1, 2]),
        ({"control_horizon": 99, "weight": RISING}, range(10)),
        ({"blocks": [1, 2, 4], "weight": RISING[:, None]}, [0, 1, 3]),
        ({"blocks": 3, "control_horizon": 7}, [0, 3, 6]),
    ],
)
def test_weights_by_stage_and_held_controls_match_least_squares(arguments, moves):
    spread = np.eye(len(moves))[np.searchsorted(moves, range(10), "right") - 1]
    changes = np.sqrt(np.reshape(arguments.get("weight", 0), (-1, 1))) * (np.eye(10) - np.eye(10, k=-1))
    truth = lsq_linear(np.vstack([RESPONSE, changes]) @ spread, np.repeat([3, 0], 10), (-1, 1), "bvls")
    result = solve(with_rate(LAG.replace(u_bounds=(-1, 1)), previous=0, **arguments))
    assert (result.status, result.cost) == ("converged", pytest.approx(2 * truth.cost))
    assert result.u.ravel() == pytest.approx(spread @ truth.x, abs=1e-4)


def test_a_periodic_end_follows_the_start_that_a_solve_is_given():
    solver = Solver(periodic(simple(4), offset=2))
    for start in (0.0, 5.0):
        assert solver.solve(x0=[start]).x.ravel() == pytest.approx(start + np.linspace(0, 2, 5))


def test_a_rate_can_wrap_round_and_a_delay_can_be_periodic():
    target = np.array([3.0, 0, -1, 2])
    base = simple(4, stage_cost=lambda x, u, p: (u[0] - p.r) ** 2, series={"r": target})
    result = solve(periodic(with_rate(base, weight=1), "previous u[0]"))
    change = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
    assert result.u.ravel() == pytest.approx(np.linalg.solve(np.eye(4) + change.T @ change, target))
    result = solve(with_delay(periodic(base), 1))
    assert result.u.ravel() == pytest.approx([*(target[:3] - target[:3].mean()), 2])


def test_a_budget_has_its_price_and_can_be_softened():
    base = simple(4, stage_cost=lambda x, u: (u[0] - 2) ** 2)
    problem = with_total(base, lambda x, u: [u[0], x[0]], upper=[4, None], name="fuel")
    result = solve(problem)
    assert result.auxiliary["fuel[0]"] == pytest.approx(range(5), abs=1e-6)
    assert result.auxiliary["fuel[1]"][-1] == pytest.approx(6)
    assert result.multipliers.terminal_constraints["fuel"] == pytest.approx([2, 0], abs=1e-6)
    assert solve(soften(problem, "fuel", l1=1)).u == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize(("spent", "controls"), [(None, [1, 1, 1]), (2, [0.5, 0.375, 0.28125])])
def test_a_controller_has_the_budget_for_each_plan_or_for_the_run(spent, controls):
    base = simple(4, stage_cost=lambda x, u: (u[0] - 2) ** 2)
    run = closed_loop(Controller(with_total(base, lambda x, u: u, upper=4, spent=spent)), 3)
    assert run.u.ravel() == pytest.approx(controls, abs=1e-6)


@pytest.mark.parametrize("method", ["rk4", "radau3"])
def test_an_integral_has_the_rules_order_and_sees_the_time_and_the_constants(method):
    """With x = t and the largest gain of 2, ∫ gain·x·t·u² dt = 2T³/3 reaches 18 at T = 3."""
    arguments = {"horizon": 2, "x0": [0], "nu": 1, "u_bounds": (1, 1), "method": method, "time_cost": 1}
    problem = with_constants(discretize(lambda x, u: u, duration=Unknown(1.0), **arguments), gain=Unknown(1.0, 0, 2))
    problem = with_total(problem, lambda x, u, p: p.gain * (x @ u) * p.t * (u @ u), lower=18, integral=True)
    result = solve(with_total(problem, lambda x, u, p: p.dt, upper=9, name="time"))
    assert (result.cost, result.auxiliary["time"][-1]) == pytest.approx((3, 3))


@pytest.mark.parametrize("driver", ["barrier", "powell", "penalty", "cg", "newton", "ddp"])
def test_a_fit_needs_no_controls(driver):
    miss = lambda x, p: (x[0] - p.y) ** 2
    problem = Problem(
        horizon=10,
        x0=[None],
        nu=0,
        dynamics=lambda x, u, p: p.a * x,
        stage_cost=lambda x, u, p: miss(x, p),
        terminal_cost=miss,
        series={"y": 2 * 0.9 ** np.arange(11)},
        x_guess=1.0,
    )
    result = solve(with_constants(problem, a=0.5), nlp=driver)
    assert (result.status, result.u.shape) == ("converged", (10, 0))
    assert (result.x[0, 0], result.auxiliary["a"][0]) == pytest.approx((2, 0.9))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: with_rate(LAG, weight=[1, 2, 3]), "shape (10, 1)"),
        (lambda: with_rate(LAG, weight=-RISING), "below 0"),
        (lambda: with_rate(LAG, lower=RISING, upper=9.5), "change of u[0] at stage 9"),
        (lambda: with_rate(LAG, lower=0.1, control_horizon=4), "holds the controls at stage 4"),
        (lambda: with_rate(LAG, blocks=[6, 6]), "these cover 12"),
        (lambda: with_rate(LAG, control_horizon=0), "at least 1"),
        (lambda: with_rate(LAG.replace(nu=0, u_bounds=None, control_names=None), weight=1), "at least one control"),
        (lambda: periodic(LAG, "y"), "no state 'y'"),
        (lambda: periodic(LAG.replace(x_final=[1])), "both fix x[0]"),
        (lambda: with_total(LAG, lambda x, u: u), "needs `lower`, `upper`"),
        (lambda: with_total(LAG, lambda x, u: u, lower=2, upper=1), "lower <= upper"),
        (lambda: with_total(LAG, lambda x, u: u > 0, upper=1), "comparison"),
        (lambda: with_total(LAG, lambda x, u: u, upper=1, integral=True), "came from discretize"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError) as caught:
        attempt()
    assert words in str(caught.value)
