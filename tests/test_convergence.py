"""Kinds of problem that fail a solver which trusts the user's units, the guess, or first derivatives."""

import numpy as np
import pytest
from other_units import in_other_units
from scipy.optimize import linprog

from docpcore import Constraint, Problem, ProblemError, Solver, make_problem, solve
from docptools import Unknown, discretize

drivers = pytest.mark.parametrize("nlp", ["barrier", "powell", "schittkowski"])


@drivers
@pytest.mark.parametrize("name", ["unicycle", "goddard", "bryson_denham"])
def test_units_change_neither_the_answer_nor_the_path(name, nlp):
    problem = make_problem(name, horizon=20)
    plain = solve(problem, nlp=nlp)
    for seed in range(4):
        changed, unit = in_other_units(problem, seed)
        result = solve(changed, nlp=nlp)
        assert result.success
        assert result.cost / unit == pytest.approx(plain.cost, rel=1e-6)
        assert result.iterations <= 1.5 * plain.iterations


@drivers
@pytest.mark.parametrize("watt", [1e-6, 1.0, 1e6])
def test_a_linear_program_in_any_power_unit(watt, nlp):
    load = 3 + np.cos(np.arange(24.0))
    problem = Problem(
        horizon=24, x0=[0, None], nu=1, series={"load": watt * load}, u_bounds=(-watt, watt),
        x_bounds=([0, -np.inf], [5 * watt, np.inf]), dynamics=lambda x, u: [x[0] + u[0], x[1]],
        terminal_cost=lambda x: x[1], constraints=[Constraint(lambda x, u, p: p.load + u[0] - x[1], upper=0)],
    )  # fmt: skip
    stored = np.hstack([np.tri(24), np.zeros((24, 1))])
    rows = np.vstack([np.hstack([np.eye(24), -np.ones((24, 1))]), stored, -stored])
    limits = np.concatenate([-load, np.full(24, 5), np.zeros(24)])
    truth = linprog(np.eye(25)[24], rows, limits, bounds=[(-1, 1)] * 24 + [(None, None)])
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost / watt == pytest.approx(truth.fun, rel=1e-6)


@pytest.mark.parametrize("speed", [1e-12, 1e-6, 1e-3])
def test_a_state_that_starts_near_zero_is_not_taken_for_a_small_one(speed):
    problem = make_problem("minimum_time")
    result = solve(problem, x0=[problem.x0[0], speed, None])
    assert result.success
    assert result.iterations <= 2 * solve(problem).iterations


