"""A back end that evaluates another problem is refused at set-up, and an awkward model is not."""

import numpy as np
import pytest
from wrong_plugins import HONEST, WRONG

from docpcore import Constraint, PluginError, Problem, Solver, solve


def problem(horizon=5, **changes):
    """Every function vanishes at the guess."""
    fields = {
        "dynamics": lambda x, u, p: x + (1 + p.k) * u,
        "stage_cost": lambda x, u: u @ u,
        "terminal_cost": lambda x: x @ x,
        "constraints": [Constraint(lambda x, u: u[0], upper=1.0, stages=[1])],
        "terminal_constraints": [Constraint(lambda x: x[0], lower=0.5)],
    }
    return Problem(horizon=horizon, x0=[0.0], nu=1, **fields | changes)


@pytest.mark.parametrize("horizon", [2, 300])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("drops terminal constraints", "terminal.* at stage"),
        ("drops stage constraints", "constraint.* at stage 1 "),
        ("drops the terminal cost", "the cost"),
        ("k stuck at 0", "the dynamics at stage"),
    ],
)
def test_a_back_end_that_disagrees_with_the_model_is_refused(fault, words, horizon):
    with pytest.raises(PluginError, match=f"disagrees with the model.*{words}"):
        Solver(problem(horizon), diff=WRONG["diff"][fault][0])


def test_an_honest_back_end_meets_the_terminal_constraint():
    assert solve(problem(), diff=HONEST["diff"]).x[-1] == pytest.approx(0.5)


def test_noise_is_no_disagreement():
    rng = np.random.default_rng(0)
    noisy = problem(stage_cost=lambda x, u: u @ u + rng.normal())
    assert Solver(noisy, diff="fd").pipeline["diff"]["name"] == "fd"


def test_a_function_may_fail_at_the_probe():
    def cost(x, u):
        if abs(u[0]) > 1e-3:
            raise ValueError
        return u @ u

    assert solve(problem(stage_cost=cost, terminal_constraints=[]), diff="fd", hessian="sr1").success
