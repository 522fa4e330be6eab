"""Convex problems whose guess says little of their sizes, against dense solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear

from docpcore import Constraint, Problem, solve
from docptools import with_rate, with_total

drivers = pytest.mark.parametrize("nlp", ["barrier", "powell"])
near_rest = pytest.mark.parametrize("start", [0.0, 1e-13, 1e-9])

N, STEP, EFFORT = 20, 0.1, 0.01
A, B = np.array([[1, STEP], [0, 1]]), np.array([STEP**2 / 2, STEP])
RAMP = np.minimum(np.arange(N) / 10, 1)
# Row k gives the position at stage k, from rest, as a function of the controls.
POSITIONS = np.array(
    [[(np.linalg.matrix_power(A, k - 1 - j) @ B)[0] if j < k else 0 for j in range(N)] for k in range(N + 1)]
)


def move(x, u):
    return A @ x[:2] + B * u[0]


def miss(x, u, p):
    """The position is taken half a step on, so that every variable has a slope."""
    return (x[0] + STEP / 2 * x[1] + STEP**2 / 8 * u[0] - p.r) ** 2 + EFFORT * u[0] ** 2


def tracking(start, **more):
    return Problem(horizon=N, x0=[start, -start], nu=1, dynamics=move, stage_cost=miss, series={"r": RAMP}, **more)


def least_miss(*penalties, bounds=(-np.inf, np.inf)):
    """The least cost of `tracking` from rest, with |M u|² added for each matrix M; and the controls."""
    midway = POSITIONS[:N] + STEP**2 / 2 * np.tri(N, k=-1) + STEP**2 / 8 * np.eye(N)
    rows = np.vstack([midway, np.sqrt(EFFORT) * np.eye(N), *penalties])
    fit = lsq_linear(rows, np.pad(RAMP, (0, len(rows) - N)), bounds, method="bvls")
    return 2 * fit.cost, fit.x


@drivers
@near_rest
def test_tracking_from_rest_with_a_weight_on_the_rate_takes_newtons_steps(start, nlp):
    result = solve(with_rate(tracking(start), weight=0.1), nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(least_miss(np.sqrt(0.1) * np.diff(np.eye(N), axis=0))[0], rel=1e-6)
    assert result.iterations <= 3


@drivers
@near_rest
def test_tracking_from_rest_on_a_budget_of_squares(start, nlp):
    def plan(price):
        return least_miss(np.sqrt(price) * np.eye(N))

    price = brentq(lambda price: plan(price)[1] @ plan(price)[1] - 3, 0, 100, xtol=1e-14)
    result = solve(with_total(tracking(start), lambda x, u: u @ u, upper=3), nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(plan(price)[0] - 3 * price, rel=1e-6)
    assert result.iterations <= 25


@drivers
@near_rest
@pytest.mark.parametrize("limit", [np.inf, 1e12, 2.0])
def test_a_cost_that_a_state_sums(limit, start, nlp):
    problem = Problem(
        horizon=N, x0=[start, -start, 0], nu=1, series={"r": RAMP}, u_bounds=(-limit, limit),
        dynamics=lambda x, u, p: [*move(x, u), x[2] + miss(x, u, p)], terminal_cost=lambda x: x[2],
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(least_miss(bounds=(-limit, limit))[0], rel=1e-6)
    assert result.iterations <= 25


@drivers
@near_rest
def test_a_target_is_reached_from_all_but_rest(start, nlp):
    problem = Problem(
        horizon=N, x0=[start, start], x_final=[7, None], nu=1, dynamics=move, stage_cost=lambda x, u: u @ u
    )
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(49 / (POSITIONS[N] @ POSITIONS[N]), rel=1e-6)
    assert result.iterations <= 3


@drivers
def test_a_guess_of_a_tenth_for_a_plant_in_watts(nlp):
    load = 3e7 + 1e7 * np.sin(np.arange(N))
    problem = Problem(
        horizon=N, x0=[None], nu=1, x_guess=[0.1], u_guess=0.1, series={"load": load}, u_bounds=(0, 5e6),
        dynamics=lambda x, u: x, terminal_cost=lambda x: x[0],
        constraints=[Constraint(lambda x, u, p: p.load - u[0] - x[0], upper=0)],
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(load.max() - 5e6, rel=1e-6)


@drivers
def test_a_narrow_range_far_from_zero_is_sized_once(nlp):
    def room(zero):
        return Problem(
            horizon=N, x0=[zero + 0.5], nu=1, x_bounds=(zero - 2, zero + 2), u_bounds=(0, 1),
            dynamics=lambda x, u: x + 0.2 * (zero - 5 - x) + u, stage_cost=lambda x, u: u[0],
        )  # fmt: skip

    celsius, kelvin = solve(room(20.0), nlp=nlp), solve(room(293.15), nlp=nlp)
    assert kelvin.success
    assert kelvin.cost == pytest.approx(celsius.cost, rel=1e-6)
    assert kelvin.evaluation_counts["derivatives"] <= celsius.evaluation_counts["derivatives"] + 5


def test_a_model_that_rounding_decides_at_the_guess_is_still_traced():
    def chaotic(x, u):
        z = x[0]
        for _ in range(80):
            z = 3.9 * z / 3 * 3 - 3.9 * z**2
        return [0.3 + 1e-3 * z + u[0]]

    problem = Problem(horizon=2, x0=[0.3], nu=1, dynamics=chaotic, stage_cost=lambda x, u: u @ u)
    assert solve(problem, max_iterations=0).cost == 0.0