@drivers
@pytest.mark.parametrize("limit", [1e3, 1e6, 1e9, 1e12, 1e18])
@pytest.mark.parametrize("ends", [{"x0": [3, 0]}, {"x0": [0, 0], "x_final": [3, 0]}, {"x0": [0, 0]}])
def test_a_limit_that_stands_for_none_is_not_taken_for_a_size(ends, limit, nlp):
    free = Problem(
        horizon=9, nu=1, dynamics=lambda x, u: [x[0] + x[1], x[1] + u[0]],
        stage_cost=lambda x, u: (x[0] - 1) ** 2 + u @ u, **ends,
    )  # fmt: skip
    result = solve(free.replace(u_bounds=(-limit, limit), x_bounds=(-limit, limit)), nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(solve(free, nlp="nlpsol").cost, rel=1e-6)


@drivers
def test_the_push_from_a_bound_fits_a_tiny_control(nlp):
    problem = Problem(
        horizon=4, x0=[1.0], x_final=[3.0], nu=1, u_bounds=(0, np.inf),
        dynamics=lambda x, u: x * np.exp(86400 * u), stage_cost=lambda x, u: (86400 * u[0]) ** 2,
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.u == pytest.approx(np.log(3) / 4 / 86400, rel=1e-6)


def test_given_scales_are_the_ones_that_a_driver_sees():
    seen = []

    class Spy:
        scaled = True

        def make_nlp_method(self, program, point, pipeline):
            self.program = program
            return self

        def solve(self, run):
            seen.append((self.program.scales.variables.copy(), run.point.x[0].copy()))
            return run.report()

    problem = Problem(
        horizon=3, x0=[600.0, 2.0], nu=1, dynamics=lambda x, u: x + u[0], stage_cost=lambda x, u: x @ x + u @ u,
        x_scale=[200, 4], u_scale=0.5,
    )  # fmt: skip
    solve(problem, nlp=Spy(), max_iterations=0)
    assert seen[0][0] == pytest.approx([200, 4, 0.5])
    assert seen[0][1] == pytest.approx([3, 0.5])
    assert solve(problem).cost == pytest.approx(solve(problem.replace(x_scale=None, u_scale=None)).cost)


@pytest.mark.parametrize("scale", [0, -1, np.inf, [1, 2, 3]])
def test_a_bad_scale_is_refused_by_name(scale):
    with pytest.raises(ProblemError, match="x_scale"):
        Problem(horizon=3, x0=[0, 0], nu=1, dynamics=lambda x, u: x + u[0], x_scale=scale)


@pytest.mark.parametrize("nlp", ["barrier", "powell"])
def test_a_growing_state_needs_no_guess(nlp):
    problem = Problem(
        horizon=150, x0=[10.0], nu=1, x_bounds=(0, 1e4), u_bounds=(0, 0.9),
        dynamics=lambda x, u: x * (1.4 - u), stage_cost=lambda x, u: u[0] ** 2,
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(150 * (1.4 - 1e3 ** (1 / 150)) ** 2, rel=1e-6)


@drivers
@pytest.mark.parametrize("unit_norm", [False, True])
def test_a_target_on_the_circle_that_the_dynamics_keep(unit_norm, nlp):
    def turn(x, u):
        c, s = np.cos(u[0]), np.sin(u[0])
        return [c * x[0] - s * x[1], s * x[0] + c * x[1]]

    problem = Problem(
        horizon=12, x0=[1, 0], x_final=[np.cos(1.2), np.sin(1.2)], nu=1, dynamics=turn, stage_cost=lambda x, u: u @ u,
        constraints=[Constraint(lambda x: x @ x, lower=1, upper=1)] * unit_norm,
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.u == pytest.approx(0.1, abs=1e-5)


@drivers
def test_a_maximum_of_the_cost_is_left(nlp):
    problem = Problem(
        horizon=1, x0=[0.0], nu=1, dynamics=lambda x, u: x + u, terminal_cost=lambda x: (x[0] ** 2 - 4) ** 2
    )
    result = solve(problem, nlp=nlp)
    assert result.success
    assert abs(result.u[0, 0]) == pytest.approx(2)


@drivers
def test_a_saddle_behind_an_obstacle_is_left(nlp):
    """In two steps past the unit disc, the best way-point is on its side: 2 · (2² + 1²)."""
    problem = Problem(
        horizon=2, x0=[-2, 0], x_final=[2, 0], nu=2, dynamics=lambda x, u: x + u, x_guess=[[-2, 0], [-1.5, 0], [2, 0]],
        stage_cost=lambda x, u: u @ u + 0.1 * x[0] ** 2, constraints=[Constraint(lambda x: x @ x, lower=1)],
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(10.4)


@drivers
def test_a_maximum_of_the_violation_is_not_called_infeasible(nlp):
    problem = Problem(
        horizon=2, x0=[0.0], x_final=[8.0], nu=1, dynamics=lambda x, u: x + u**2, stage_cost=lambda x, u: u[0] ** 4
    )
    result = solve(problem, nlp=nlp)
    assert result.success
    assert np.abs(result.u) == pytest.approx(2)


@drivers
def test_a_duration_guessed_far_too_short(nlp):
    problem = discretize(
        lambda x, u: [x[1], u[0]], horizon=20, duration=Unknown(0.01), time_cost=1, x0=[0, 0], x_final=[9, 0], nu=1,
        u_bounds=(-1, 1),
    )  # fmt: skip
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(6)


@drivers
def test_a_constraint_that_the_fixed_start_breaks_is_treated_as_a_bound_is(nlp):
    bounded = Problem(
        horizon=5, x0=[1.2], nu=1, dynamics=lambda x, u: x + u, stage_cost=lambda x, u: u @ u, x_bounds=(-np.inf, 1)
    )
    constrained = bounded.replace(x_bounds=None, constraints=[Constraint(lambda x: x**2, upper=1)])
    for problem in (bounded, constrained):
        result = solve(problem, nlp=nlp)
        assert result.success
        assert result.cost == pytest.approx(0.04, rel=1e-5)


@drivers
def test_a_target_out_of_reach_is_infeasible(nlp):
    problem = Problem(horizon=5, x0=[0.0], x_final=[6.0], nu=1, u_bounds=(-2, 2), dynamics=lambda x, u: x + np.sin(u))
    assert solve(problem, nlp=nlp).status == "infeasible"


@drivers
def test_a_warm_start_from_another_state_is_not_much_worse_than_a_cold_one(nlp):
    solver = Solver(make_problem("mass_spring", masses=2).replace(x_bounds=None), nlp=nlp)
    earlier = solver.solve()
    for x0 in earlier.x[0] + np.random.default_rng(0).uniform(-0.2, 0.2, (5, 4)):
        cold, warm = solver.solve(x0=x0), solver.solve(x0=x0, guess=earlier)
        assert warm.success
        assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
        assert warm.iterations <= 1.5 * cold.iterations + 2
