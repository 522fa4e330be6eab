"""A series may hold NaN only where the model deals with it."""

import math

import numpy as np
import pytest

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Model
from docptools import discretize

Y = [1.0, 2.0, np.nan, 4.0]


def estimator(cost, y=Y, **others):
    return Problem(
        horizon=4,
        x0=[None],
        nu=1,
        dynamics=lambda x, u: x + u,
        stage_cost=cost,
        series={"y": y, "ok": np.isfinite(y)},
        **others,
    )


def guarded(x, u, p):
    return np.where(np.isnan(p.y), 0, (x[0] - p.y) ** 2)


@pytest.mark.parametrize(
    "cost",
    [
        guarded,
        lambda x, u, p: 0.0 if math.isnan(p.y) else max(0, p.y - x[0]) ** 2,
        lambda x, u, p: np.where(np.isfinite(p.y), np.where(p.y > x[0], (x[0] - p.y) ** 2, 0), 0),
        lambda x, u, p: np.nansum((x - p.y) ** 2),
        lambda x, u, p: np.where(p.ok, (x[0] - p.y) ** 2, 0),
    ],
)
def test_guarded_gap_adds_nothing(cost):
    assert estimator(cost).simulate(0.0, x0=[0.0]).cost == 1 + 4 + 16


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u, p: (x[0] - p.y) ** 2,
        lambda x, u, p: np.isfinite(p.y) * (x[0] - p.y) ** 2,
        lambda x, u, p: max(0, p.y - x[0]),
        lambda x, u, p: np.where(2 * p.y > x[0], 1, u[0]),
        lambda x, u, p: int(p.y) * x[0],
        lambda x, u: x[0],
    ],
)
def test_unguarded_gap_is_refused(cost):
    with pytest.raises(ProblemError, match=r"series 'y' is NaN or missing in row 2\. .*np.isnan\(p.y\)"):
        estimator(cost)


def test_every_function_of_the_stage_must_guard():
    limit = lambda x, u, p: x[0] - p.y
    estimator(guarded, constraints=[Constraint(limit, upper=0, stages=[0, 1, 3])])
    with pytest.raises(ProblemError, match="row 2"):
        estimator(guarded, constraints=[Constraint(limit, upper=0)])
    with pytest.raises(ProblemError, match="row 3"):
        estimator(guarded, [1, 2, 3, np.nan], terminal_cost=lambda x, p: x[0] * p.y)
    with pytest.raises(ProblemError, match="infinite in row 1"):
        estimator(guarded, [1, np.inf, 3, 4])


def test_new_data_are_checked_entry_by_entry():
    cost = lambda x, u, p: np.nan_to_num(p.y[0]) * x[0] + p.y[1]
    model = Model(estimator(cost, np.ones((4, 2))))
    model.set_data(series={"y": np.column_stack([Y, np.ones(4)])})
    with pytest.raises(ProblemError, match="row 2, column 1"):
        model.set_data(series={"y": np.column_stack([np.ones(4), Y])})
    assert np.isnan(model.series[2, 0])


def test_continuous_model_may_guard():
    data = {"horizon": 4, "duration": 4.0, "x0": [0.0], "nu": 1, "series": {"y": Y}}
    assert discretize(lambda x, u, p: u + np.nan_to_num(p.y), **data).simulate(0.0).x[-1] == pytest.approx(7)
    assert discretize(lambda x, u: u, running_cost=guarded, **data).simulate(0.0).cost == pytest.approx(21)
    with pytest.raises(ProblemError, match="row 2"):
        discretize(lambda x, u, p: u + p.y, **data)
