"""Stiff models, algebraic states and state-space systems, against closed forms and the same models stated otherwise."""

import types

import casadi
import numpy as np
import pytest
from scipy import linalg, signal

from docpcore import Constraint, InputWarning, Problem, ProblemError, solve
from docptools import (
    Algebraic,
    Controller,
    Unknown,
    closed_loop,
    discretization_error,
    discretize,
    times,
    with_delay,
    with_total,
)


def penicillin(x, u):
    """Lim and others, Biotechnology and Bioengineering 28 (1986). The substrate has a pole 1e-4 below its bound."""
    cells, product, substrate, volume = x
    growth = 0.11 * substrate / (0.006 * cells + substrate) * cells
    making = 0.0055 * substrate / (1e-4 + substrate * (1 + 10 * substrate)) * cells
    upkeep, dilution = 0.029 * substrate / (1e-4 + substrate) * cells, u[0] / (500 * volume)
    feeding = dilution * (500 - substrate) - growth / 0.47 - making / 1.2 - upkeep
    return [growth - dilution * cells, making - (0.01 + dilution) * product, feeding, u[0] / 500]


@pytest.mark.parametrize("method", ["radau3", "radau5"])
def test_a_stiff_fermentation_converges_from_the_default_guess_to_a_true_path(method):
    limits = {"x_bounds": ([0, 0, 0, 1], [40, 50, 25, 10]), "u_bounds": (0, 50)}
    start = {"horizon": 66, "duration": 132, "x0": [1.5, 0, 0, 7], "nu": 1}
    problem = discretize(penicillin, method=method, terminal_cost=lambda x: -x[1] * x[3], **start, **limits)
    result = solve(problem)
    assert (result.status, result.cost) == ("converged", pytest.approx(-88, abs=0.4))
    assert np.abs(discretization_error(problem, result)[:, 1]).sum() < 0.01 * result.x[-1, 1]


def test_robertsons_reactions_start_from_a_simulation():
    def rates(x, u):
        slow, back, fast = 0.04 * u[0] * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [back - slow, slow - back - fast, fast]

    start = {"horizon": 40, "duration": 40, "x0": [1, 0, 0], "nu": 1, "x_bounds": (0, 1), "u_bounds": (0.5, 1)}
    result = solve(discretize(rates, method="radau5", terminal_cost=lambda x: x[0], **start))
    assert result.success and result.iterations < 40
    assert result.x[-1] == pytest.approx([0.7158, 9.186e-6, 0.2842], rel=1e-3)


def domain_of(ode, **arguments):
    problem = discretize(ode, method="radau3", horizon=2, duration=1, x0=[1.0], nu=1, **arguments)
    return next(((c.lower[0], c.upper[0]) for c in problem.constraints if c.name == "domain"), None)


@pytest.mark.parametrize("seed", range(8))
def test_the_nodes_are_kept_between_a_bound_and_a_pole_beyond_it(seed):
    random = np.random.default_rng(seed)
    gap, power, drain = 10 ** random.uniform(-8, 0), random.integers(1, 3), random.uniform(0, 10)
    lower, upper = domain_of(lambda x, u: u - drain * x - (x / (gap + x)) ** power, x_bounds=(0, 5))
    assert -gap < lower < -0.03 * gap and upper == np.inf


def test_only_a_singularity_limits_the_nodes():
    assert domain_of(lambda x, u: u - 1e6 * x - x**3 + np.sin(9 * x) + abs(x + 0.1), x_bounds=(0, 5)) is None
    assert domain_of(lambda x, u: u - np.sqrt(2 - x), x_bounds=(0, 2)) == (-np.inf, 2)
    assert 0 < domain_of(lambda x, u: u - 1 / x, x_bounds=(0.9, 2))[0] < 0.02  # the bound can still be softened
    assert domain_of(lambda x, u: u - 1 / x, x_bounds=(0.9, 2), domain=(None, None)) is None
    assert domain_of(lambda x, u: u, domain=(-1, 3)) == (-1, 3)


