"""Problems with phases, against closed forms and against the same problem in one piece."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

from docpcore import Constraint, Problem, ProblemError, Solver, solve
from docpcore.plugin import Model
from docptools import (
    Algebraic,
    Unknown,
    by_phase,
    discretization_error,
    discretize,
    periodic,
    phases,
    soften,
    times,
    with_constants,
    with_delay,
    with_rate,
    with_total,
)

FREE = [None, None]


def burn(x, u, p):
    return [x[1], p.exhaust * u[0] / x[2] - 1, -u[0]]


def test_a_two_stage_rocket_reaches_the_height_of_the_rocket_equation():
    def stage(exhaust, flow, x0, empty):
        limits = {"x_final": [None, None, empty], "u_bounds": (flow / 2, flow), "u_guess": flow}
        names = {"state_names": ["height", "speed", "mass"], "control_names": ["flow"]}
        common = {"horizon": 20, "duration": Unknown(0.5), "nu": 1, "parameters": {"exhaust": exhaust}}
        return discretize(burn, x0=x0, **limits, **names, **common)

    coast = discretize(
        lambda x, u: [-1, x[0]],
        **{"horizon": 3, "duration": Unknown(1.0), "x0": FREE, "nu": 0, "state_names": ["speed", "height"]},
        terminal_cost=lambda x: -x[1],
    )
    parts = {"first": stage(3, 10, [0, 0, 10], 6), "second": stage(4, 4, [None] * 3, 2), "coast": coast}
    problem = phases(parts, jumps=[lambda x: x - [0, 0, 2], None])
    result = solve(problem)
    height = speed = 0
    for exhaust, flow, full, empty in ((3, 10, 10, 6), (4, 4, 4, 2)):
        time, gain = (full - empty) / flow, exhaust * np.log(full / empty)
        height += speed * time - time**2 / 2 + exhaust * time - gain * empty / flow
        speed += gain - time
    first, second, last = by_phase(problem, result).values()
    assert (result.status, -result.cost) == ("converged", pytest.approx(height + speed**2 / 2, rel=1e-6))
    assert [first.duration, second.duration, last.duration] == pytest.approx([0.4, 0.5, speed], rel=1e-5)
    assert (second["mass"][0], second.t[0], last.x[-1, 0]) == pytest.approx((4, 0.4, 0), abs=1e-5)
    assert (first.x.shape, last.x.shape, last.u.shape) == ((21, 3), (4, 2), (3, 0))
    assert times(problem, result) == pytest.approx(result["time"])
    assert np.abs(discretization_error(problem, result)).max() < 1e-6


@pytest.mark.parametrize("choices", [{}, {"nlp": "powell"}])
def test_a_ball_bounces_at_a_free_time(choices):
    def flight(x0, **ends):
        common = {"horizon": 4, "duration": Unknown(1.0), "nu": 0, "x_bounds": ([0, None], None)}
        return discretize(lambda x, u: [x[1], -9.81], x0=x0, **ends, **common)

    on_time = Constraint(lambda x, p: p.t, 2, 2)
    up = flight(FREE, x_final=[None, 0], terminal_constraints=[on_time])
    problem = phases([flight([5, None], x_final=[0, None]), up], jumps=lambda x: [x[0], -0.8 * x[1]])
    down, up = by_phase(problem, solve(problem, **choices)).values()
    impact = lambda t: 5 / t + 9.81 * t / 2
    truth = brentq(lambda t: t + 0.8 * impact(t) / 9.81 - 2, 0.6, 2)
    assert (down.t[-1], up.x[0, 1]) == pytest.approx((truth, 0.8 * impact(truth)), abs=1e-5)


def cart(horizon, x0=FREE, **more):
    """Whole, or a part of it, on stages of 0.25."""
    arguments = {"horizon": horizon, "duration": horizon / 4, "x0": x0, "nu": 1, "parameters": {"drag": 0.5}} | more
    running_cost = lambda x, u, p: u @ u + (x[0] - p.t) ** 2
    return discretize(lambda x, u, p: [x[1], u[0] - p.drag * x[1]], running_cost=running_cost, **arguments)


def whole_and_split(**more):
    return cart(8, [0, 0], **more), phases({"a": cart(3, [0, 0], **more), "b": cart(5, **more)})


AIDS = {
    "rate": lambda problem: with_rate(problem, lower=-0.1, upper=0.2, weight=1, previous=0),
    "delay": lambda problem: with_delay(problem, 2),
    "sum and cycle": lambda problem: periodic(with_total(problem, lambda x, u: 1 + x[1] ** 2, upper=8.1), 1),
    "integral": lambda problem: with_total(problem, lambda x, u, p: p.t * x[1], upper=0.2, integral=True),
    "constant and soft": lambda problem: soften(with_constants(problem, drag=Unknown(1.0, 0.2)), l2=30),
}


@pytest.mark.parametrize("aid", AIDS)
def test_an_aid_on_the_phases_does_what_it_does_on_the_whole(aid):
    whole, split = map(AIDS[aid], whole_and_split(x_bounds=(None, [None, 0.3])))
    truth, result = solve(whole), solve(split)
    assert result.success and result.cost == pytest.approx(truth.cost, rel=0.03 if "soft" in aid else 1e-6)
    controls = np.vstack([part.u for part in by_phase(split, result).values()])
    assert controls == pytest.approx(truth.u, abs=0.03 if "soft" in aid else 1e-3)


def test_the_end_of_a_phase_is_softened_only_by_name():
    problem = phases([cart(2, [0, 0], x_final=[1, None], x_bounds=(-5, 5)), cart(2)])
    for names, expected in ((None, False), ("end of phase", True)):
        assert any("end of phase" in name for name in soften(problem, names, l2=1).control_names) == expected


def test_phases_that_share_a_model_cost_what_it_costs_once():
    from docp_plugins.tracing import casadi_functions

    def operations(problem):
        return casadi_functions(Model(problem))[0].n_instructions()

    parts = [cart(4, FREE if i else [0, 0], method="radau5", parameters={"drag": i}) for i in range(3)]
    assert operations(phases(parts)) < 1.5 * operations(parts[0])
    assert (phases(parts).nx, phases(parts).nu) == (parts[0].nx, parts[0].nu)


def test_each_phase_has_its_own_data_stages_and_limits_which_a_solve_can_change():
    def store(targets, gain, **more):
        cost = lambda x, u, p: (u[0] - p.gain * targets[p.k] - p.extra) ** 2
        data = {"parameters": {"gain": gain}, "series": {"extra": np.zeros(len(targets))}}
        return Problem(horizon=len(targets), nu=1, dynamics=lambda x, u: x + u, stage_cost=cost, **data, **more)

    cap = Constraint(lambda x, u: u, upper=25, stages=[1], name="cap")
    first = store([1, 2], 1, x0=[0], x_final=[5], outputs={"twice": lambda x, u: 2 * u}, time=0.5)
    problem = phases({"a": first, "b": store([3, 4, 5], 10, x0=[None], constraints=[cap], time=2)})
    solver = Solver(problem)
    a, b = by_phase(problem, pickle.loads(pickle.dumps(solver.solve()))).values()
    assert [*a["twice"], *b.u[:, 0], *b.t] == pytest.approx([4, 6, 30, 25, 50, 1, 3, 5, 7])
    assert solve(problem, diff="fd").u == pytest.approx(solver.solve().u, abs=1e-4)
    changed = solver.solve(parameters={"b.gain": 1}, series={"extra": np.ones(6)}, x_bounds=(-99, 99))
    assert changed.x[:, 0] == pytest.approx([0, 2, 5, 5, 9, 14, 20])


def test_aids_within_a_phase_keep_to_it_but_the_last_control_is_handed_on():
    def part(x0, target, total):
        problem = Problem(
            horizon=2,
            x0=x0,
            nu=1,
            dynamics=lambda x, u: x + u,
            stage_cost=lambda x, u, p: (u[0] - target) ** 2 + (p.level - target) ** 2,
        )
        problem = with_constants(problem, level=0.0)
        return with_total(with_rate(problem, lower=-1, upper=1), lambda x, u: u, upper=total)

    problem = phases([part([0], 0, -2), part([None], 1, 9)])
    first, second = by_phase(problem, solve(problem)).values()
    assert [*first.u[:, 0], *second.u[:, 0]] == pytest.approx([-4 / 3, -2 / 3, 1 / 3, 1], abs=1e-3)
    assert (first["level"][0], second["level"][0], first.t) == (pytest.approx(0, abs=1e-6), pytest.approx(1), None)


def test_algebraic_states_start_anew_and_a_new_state_where_it_is_told():
    def part(share, x0, names):
        equations = Algebraic(lambda x, u, z: z - share * x[0], 0.0, names="leak")
        ode = lambda x, u, z: -z[0] * np.ones(len(x0))
        return discretize(
            ode, algebraic=equations, method="radau5", horizon=4, duration=1, x0=x0, nu=0, state_names=names
        )

    problem = phases([part(1, [1], ["a"]), part(2, [7, None], ["b", "a"])])
    first, second = by_phase(problem, solve(problem)).values()
    assert first["leak"] == pytest.approx(np.exp(-first.t), rel=1e-5)
    assert second["leak"] == pytest.approx(14 * np.exp(2 - 2 * second.t), rel=1e-4)
    assert second["a"] - second["b"] == pytest.approx(np.exp(-1) - 7)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: phases([cart(2, [0, 0]), cart(2, [0, None])]), r"gets x\[0\] from phase 'phase 0'.*Give None"),
        (lambda: phases([cart(2), cart(2)], jumps=lambda x: x[0]), "must return 2"),
        (lambda: phases([cart(2), cart(2)], jumps=[None, None]), "each of 1 junction"),
        (lambda: phases(cart(2)), "a list of Problems"),
        (lambda: phases([phases([cart(2)]), cart(2)]), "phases itself"),
        (lambda: by_phase(cart(2), None), "has no phases"),
        (lambda: by_phase(phases([cart(2)]), None), "not one of this problem"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError, match=words):
        attempt()
