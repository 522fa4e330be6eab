"""The estimator against the Kalman filter, and against dense fits to all of the measurements."""

import pickle

import numpy as np
import pytest
from awkward import simple
from scipy.optimize import least_squares, lsq_linear

from docpcore import Problem, ProblemError
from docptools import (
    Algebraic,
    Controller,
    Estimator,
    Unknown,
    closed_loop,
    discretize,
    soften,
    with_constants,
    with_delay,
    with_rate,
)

UNIT = {"process_variance": 1, "measurement_variance": 1, "x0_variance": 1}


def kalman(a, c, q, r, x, p, ys, pushes):
    """The textbook filter: the mean and covariance after each measurement."""
    for y, push in zip(ys, pushes, strict=True):
        seen = ~np.isnan(y)
        gain = p @ c[seen].T @ np.linalg.inv(c[seen] @ p @ c[seen].T + r[np.ix_(seen, seen)])
        x, p = x + gain @ (y[seen] - c[seen] @ x), p - gain @ c[seen] @ p
        yield x, p
        x, p = a @ x + push, a @ p @ a.T + q


def assert_same(estimator, truth, ys, us, data=lambda k: {}):
    for k, (x, p) in enumerate(truth):
        found = estimator.step(ys[k], us[k - 1] if k else None, **data(k))
        assert found.result.success
        np.testing.assert_allclose(np.hstack([found.x, *found.constants.values()]), x, atol=1e-6)
        np.testing.assert_allclose(found.covariance, p, atol=1e-8)


@pytest.mark.parametrize(("seed", "window", "driver"), [(0, 1, "barrier"), (1, 4, "barrier"), (2, 4, "powell")])
def test_on_a_linear_model_it_is_the_kalman_filter(seed, window, driver):
    random = np.random.default_rng(seed)
    a, b, c, g, h, l = (random.normal(size=shape) for shape in [(3, 3), (3, 1), (2, 3), (3, 1), (2, 2), (3, 2)])
    a, q, r, p = 0.5 * a, g @ g.T, h @ h.T + 0.1 * np.eye(2), l @ l.T  # q and p are singular
    ys, us, winds = random.normal(size=(15, 2)), random.normal(size=(15, 1)), random.normal(size=15)
    ys[random.random(ys.shape) < 0.3], ys[6] = np.nan, np.nan
    problem = simple(x0=[1, 2, 3], dynamics=lambda x, u, p: a @ x + b @ u + p.wind, series={"wind": [0]})
    variances = {"process_variance": q, "measurement_variance": r, "x0_variance": p}
    estimator = Estimator(problem, lambda x: c @ x, window=window, nlp=driver, **variances)
    truth = kalman(a, c, q, r, np.array([1.0, 2, 3]), p, ys, us @ b.T + winds[:, None])
    assert_same(estimator, truth, ys, us, lambda k: {"series": {"wind": winds[k]}})


