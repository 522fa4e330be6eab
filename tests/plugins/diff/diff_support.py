"""What the tests of the back ends share: dense results, and differences of the plain functions as truth."""

import numpy as np

from docp_plugins.diff.compiled import Casadi
from docpcore import Constraint, Problem
from docpcore.plugin import Duals, Model, Program


def make_program(problem, backend=None, second_order=True):
    model = Model(problem)
    return Program(model, (backend or Casadi()).make_evaluator(model, second_order=second_order))


def random_iterate(program, seed=0, spread=0.3):
    random = np.random.default_rng(seed)
    point, duals = program.new_point(), Duals(program.layout)
    point.y[:] = program.model.guess + spread * random.uniform(-1, 1, point.y.size)
    program.model.project(point.y)
    duals.data[:] = random.normal(size=duals.data.size)
    return point, duals


def plain_values(model, y):
    """(cost, f, c) in one vector, from numeric calls of the user's functions."""
    horizon, cost, dynamics, constraints = model.layout.horizon, 0.0, [], []
    for k in range(horizon + 1):
        arguments, final = model.arguments(y, k), k == horizon
        cost += (model.terminal_cost if final else model.stage_cost).evaluate(*arguments)
        dynamics += [] if final else [model.dynamics.evaluate(*arguments)]
        for block in model.final_constraints if final else model.constraints:
            constraints.append(block.function.evaluate(*arguments) if block.holds[k] else np.zeros(block.size))
    return np.concatenate([cost, *dynamics, *constraints])


def values(point):
    return np.concatenate([[point.cost], point.defects + point.x[1:].ravel(), point.constraints])


def jacobian(point):
    return np.vstack([point.gradient, point.dynamics.to_sparse().toarray(), point.jacobian.to_sparse().toarray()])


def hessian(program, point, duals, cost_weight=1.0):
    out = program.new_hessian()
    assert program.hessian(point, duals, out, cost_weight)
    return out.to_sparse().toarray()


def differences(function, y, step=1e-6):
    return np.array([(function(y + step * e) - function(y - step * e)) / (2 * step) for e in np.eye(y.size)]).T


def assert_matches_plain_calls(program, seed=0, spread=0.3):
    point, duals = random_iterate(program, seed, spread)
    truth = lambda y: plain_values(program.model, y)
    for compute in (program.evaluate, program.differentiate):
        point.values[point.y.size :] = np.nan
        assert compute(point)
        np.testing.assert_allclose(values(point), truth(point.y), rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(jacobian(point), differences(truth, point.y), rtol=1e-6, atol=1e-6)

    other, weights = program.new_point(), np.concatenate([[0.7], duals.dynamics, duals.constraints])

    def lagrangian_gradient(y):
        other.y[:] = y
        assert program.differentiate(other)
        return weights @ jacobian(other)

    expected = differences(lagrangian_gradient, point.y)
    np.testing.assert_allclose(hessian(program, point, duals, 0.7), expected, rtol=1e-5, atol=1e-5)


def with_constraint(function, horizon=1, **others):
    """A problem that evaluates `function` of three states and two controls, with no two entries equal."""
    return Problem(
        horizon=horizon,
        x0=[None] * 3,
        nu=2,
        dynamics=lambda x, u: x,
        constraints=[Constraint(function, upper=1.0, stages=range(horizon))],
        **{"x_guess": [0.4, -0.7, 1.3], "u_guess": [0.6, -0.2], **others},
    )


def rich_problem(horizon=5, **others):
    """Every kind of data and of constraint, in smooth functions."""
    return Problem(
        horizon=horizon,
        x0=[0.3, None],
        nu=2,
        dynamics=lambda x, u, p: p.a @ x + p.dt * np.array([np.sin(x[1]) * u[0], p.wind[1] * np.exp(u[1])]),
        stage_cost=lambda x, u, p: p.price * (u @ u) + np.cos(x[0] * p.k) + x[0] * u[1],
        terminal_cost=lambda x, p: p.price * (x @ x) ** 2 + p.k * x[0],
        constraints=[
            Constraint(lambda x, u: [x[0] * u[0], np.tanh(x[1])], upper=1.0, stages=range(1, horizon, 2)),
            Constraint(lambda x, u, p: u[1] / (2 + x[0] ** 2) + p.wind[0], lower=-5.0),
        ],
        terminal_constraints=[Constraint(lambda x: x[0] * x[1] ** 3, upper=2.0)],
        parameters={"dt": 0.1, "a": [[1.0, 0.2], [-0.1, 0.9]]},
        series={"price": np.linspace(1, 2, horizon + 1), "wind": np.linspace([1, 2], [3, -1], horizon)},
        **others,
    )
