"""Grid refinement, against the closed forms of continuous problems."""

import numpy as np
import pytest
from scipy.integrate import quad

from docpcore import Constraint, ProblemError, solve
from docptools import (
    Algebraic,
    Unknown,
    by_phase,
    discretize,
    periodic,
    phases,
    refine,
    soften,
    times,
    with_delay,
    with_rate,
    with_total,
)


def mass(**changes):
    arguments = {"horizon": 7, "duration": 1, "x0": [0, 1], "nu": 1, "running_cost": lambda x, u: u[0] ** 2 / 2}
    return discretize(lambda x, u: [x[1], u[0]], **arguments | changes)


BRYSON_DENHAM = mass(x_final=[0, -1], x_bounds=(None, [1 / 9, None]))


def test_bryson_and_denhams_path_is_found_although_each_step_was_exact_from_the_start():
    refined = refine(BRYSON_DENHAM, 3e-4)
    t, errors = times(refined.problem), refined.errors
    arc = np.maximum(1 - 3 * np.minimum(t, 1 - t), 0)
    assert refined.success and errors.shape == (len(t) - 1,) and errors.max() <= 3e-4
    assert refined.result.cost == pytest.approx(4, rel=3e-4)
    assert refined.result.x == pytest.approx(np.column_stack([(1 - arc**3) / 9, np.sign(0.5 - t) * arc**2]), abs=1e-3)
    assert np.sum(abs(t - 0.5) < 0.15) < 0.15 * len(t)  # few on the limit, where nothing happens


def test_a_hypersensitive_problem_gets_its_times_in_its_boundary_layers_and_each_round_starts_warm():
    ends = {"horizon": 10, "duration": 1e4, "x0": [1], "x_final": [1.5], "nu": 1}
    problem = discretize(lambda x, u: u - x**3, running_cost=lambda x, u: x @ x + u @ u, method="radau5", **ends)
    refined = refine(problem, 1e-3)
    # By the Hamilton–Jacobi equation, on the way down to 0 and on the way up from it.
    down, up = (
        quad(lambda x, s=s: 2 * x * (np.sqrt(x**4 + 1) + s * x**2), 0, end)[0] for s, end in ((-1, 1), (1, 1.5))
    )
    assert refined.success and refined.result.cost == pytest.approx(down + up, rel=1e-3)
    assert refined.problem.horizon < 200 and np.mean(abs(times(refined.problem) - 5000) > 4990) > 0.4
    assert refined.rounds[-1].iterations <= 4 < solve(refined.problem.replace(x_guess=0, u_guess=0)).iterations


def test_a_switch_is_located_at_a_free_time():
    limits = {"x0": [0, 0], "x_final": [1, 0], "u_bounds": (-2, 1)}
    refined = refine(mass(duration=Unknown(1.0), time_cost=1, running_cost=None, **limits))
    t = times(refined.problem, refined.result)
    assert refined.success and len(t) < 60 and t[-1] == pytest.approx(3**0.5, rel=1e-5)
    assert t[np.argmax(refined.result.u[:, 0] < 0)] == pytest.approx(2 / 3**0.5, abs=1e-3)


def test_data_waypoints_and_totals_keep_their_times():
    gate = np.where(np.arange(5)[:, None] == 2, [[0.1, np.inf]], np.inf)
    problem = mass(
        horizon=4,
        series={"price": [1.0, 1, 1, 4]},
        running_cost=lambda x, u, p: p.price * u[0] ** 2,
        x_bounds=(None, gate),
        constraints=[Constraint(lambda x, u: x[1], 0.5, 0.5, stages=[3])],
    )
    refined = refine(with_total(periodic(problem, 1), lambda x, u: x[0], lower=-9, integral=True), 1e-3)
    t, x = times(refined.problem), refined.result.x
    assert refined.success and refined.problem.series["price"] == pytest.approx(np.where(t[:-1] < 0.75, 1, 4))
    assert (x[t == 0.5, 0], x[t == 0.75, 1]) == (pytest.approx([0.1]), pytest.approx([0.5]))
    # u = a + b·(½ − t)₊ up to ¾, and 2 after it.
    a, b = np.linalg.solve([[1 / 8, 1 / 24], [3 / 4, 1 / 8]], [-0.4, -0.5])
    assert refined.result.cost == pytest.approx(0.75 * a**2 + a * b / 4 + b**2 / 24 + 4, rel=2e-3)


def test_each_phase_is_refined_with_its_algebraic_states():
    def part(x0, rate, **more):
        equations = Algebraic(lambda x, u, z: z - u + rate * x, 0.0, names="flow")
        common = {"horizon": 2, "duration": 1, "nu": 1, "method": "radau3", "algebraic": equations}
        return discretize(lambda x, u, z: z, running_cost=lambda x, u, z: u @ u, x0=x0, **common, **more)

    refined = refine(phases([part([0], 0), part([None], 2, x_final=[1])], jumps=lambda x: 3 * x), 2e-3)
    first, second = by_phase(refined.problem, refined.result).values()
    reach = 9 * np.exp(-4) + (1 - np.exp(-4)) / 4  # the controllability Gramian
    assert refined.success and refined.result.cost == pytest.approx(1 / reach, rel=4e-3)
    assert len(first.u) <= 4 < len(second.u) and (second.t[0], second.t[-1]) == (1, 2)
    assert second["flow"] == pytest.approx(np.append(second.u, second.u[-1]) - 2 * second.x[:, 0], abs=1e-6)


def test_an_aid_that_counts_in_stages_is_applied_to_each_grid():
    def slowly(problem):
        return with_rate(problem, upper=2 * np.diff(times(problem)), previous=0)

    refined = refine(mass(running_cost=lambda x, u: -u[0]), 1e-3, then=slowly)
    t = times(refined.problem)
    assert refined.success and len(t) > 8 and refined.result.u[:, 0] == pytest.approx(2 * t[1:], abs=1e-6)


def test_a_grid_too_coarse_for_a_solution_is_halved_and_a_limit_is_reported():
    refined = refine(mass(horizon=1, x_final=[0, 1]), 1e-6, max_horizon=20)
    assert [own.status for own in refined.rounds[:2]] == ["infeasible", "converged"]
    assert refined.result.success and not refined.success and "max_horizon" in refined.message
    hopeless = refine(mass(x_final=[0, 9], u_bounds=(-1, 1)))
    assert not (hopeless.success or hopeless.result.success) and "failed" in hopeless.message


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: refine(mass(stage_cost=lambda x, u: u @ u)), "A cost is added at each stage"),
        (lambda: refine(soften(BRYSON_DENHAM, l1=1)), "A cost is added at each stage"),
        (lambda: refine(with_delay(mass(), 1)), "sent 1 ago' changes at each stage"),
        (lambda: refine(with_rate(mass(), upper=1)), "then="),
        (lambda: refine(mass(running_cost=lambda x, u, p: p.k * u @ u)), "depends on p.k"),
        (lambda: refine(mass(), 0), "between 0 and 1"),
        (lambda: refine(mass(), x0=[1, 1]), "problem.replace"),
        (lambda: refine(mass(), then=lambda problem: None), "must return the problem"),
        (lambda: refine("mass"), "no time axis"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError, match=words):
        attempt()