def test_constants_an_implicit_step_and_a_delay_are_filtered_and_other_aids_ignored():
    """The implicit Euler step is x⁺ = (x + u + load)/2, where u is two samples old. The sensor has a bias."""
    arguments = {"horizon": 3, "duration": 3, "x0": [1], "nu": 1, "x_bounds": (0, 0.1), "parameters": {"load": 0}}
    problem = discretize(lambda x, u, p: u - x + p.load, method="implicit_euler", **arguments)
    problem = soften(with_rate(with_delay(problem, 2, pending=[3, 4]), upper=0.1), l1=1)
    estimator = Estimator(
        problem,
        lambda x, p: x + p.bias[0],
        constants={"load": 0.5, "bias": Unknown([0.2])},
        constant_variance={"load": 2, "bias": 3},
        drift_variance={"load": 0.1},
        **UNIT,
    )
    ys, us = np.random.default_rng(0).normal(size=(2, 9, 1))
    a, pushes = np.array([[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]), np.outer([3, 4, *us[:-2, 0]], [0.5, 0, 0])
    start = np.array([1, 0.5, 0.2]), np.diag([1.0, 2, 3])
    assert_same(
        estimator, kalman(a, np.array([[1, 0, 1]]), np.diag([1, 0.1, 0]), np.eye(1), *start, ys, pushes), ys, us
    )


def test_algebraic_states_are_solved_for():
    """z = 2x, so the implicit Euler step of dx/dt = u − z is x⁺ = (x + u)/3. The domain is no equation."""
    algebraic = Algebraic(lambda x, u, z: z + z**3 - 2 * x - 8 * x**3, 1.0)
    arguments = {"horizon": 3, "duration": 3, "x0": [1], "nu": 1, "method": "implicit_euler", "domain": (-9, 9)}
    problem = discretize(lambda x, u, z: u - z, algebraic=algebraic, **arguments)
    ys, us = np.random.default_rng(0).normal(size=(2, 7, 1))
    truth = kalman(np.eye(1) / 3, *np.ones((3, 1, 1)), np.ones(1), np.eye(1), ys, us / 3)
    assert_same(Estimator(problem, **UNIT), truth, ys, us)


@pytest.mark.parametrize(("method", "factor"), [("implicit_euler", 1 / 1.5), ("euler", 0.5)])
def test_an_algebraic_state_is_measured_under_the_control_that_acted_last(method, factor):
    """z = 2x − u, so a step of dx/dt = −z is x⁺ = factor · x + (1 − factor) · u/2."""
    algebraic = Algebraic(lambda x, u, z: np.sinh(z / 4) - np.sinh((2 * x - u) / 4), 1.0)
    arguments = {"horizon": 3, "duration": 0.75, "x0": [1], "nu": 1, "running_cost": lambda x, u, z: x @ x + u @ u}
    problem = discretize(lambda x, u, z: -z, algebraic=algebraic, method=method, **arguments)
    estimator = Estimator(problem, lambda x, p: p.z, **UNIT)
    ys, us = np.random.default_rng(0).normal(size=(2, 7, 1))
    ys[2], one = np.nan, np.eye(1)
    truth = kalman(factor * one, 2 * one, one, one, one[0], one, ys + np.vstack([0, us[:-1]]), (1 - factor) * us / 2)
    assert_same(estimator, truth, ys, us)
    run = closed_loop(Controller(problem), 3, estimator=estimator)
    assert run.measurements == pytest.approx(2 * run.x[:-1] - np.vstack([0, run.u[:-1]]))


def test_bounds_hold_as_in_a_dense_fit():
    ys = np.array([0.5, -2, -3, 3, -4])
    estimator = Estimator(simple(6, x0=[1]), x_bounds=(0, None), **UNIT)
    found = [estimator.step(y, 0.0) for y in ys][-1]
    truth = lsq_linear(np.vstack([np.eye(5) - np.eye(5, k=-1), np.eye(5)]), [1, 0, 0, 0, 0, *ys], (0, np.inf), "bvls")
    assert found.past.ravel() == pytest.approx(truth.x, abs=1e-5)


def test_a_nonlinear_model_with_no_controls_stays_near_the_fit_to_all_measurements():
    def path(start, rate):
        return [start := start + rate * start * (1 - start) if k else start for k in range(30)]

    ys = np.square(path(0.2, 0.3)) + 0.005 * np.random.default_rng(0).normal(size=30)
    misses = lambda v, n: [*((np.square(path(*v)) - ys)[:n] / 0.005), (v[0] - 0.3) / 0.2, (v[1] - 0.2) / 0.2]
    estimator = Estimator(
        Problem(horizon=8, x0=[0.3], nu=0, dynamics=lambda x, u, p: x + p.rate * x * (1 - x)),
        lambda x: x**2,
        process_variance=0,
        measurement_variance=0.005**2,
        x0_variance=0.04,
        constants={"rate": Unknown(0.2, lower=0)},
        constant_variance=0.04,
    )
    found = [estimator.step(y) for y in ys]
    for count, accuracy in ((9, 1e-6), (30, 3e-4)):  # exact until a sample leaves the window
        truth = least_squares(misses, [0.2, 0.3], args=[count], xtol=1e-14, ftol=1e-14).x
        assert found[count - 1].constants["rate"] == pytest.approx(truth[1], abs=accuracy)


@pytest.fixture
def walk():
    return Estimator(simple(2), **UNIT)


def test_a_failed_step_predicts_and_counts_as_unmeasured_and_a_copy_goes_on_alike(walk):
    ys, us = np.array([[1], [2], [np.nan], [4], [5], [6], [7.0]]), np.ones((7, 1))
    truth = [x[0] for x, _ in kalman(*np.ones((4, 1, 1)), np.zeros(1), np.eye(1), ys, us)]
    found = [walk.step(y, 1.0) for y in (1, 2, 1e200, 4)]
    with pytest.raises(ProblemError):  # a step that is refused leaves no trace
        walk.step(9.0)
    for estimator in (pickle.loads(pickle.dumps(walk)), walk):
        assert [own.x[0] for own in found + [estimator.step(y, 1.0) for y in ys[4:]]] == pytest.approx(truth)
    assert [own.fallback for own in found] == [False, False, True, False]


def test_it_plugs_into_a_closed_loop_with_lost_measurements(walk):
    controller = Controller(simple(2, stage_cost=lambda x, u: x @ x + u @ u))
    lossy = lambda x, k: None if k % 3 == 1 else x
    for _ in range(2):  # each run starts afresh
        run = closed_loop(controller, 8, x0=[5], estimator=walk, measure=lossy, measurement_variance=1)
        truth = [x for x, _ in kalman(*np.ones((4, 1, 1)), np.zeros(1), np.eye(1), run.measurements, run.u)]
        np.testing.assert_allclose(run.estimates, truth, atol=1e-6)
    assert np.isnan(run.measurements).sum() == 3
    np.testing.assert_allclose(run.u, -run.estimates / 2, atol=1e-6)


GAIN = simple(dynamics=lambda x, u, p: x + p.gain * u, parameters={"gain": 1})


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (GAIN, {"measurement_variance": 0}, "above 0"),
        (GAIN, {"measure": lambda x: [x, x], "measurement_variance": np.ones((2, 2))}, "combination"),
        (GAIN, {"measure": lambda x: [x, x], "measurement_variance": [[1, 2], [2, 1]]}, "no covariance matrix"),
        (GAIN, {"constants": {"gain": 1}}, "constant_variance={'gain': variance}"),
        (GAIN, {"constants": {"gain": 1}, "constant_variance": {"gian": 1}}, "Did you mean 'gain'"),
        (GAIN, {"x_bounds": (1, 2)}, "outside x_bounds"),
        (GAIN.replace(x0=[None]), {}, "first guess"),
        (with_constants(GAIN, gain=1), {}, "name it in `constants`"),
    ],
)
def test_a_bad_estimator_is_explained(problem, changes, words):
    with pytest.raises(ProblemError) as caught:
        Estimator(problem, **UNIT | changes)
    assert words in str(caught.value)


def test_a_bad_step_is_explained(walk):
    walk.step(np.ma.masked_all(1))
    for arguments, words in ((([1, 2], 0), "1 value"), ((np.inf, 0), "infinite"), ((1, [1, 2]), "1 control")):
        with pytest.raises(ProblemError, match=words):
            walk.step(*arguments)
