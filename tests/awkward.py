"""Problems of the kinds that trip solvers, each with its right result."""

from typing import NamedTuple

import numpy as np

from docpcore import Constraint, Problem, make_problem


class Case(NamedTuple):
    problem: Problem
    cost: float | None = None
    statuses: tuple[str, ...] = ()  # right, or right too, without success
    words: tuple[str, ...] = ()  # in the message of such a status


def simple(horizon=1, **changes):
    base = {"x0": [0.0], "nu": 1, "dynamics": lambda x, u: x + u, "stage_cost": lambda x, u: u @ u}
    return Problem(horizon=horizon, **base | changes)


def control_is(value, name, factor=1.0):
    return Constraint(lambda x, u: factor * u[0], factor * value, factor * value, name=name)


def _squared_reach(guess):
    return simple(dynamics=lambda x, u: x + u**2, x_final=[1.0], u_guess=guess)


CASES = {
    "redundant equalities": Case(simple(constraints=[control_is(1, "a"), control_is(1, "b", 2.0)]), 1.0),
    "redundant at every stage": Case(
        simple(30, x_final=[30.0], constraints=[control_is(1, "a"), control_is(1, "b", 2.0)]), 30.0
    ),
    "inconsistent equalities": Case(
        simple(constraints=[control_is(1, "one"), control_is(2, "two")]),
        None,
        ("infeasible",),
        ("one", "two", "stage 0"),
    ),
    "equalities that barely differ": Case(
        simple(3, constraints=[control_is(1, "one"), control_is(1.001, "two")]), None, ("infeasible",), ("one", "two")
    ),
    "a tiny constraint": Case(simple(3, constraints=[Constraint(lambda x, u: 1e-8 * u[0], lower=1e-8)]), 3.0),
    "inconsistent inequalities": Case(
        simple(5, u_bounds=(0, 1), constraints=[Constraint(lambda x, u: u[0], lower=2.0, stages=[3], name="demand")]),
        None,
        ("infeasible",),
        ("demand", "stage 3"),
    ),
    "no interior": Case(simple(constraints=[control_is(-0.5, "a")], u_bounds=(-0.5, np.inf)), 0.25),
    "no interior by the dynamics": Case(simple(4, u_bounds=(-1, 1), x_final=[4.0]), 4.0),
    "opposed inequalities": Case(
        simple(3, constraints=[Constraint(lambda x, u: u[0], lower=1.0), Constraint(lambda x, u: u[0], upper=1.0)]), 3.0
    ),
    "equal bounds": Case(simple(stage_cost=lambda x, u: 3 * u[0], u_bounds=(1, 1)), 3.0),
    "end fixed by bounds": Case(simple(2, x_bounds=([-np.inf, -np.inf, 1], [np.inf, np.inf, 1])), 0.5),
    "measured state outside its bounds": Case(simple(2, x0=[1.01], x_bounds=(-np.inf, 1)), 1e-4),
    "bound at the last stage": Case(
        simple(stage_cost=None, terminal_cost=lambda x: -x[0], x_bounds=(-np.inf, 1), u_bounds=(-5, 5)), -1.0
    ),
    "a binding control bound": Case(simple(stage_cost=lambda x, u: (u[0] - 5) ** 2, u_bounds=(-np.inf, 2.5)), 6.25),
    "trial point outside the domain": Case(simple(stage_cost=lambda x, u: u[0] - np.log(u[0]), u_guess=3.0), 1.0),
    "branch not taken is NaN": Case(
        simple(stage_cost=lambda x, u: (u[0] + 1) ** 2 + np.where(u[0] > 0, np.sqrt(u[0]), 0), u_guess=-2.0), 0.0
    ),
    "NaN derivative at the guess": Case(
        simple(
            nu=2,
            dynamics=lambda x, u: x + u[0],
            stage_cost=lambda x, u: np.sum((u - [2, 0]) ** 2),
            constraints=[Constraint(lambda x, u: np.linalg.norm(u), upper=1.0, name="ball")],
        ),
        1.0,
        ("invalid_number",),
        ("ball", "stage 0", "guess"),
    ),
    "guess on the edge of the domain": Case(
        simple(stage_cost=lambda x, u: u[0] - 2 * np.sqrt(u[0]), u_bounds=(0, np.inf)), -1.0
    ),
    "linearisation nearly inconsistent": Case(_squared_reach(0.01), 1.0),
    "linearisation inconsistent": Case(_squared_reach(0.0), 1.0, ("infeasible", "stalled"), ("guess",)),
    "kink": Case(simple(2, dynamics=lambda x, u: np.maximum(x, 0) + u, x0=[1.0], x_final=[3.0]), 2.0),
    "unbounded": Case(simple(stage_cost=lambda x, u: -u[0]), None, ("unbounded",)),
    "unbounded beside a bound": Case(
        simple(4, stage_cost=lambda x, u: -u[0], u_bounds=(0, np.inf)), None, ("unbounded",)
    ),
    "unbounded and concave": Case(simple(3, stage_cost=lambda x, u: -(u[0] ** 2), u_guess=0.1), None, ("unbounded",)),
    "out of reach": Case(simple(2, u_bounds=(-1, 1), x_final=[3.0]), None, ("infeasible",), ("x_final", "u[0]")),
    "no real solution": Case(
        simple(3, u_guess=0.7, constraints=[Constraint(lambda x, u: u[0] ** 2 + 1, upper=0.0, name="never")]),
        None,
        ("infeasible",),
        ("never",),
    ),
    "no cost": Case(simple(5, stage_cost=None, x_final=[2.0], u_bounds=(0, 1)), 0.0),
    "huge limits": Case(simple(3, x_final=[3.0], u_bounds=(-1e12, 1e12), x_bounds=(-1e15, 1e15)), 3.0),
    "free time stays positive": Case(make_problem("minimum_time"), 2.0),
}


def rescaled_dtoc5(cost=1.0, state=1.0, control=1.0, **changes):
    """dtoc5 with x = state · (natural x), and the same for the control."""
    return Problem(
        horizon=99,
        x0=[state],
        nu=1,
        dynamics=lambda x, u, p: x + 0.01 * p.state * ((x / p.state) ** 2 - u / p.control),
        stage_cost=lambda x, u, p: p.cost * 0.01 * ((x[0] / p.state) ** 2 + (u[0] / p.control) ** 2),
        parameters={"cost": cost, "state": state, "control": control},
        **changes,
    )
