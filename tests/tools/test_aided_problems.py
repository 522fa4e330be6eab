"""New data and `replace` on a problem that aids have built, against the same problem stated anew."""

import numpy as np
import pytest
from awkward import simple

from docpcore import Constraint, InputWarning, ProblemError, solve
from docptools import (
    Algebraic,
    Controller,
    Unknown,
    by_phase,
    closed_loop,
    discretization_error,
    discretize,
    periodic,
    phases,
    soften,
    times,
    with_rate,
    with_total,
)


def climb(**changes):
    """dx/dt = gain · u from 0 to 1, at the cost ∫ price · u² dt = price / (gain² · duration)."""
    arguments = {"horizon": 4, "duration": 1, "x0": [0], "x_final": [1], "nu": 1, "method": "implicit_euler"}
    arguments |= {"parameters": {"gain": 1}, "series": {"price": np.ones(4)}}
    return discretize(lambda x, u, p: p.gain * u, running_cost=lambda x, u, p: p.price * u**2, **arguments | changes)


def two_climbs():
    return phases({"a": climb(), "b": climb(x0=[None], x_final=[2], series={"price": np.full(4, 3)})})


def test_replace_keeps_the_data_and_the_equations_of_the_method():
    new = {"parameters": {"gain": 2}, "series": {"price": np.full(4, 3)}}
    limit = Constraint(lambda x, u: u[0], upper=9)
    assert solve(climb(duration=5).replace(constraints=limit, **new)).cost == pytest.approx(3 / 4 / 5)
    assert solve(two_climbs().replace(parameters={"gain": 2, "b.duration": 3})).cost == pytest.approx(1 / 4 + 1 / 4)


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (with_rate(climb(), upper=1), {"constraints": []}, "drop 'rate', which"),
        (with_total(periodic(simple()), lambda x, u: u, upper=1), {"terminal_constraints": []}, "'periodic', 'total'"),
        (two_climbs(), {"constraints": None}, "drop 'end of phase', which"),
        (climb(time_cost=1), {"terminal_cost": None}, "new terminal_cost also replaces"),
    ],
)
def test_replace_warns_of_what_it_drops(problem, changes, words):
    with pytest.warns(InputWarning, match=words):
        problem.replace(**changes)


def test_times_and_errors_are_those_of_the_solves_data():
    problem, data = climb(), {"parameters": {"duration": 2, "start_time": 3}}
    result = solve(problem, **data)
    assert times(problem, result) == pytest.approx(np.linspace(3, 5, 5))
    assert discretization_error(problem, result, **data) == pytest.approx(0, abs=1e-9)
    with pytest.warns(InputWarning, match="give them here too"):
        discretization_error(problem, result)


def test_a_phase_has_the_times_and_the_series_of_its_solve():
    problem = two_climbs()
    result = solve(problem, parameters={"b.duration": 3}, series={"price": np.arange(1.0, 10)})
    assert times(problem, result)[-1] == pytest.approx(4)
    assert by_phase(problem, result)["b"]["price"] == pytest.approx([6, 7, 8, 9])


def test_a_free_duration_takes_none_for_no_limit():
    result = solve(climb(duration=Unknown(2.0, None, None), time_cost=4))
    assert result["duration"][0] == pytest.approx(0.5, rel=1e-6)


def test_a_closed_loop_shows_the_users_series_alone():
    assert list(closed_loop(Controller(climb()), 1).series) == ["price"]


DAE = {"horizon": 1, "duration": 1, "x0": [0], "nu": 1, "algebraic": Algebraic(lambda x, u, z: z - u, 0.0)}


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: climb().replace(horizon=8), "tables for a horizon of 4. Make the change first"),
        (lambda: with_total(simple(3, x_final=[1]), lambda x, u: u, upper=1).replace(horizon=8), "horizon of 3"),
        (lambda: climb().replace(horizon=8, series={"price": np.ones(8)}), "horizon of 4"),
        (lambda: soften(simple(3, x_bounds=(0, 1)), l1=1).replace(horizon=8), "horizon of 3"),
        (lambda: with_rate(simple(), weight=1, controls=[0, "u[0]"]), "chosen twice"),
        (lambda: periodic(simple(x0=[0, 0]), [False, True]), "not by a mask"),
        (lambda: with_total(discretize(lambda x, u, z: z, **DAE), lambda x, u, z: z[0], upper=1), "p.z for the"),
        (lambda: with_rate(simple(), weight=1).simulate(0, x0=[1]), r"free entries \(previous u"),
        (lambda: closed_loop(Controller(simple(x0=[None])), 1), "where the plant starts"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError, match=words):
        attempt()
