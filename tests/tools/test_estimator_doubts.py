"""Angles, outliers and jumps, against the simulated plant and a scalar Kalman filter."""

import numpy as np
import pytest
from awkward import simple
from scipy.stats import norm

from docpcore import Problem, ProblemError
from docptools import Estimator

NOISE = 0.05
VARIANCES = {"process_variance": 1e-4, "measurement_variance": NOISE**2, "x0_variance": 0.01}


def wrap(angle):
    return np.arctan2(np.sin(angle), np.cos(angle))


def filtered(ys):
    """Of x⁺ = x + w and y = x + v, with VARIANCES."""
    x, p = 0.0, 0.01
    for y in ys:
        gain = 0 if np.isnan(y) else p / (p + NOISE**2)
        x, p = x + gain * np.nan_to_num(y - x), (1 - gain) * p + 1e-4
        yield x


def run(estimator, ys, u=0.0):
    estimator.reset()
    found = [estimator.step(y, u) for y in ys]
    return np.array([each.x for each in found]), np.array([each.fallback for each in found])


def noise(*shape, seed=0):
    return NOISE * np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("measure", [None, wrap])
@pytest.mark.parametrize("rate", [0.05, -0.7, 3.0, 5.0])
def test_a_declared_angle_is_filtered_as_if_it_never_wrapped(measure, rate):
    turned, errors = rate * np.arange(80), noise(80)
    errors[[20, 21]] = np.nan
    x, flags = run(Estimator(simple(5), measure, angles=[0], **VARIANCES), wrap(turned + errors), rate)
    assert not flags.any()
    assert x[:, 0] == pytest.approx(turned + list(filtered(errors)), abs=1e-6)


@pytest.mark.parametrize("measure", [None, wrap])
def test_an_undeclared_angle_is_right_or_flagged(measure):
    estimator, turned = Estimator(simple(8), measure, **VARIANCES), 0.04 * np.arange(260)
    for seed in range(4):
        x, flags = run(estimator, wrap(turned + noise(260, seed=seed)), 0.04)
        assert np.abs(wrap(x[:, 0] - turned))[~flags].max() < 3 * NOISE
        assert flags.mean() < 0.2


@pytest.mark.parametrize("window", [1, 6])
def test_outliers_are_flagged_and_leave_no_trace(window):
    ys, wild = noise(30), [5, 12, 13, 15]
    ys[wild] = 2, -30, 1e6, 1
    x, flags = run(Estimator(simple(window), **VARIANCES), ys)
    ys[wild] = np.nan
    assert np.flatnonzero(flags).tolist() == wild
    assert x[:, 0] == pytest.approx(list(filtered(ys)), abs=1e-6)


def test_the_limit_is_that_of_the_false_alarm_level():
    estimator, limit = Estimator(simple(3), **VARIANCES), norm.isf(0.5e-12) * np.sqrt(0.01 + NOISE**2)
    assert [run(estimator, [share * limit])[1][0] for share in (0.999, 1.001)] == [False, True]


@pytest.mark.parametrize("process_variance", [0, 1e-6])
@pytest.mark.parametrize("event", ["prior", "jump", "kick", "burst", "first"])
def test_it_finds_the_plant_again_and_is_flagged_meanwhile(event, process_variance):
    cart = Problem(horizon=6, x0=[0, 0], nu=1, dynamics=lambda x, u: [x[0] + x[1], x[1]])
    estimator = Estimator(cart, lambda x: x[0], **VARIANCES | {"process_variance": process_variance})
    k, errors = np.arange(70), noise(70)
    speed = np.where((event == "kick") & (k >= 30), 2.0, 0.1)
    place = np.cumsum(speed) - speed + 500 * (event == "prior") + 40 * (event == "jump") * (k >= 30)
    errors[30:35] += (event == "burst") * np.array([9, -20, 14, 30, -8])
    errors[0] += 50 * (event == "first")
    x, flags = run(estimator, place + errors)
    trusted = ~flags & ((event != "kick") | (k != 30))  # no measurement shows the new speed yet
    assert np.abs(x - np.column_stack([place, speed]))[trusted].max() < 3 * NOISE
    assert flags.any()
    assert not flags[45:].any()


def test_a_slow_sensor_is_not_locked_out_by_a_fast_one():
    estimator = Estimator(simple(3, x0=[0, 0]), **VARIANCES)
    ys = noise(60, 2) + np.outer(np.arange(60) >= 10, [0, 5])
    ys[np.arange(60) % 5 > 0, 1] = np.nan
    x, flags = run(estimator, ys)
    assert x[-1] == pytest.approx([0, 5], abs=3 * NOISE)
    assert not flags[30:].any()


def test_sensors_that_contradict_each_other_are_flagged_until_they_agree():
    ys = noise(40, 2)
    ys[10:25, 1] += 3
    x, flags = run(Estimator(simple(3), lambda x: [x[0], x[0]], **VARIANCES), ys)
    assert np.flatnonzero(flags).tolist() == list(range(10, 25))
    assert np.abs(x).max() < 3 * NOISE


@pytest.mark.parametrize("angles", [[1], [-1], [True], [0.5], "heading", None])
def test_bad_angles_are_explained(angles):
    with pytest.raises(ProblemError, match="indices of the measurement, from 0 to 0"):
        Estimator(simple(3), angles=angles, **VARIANCES)