def test_a_bound_at_the_edge_of_the_domain_keeps_its_whole_multiplier():
    arguments = {
        "horizon": 1,
        "duration": 1,
        "x0": [0],
        "nu": 1,
        "x_bounds": (None, 1),
        "terminal_cost": lambda x: -3 * x,
    }
    ode, effort = lambda x, u: u + 1e-9 * np.abs(1 - x) * np.sqrt(1 - x), lambda x, u: u @ u
    result = solve(discretize(ode, method="radau3", running_cost=effort, **arguments))
    assert result.multipliers.x_bounds[-1] == pytest.approx([1], abs=1e-4)


def test_an_unstable_model_is_not_guessed_from_its_simulation():
    problem = discretize(lambda x, u: x + u, method="radau3", horizon=30, duration=30, x0=[1], nu=1)
    assert not problem.u_guess.any()


def pendulum(x, u, z):
    """Of length 1, pushed along its path. z is the rod's pull for each unit of mass."""
    return [x[2], x[3], -z[0] * x[0] - u[0] * x[1], -z[0] * x[1] + u[0] * x[0] - 9.81]


def rod(x, u, z):
    return x[2] ** 2 + x[3] ** 2 - 9.81 * x[1] - z[0] * (x[0] ** 2 + x[1] ** 2)


def test_a_cartesian_pendulum_moves_as_one_with_an_angle_and_keeps_its_limit():
    common = {"horizon": 30, "duration": 1.0, "nu": 1, "method": "radau5"}
    tension = lambda x: x[1] ** 2 + 9.81 * np.cos(x[0])
    truth = solve(
        discretize(
            lambda x, u: [x[1], u[0] - 9.81 * np.sin(x[0])],
            running_cost=lambda x, u: 0.1 * u[0] ** 2,
            x0=[1, 0],
            constraints=[Constraint(tension, upper=14)],
            **common,
        )
    )
    problem = discretize(
        pendulum,
        algebraic=Algebraic(rod, 1.0, names=["pull"]),
        running_cost=lambda x, u, z: 0.1 * u[0] ** 2,
        x0=[np.sin(1), -np.cos(1), 0, 0],
        constraints=[Constraint(lambda x, p: p.z, upper=14, state_only=True)],
        **common,
    )
    result = solve(problem)
    assert result.success and result.x.shape == (31, 4) and result["pull"].max() == pytest.approx(14)
    assert result.u == pytest.approx(truth.u, abs=5e-3)
    assert result["pull"] == pytest.approx(tension(truth.x.T), abs=1e-3)


def divider(method="radau3", **changes):
    """z = u − x, through an equation that is not linear in it; dx/dt = z."""
    equations = Algebraic(lambda x, u, z: z + z**3 - (u - x) - (u - x) ** 3, 0.0, upper=1.0, names="flow")
    arguments = {"horizon": 6, "duration": 1.5, "x0": [0.0], "nu": 1, "algebraic": equations}
    return discretize(lambda x, u, z: z, method=method, **arguments | changes)


@pytest.mark.parametrize("method", ["euler", "rk4", "radau3"])
def test_algebraic_states_jump_with_the_control_and_keep_their_bounds(method):
    problem = divider(method, terminal_cost=lambda x, p: -x[0] - p.z[0])
    result = solve(problem)
    x, u = result.x[:, 0], result.u[:, 0]
    assert result["flow"] == pytest.approx(np.append(u, u[-1]) - x, abs=1e-7)
    assert result["flow"][:-1] == pytest.approx(1, abs=1e-6)
    exact = u + (x[:-1] - u) * np.exp(-0.25)
    assert discretization_error(problem, result).ravel() == pytest.approx(x[1:] - exact, abs=1e-9)


def test_algebraic_states_serve_a_free_time_a_total_and_a_delay():
    problem = with_total(
        with_delay(divider(duration=Unknown(1.0), time_cost=1), 2), lambda x, u, p: p.z, lower=1, integral=True
    )
    result = solve(problem)
    step = times(problem, result)[1]
    assert (result.x[2, 0], result.x[-1, 0]) == pytest.approx((0, 1), abs=1e-6)
    assert 4 * (1 - np.exp(-step)) == pytest.approx(1, abs=1e-3)


