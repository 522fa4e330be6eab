"""Set-points, records, applied controls, noise and the picture."""

import copy
import pickle

import numpy as np
import pytest
from awkward import simple

from docpcore import ProblemError
from docptools import Controller, closed_loop, soften, with_delay, with_rate

# The best control is the series' row.
FOLLOWER = simple(
    3, stage_cost=lambda x, u, p: (u[0] - p.r - p.pair[1]) ** 2, series={"r": [0] * 3, "pair": [[0, 0]] * 3}
)
TRACKING = simple(10, stage_cost=lambda x, u: (x[0] - 50) ** 2 + 0.01 * u @ u)


@pytest.fixture
def follower():
    return Controller(FOLLOWER)


def plan(controller, **data):
    return pytest.approx(controller.step([0.0], **data).result.u.ravel(), abs=1e-6)


def test_a_set_point_holds_for_a_step_or_for_good(follower):
    assert plan(follower, series={"r": 2, "pair": [9, 1]}) == [3, 3, 3]
    assert plan(follower) == [0, 0, 0]
    follower.follow({"r": 4})
    assert plan(follower) == [4, 4, 4]
    assert plan(follower, series={"r": [1, 2, 3]}) == [1, 2, 3]
    assert plan(follower, series={"pair": 1}) == [5, 5, 5]


def test_a_record_is_slid_along_to_its_end():
    record = np.array([1.0, 2, 3, 4])
    controller = Controller(FOLLOWER, series={"r": record})
    record[:] = 0
    assert plan(controller) == [1, 2, 3]
    with pytest.raises(ProblemError):  # a step that is refused takes no row
        controller.step([np.nan])
    controller.follow({"pair": [[0, 10], [0, 20]]})
    twin = pickle.loads(pickle.dumps(controller))
    assert [plan(controller) for _ in range(4)] == [[12, 23, 24], [23, 24, 24], [24, 24, 24], [24, 24, 24]]
    assert plan(twin) == [12, 23, 24]
    run = closed_loop(controller, 5)
    assert run.u.ravel() == pytest.approx([11, 22, 23, 24, 24])
    assert run.series["r"].tolist() == [1, 2, 3, 4, 4]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda c: c.step([0], series={"r": range(9)}), "controller.follow({'r': record})"),
        (lambda c: c.follow({"pairs": 1}), "Did you mean 'pair'"),
        (lambda c: c.follow({"pair": [1, 2, 3]}), "a row of shape (2,)"),
        (lambda c: c.follow({"r": []}), "flat list"),
        (lambda c: c.follow([1, 2]), "must be a dict"),
        (lambda c: c.step([0], applied=[1, 2]), "an entry for each control (1)"),
        (lambda c: closed_loop(c, 2, data=lambda k: 3), "data(0) must give a dict"),
        (lambda c: closed_loop(c, 2, measure=lambda x: [1, 2]), "measurement at step 0 has 2 entries"),
        (lambda c: closed_loop(c, 2, process_variance=-1), "below 0"),
        (lambda c: closed_loop(c, 2, measurement_variance=[1, 1]), "a list of 1"),
        (lambda c: closed_loop(c, 2).plot(references={"x": 1}), "no state or control 'x'"),
        (lambda c: closed_loop(c, 2).plot(references={"x[0]": "pair"}), "column of a series"),
    ],
)
def test_misuse_is_explained(follower, attempt, words):
    with pytest.raises(ProblemError) as caught:
        attempt(follower)
    assert words in str(caught.value)


def test_the_control_that_was_applied_is_the_one_remembered():
    controller = Controller(with_rate(TRACKING, lower=-0.1, upper=0.1, previous=0.0))
    controls = [controller.step([0.0], applied=applied).u[0] for applied in (0.5, None, [-1.0])]
    assert controls == pytest.approx([0.6, 0.7, -0.9], abs=1e-6)
    controller = Controller(with_delay(TRACKING, 2))
    controller.step([0.0, 3.0, 4.0])
    assert copy.copy(controller).step([3.0], applied=7).result.x[:3, 0] == pytest.approx([3, 7, 14])


def test_a_state_of_none_is_free_with_or_without_a_memory():
    for problem in (TRACKING, with_rate(TRACKING, lower=-0.1, upper=0.1, previous=0.0)):
        assert Controller(problem).step([None]).result.x[0, 0] == pytest.approx(50, abs=1e-3)


def test_a_softened_bound_is_replaced_for_one_step_and_drawn(tmp_path):
    controller = Controller(soften(TRACKING.replace(x_bounds=(-np.inf, 5)), l1=1e4))
    run = closed_loop(controller, 4, data=lambda k: {"x_bounds": (None, 2)} if k == 1 else {})
    assert run.x.ravel() == pytest.approx([0, 5, 2, 5, 5], abs=1e-5)
    figure = pickle.loads(pickle.dumps(run)).plot(tmp_path / "run.png", references={"x[0]": 6})
    drawn = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert (drawn["limit"][0, 1], drawn["reference"][0, 1]) == (5, 6)
    np.testing.assert_allclose(drawn["plans"], [[3, 5], [4, 5]], atol=1e-5)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_the_noise_is_seeded_and_has_the_stated_covariance():
    controller = Controller(simple(x0=[0, 0], dynamics=lambda x, u: 0.5 * x + u, stage_cost=lambda x, u: u @ u))
    covariance = np.array([[4.0, 1.8], [1.8, 1.0]])
    noise = {"process_variance": covariance, "measurement_variance": [0, 9]}
    run = closed_loop(controller, 600, measure=lambda x, k: x + k, **noise)
    # The plant goes on from its own state, not from the measured one.
    np.testing.assert_allclose(np.cov((run.x[1:] - 0.5 * run.x[:-1]).T), covariance, rtol=0.2)
    errors = run.estimates - run.x[:-1] - np.arange(600)[:, None]
    assert errors.std(axis=0) == pytest.approx([0, 3], rel=0.1, abs=1e-9)
    np.testing.assert_array_equal(run.predicted_x[:, 0], run.measurements)
    x, *_ = closed_loop(controller, 3, process_variance=covariance)
    np.testing.assert_allclose(x, run.x[:4], atol=1e-9)
    assert not np.allclose(closed_loop(controller, 3, seed=1, **noise).x, x)
