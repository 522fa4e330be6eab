"""Small problems whose answers are known without the product's code."""

from typing import Any

import numpy as np

from .. import Constraint, Problem
from ..plugin import Array, Model, Program, create


def regulator(**changes: Any) -> Problem:
    """x⁺ = x + u from 1, with the cost Σ(x² + u²) + x_N²: by Riccati's recursion, u = (−0.6, −0.2) and J = 1.6."""
    base: dict[str, Any] = {"horizon": 2, "x0": [1.0], "nu": 1, "dynamics": lambda x, u: x + u}
    base |= {"stage_cost": lambda x, u: x @ x + u @ u, "terminal_cost": lambda x: x @ x}
    return Problem(**base | changes)


def curved() -> Problem:
    """Every kind of function, and each reads p. The guess and the first gain are 0, which hides nonzeros."""
    return Problem(
        horizon=3,
        x0=[None, None],
        nu=1,
        dynamics=lambda x, u, p: [x[0] * x[1] + 0.5 * p.k * u[0], p.gain * np.sin(u[0]) + x[0]],
        stage_cost=lambda x, u, p: p.price * x[0] * u[0] + (1 + p.k) * x[1] ** 2,
        terminal_cost=lambda x, p: x[0] ** 3 + p.price * p.k * x[1],
        constraints=[
            Constraint(lambda x, u, p: [x[1] * u[0] ** 2, p.k * u[0] + p.gain * x[0]], upper=9.0, stages=[1, 2]),
            Constraint(lambda x, p: p.price * x[0] ** 2, upper=9.0, state_only=True, stages=[2, 3]),
        ],
        terminal_constraints=[Constraint(lambda x, p: [x[0] * x[1], p.gain * x[1] ** 2 + p.k], upper=9.0)],
        parameters={"gain": 0.0},
        series={"price": [1.0, -2.0, 3.0, 0.5]},
    )


def curved_values(y: Array, gain: float, price: Array) -> Array:
    """(J, f, c) of `curved`, written out for the whole horizon. y may be complex."""
    (a, b, u), (a_end, b_end), k = y[:9].reshape(3, 3).T, y[9:], np.arange(3)
    cost = np.sum(price[:3] * a * u + (1 + k) * b**2) + a_end**3 + 3 * price[3] * b_end
    dynamics = np.column_stack([a * b + 0.5 * k * u, gain * np.sin(u) + a])
    stages = np.column_stack([(k > 0) * b * u**2, (k > 0) * (k * u + gain * a), (k > 1) * price[:3] * a**2])
    final = [price[3] * a_end**2, a_end * b_end, gain * b_end**2 + 3]
    return np.concatenate([[cost], dynamics.ravel(), stages.ravel(), final])


def program_of(problem: Problem, diff: Any, *, second_order: bool = True) -> Program:
    model = Model(problem)
    return Program(model, create("diff", diff).make_evaluator(model, second_order=second_order))