def test_a_closed_loop_integrates_the_algebraic_model():
    run = closed_loop(Controller(divider(terminal_cost=lambda x, p: -x[0] - p.z[0])), 2)
    assert run.x[:, 0] == pytest.approx((1 - np.exp(-0.25)) * np.arange(3), abs=1e-6)


def test_a_casadi_function_takes_the_algebraic_states_too():
    x, u, z, p = (casadi.SX.sym(name) for name in "xuzp")
    problem = discretize(
        casadi.Function("ode", [x, u, z], [z]),
        algebraic=Algebraic(casadi.Function("g", [x, u, z, p], [p * z - u]), 0.0),
        **{"horizon": 2, "duration": 1, "x0": [0], "nu": 1, "u_bounds": (3, 3), "parameters": {"mass": 2.0}},
    )
    assert solve(problem).x[-1] == pytest.approx([1.5])


PLANT = signal.StateSpace([[0.0, 1], [-2, -0.3]], [[0.0], [1]], [[1.0, 0]], [[0.0]])


def test_a_state_space_system_gives_riccatis_cost_in_either_time():
    sampled = PLANT.to_discrete(0.1)
    weight = linalg.solve_discrete_are(sampled.A, sampled.B, np.eye(2), np.eye(1))
    costs = {"stage_cost": lambda x, u: x @ x + u @ u, "terminal_cost": lambda x: x @ weight @ x}
    common = {"horizon": 10, "x0": [1, 0], "nu": 1, **costs}
    for problem in (Problem(dynamics=sampled, **common), discretize(PLANT, duration=1, substeps=2, **common)):
        assert solve(problem).cost == pytest.approx(weight[0, 0], rel=1e-5)


def test_a_system_lends_its_names_and_a_users_own_model_is_called():
    matrices = {"A": [[2.0]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]]}
    labelled = types.SimpleNamespace(**matrices, dt=0, state_labels=["level"], input_labels=["feed"])
    problem = discretize(labelled, horizon=1, duration=1, x0=[1], nu=1)
    assert (problem.state_names, problem.control_names) == (("level",), ("feed",))
    own = type("Own", (), matrices | {"dt": 1, "__call__": lambda self, x, u: 5 * x})()
    assert Problem(dynamics=own, horizon=1, x0=[1], nu=1).simulate(0).x[1] == [5]


def test_a_step_too_long_for_a_system_is_warned_of():
    with pytest.warns(InputWarning, match="make the system's stable pole .* unstable"):
        discretize(PLANT, horizon=2, duration=10, x0=[1, 0], nu=1)


SPAN = {"horizon": 2, "duration": 1, "nu": 1}


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Problem(dynamics=PLANT, horizon=2, x0=[0, 0], nu=1), "continuous-time system"),
        (lambda: discretize(PLANT.to_discrete(1), x0=[0, 0], **SPAN), "discrete time already"),
        (lambda: discretize(PLANT, x0=[0], **SPAN), "an entry for each state"),
        (lambda: discretize(signal.lti([1], [1, 1, 1]), x0=[0, 0], **SPAN), "to_ss"),
        (lambda: divider(algebraic=Algebraic(lambda x, u, z: x**2 - 1, 0.0)), "index is above 1"),
        (lambda: divider(algebraic=Algebraic(lambda x, z: z, 0.0)), r"function of \(x, u, z\)"),
        (lambda: divider(algebraic=lambda x, u, z: z), r"Algebraic\(fun, guess\)"),
        (lambda: divider(state_names=["flow"]), "names both"),
        (lambda: divider(parameters={"z": 1}), "sets p.z itself"),
        (lambda: solve(divider(algebraic=Algebraic(lambda x, u, z: [z, z], 0.0))), "returned 2 value"),
        (lambda: divider("rk4", domain=(0, 1)), "has none"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(ProblemError, match=words):
        attempt()
