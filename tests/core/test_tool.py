"""What an outside tool gets, used as the guide says."""

import re
import threading

import numpy as np
import pytest
from awkward import simple

from docpcore import Constraint, ProblemError, Solver, solve, tool
from docpcore.plugin import Model
from docpcore.tool import Follows


@pytest.fixture
def guide(root):
    return (root / "docs" / "writing-a-tool.md").read_text(encoding="utf-8")


def test_the_guide_names_everything_and_its_examples_run(guide):
    assert [name for name in tool.__all__ if name not in guide] == []
    going_on, aid = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    exec(aid, names := {"np": np})
    solver = names["solver"] = Solver(names["near_target"](simple(2, x_final=[1.0]), 0.25))
    assert solver.solve().x[-1] == pytest.approx([0.75], abs=1e-6)
    assert solver.solve(x_final=[-3.0]).x[-1] == pytest.approx([-2.75], abs=1e-6)
    exec(going_on, names)
    assert names["jacobian"] == pytest.approx(np.ones((2, 1, 2)))


def test_the_last_solve_is_a_stationary_point_in_the_users_units():
    solver = Solver(simple(2, stage_cost=lambda x, u: 1e4 * (u[0] - 200) ** 2, u_bounds=(None, [100, 300])))
    with solver.last_solve() as last:
        assert last is None
    result = solver.solve(x0=[5.0])
    result.x[:] = 0.0
    with solver.last_solve() as last:
        assert last.result is result
        assert last.point.y == pytest.approx([5, 100, 105, 200, 305], rel=1e-6)
        assert last.binding.tolist() == [True, True, False, False, False]
        assert last.duals.bounds[1] == pytest.approx(2e6, rel=1e-6)
        last.program.differentiate(last.point)
        last.point.lagrangian_gradient(last.duals, gradient := np.empty(5))
        assert gradient == pytest.approx(0, abs=1.0)


def test_a_solve_that_raised_leaves_no_last_solve():
    solver = Solver(simple(2))
    solver.solve()
    with pytest.raises(ProblemError):
        solver.solve(x0=[1.0], guess="none")
    with solver.last_solve() as last:
        assert last is None


def test_another_thread_waits_for_the_block_to_end():
    solver = Solver(simple(2))
    solver.solve(x0=[1.0])
    other = threading.Thread(target=solver.solve, kwargs={"x0": [2.0]})
    with solver.last_solve() as last:
        other.start()
        other.join(0.1)
        assert other.is_alive() and last.program.lower[0] == 1.0
    other.join()
    assert last.program.lower[0] == 2.0


def test_a_follower_of_the_control_bounds_takes_them_over_for_one_solve():
    doubled = Follows("u_bounds", lambda bounds: (2 * bounds[0], 2 * bounds[1]))
    problem = simple(2, stage_cost=lambda x, u: (u[0] - 9) ** 2)
    problem = problem.replace(constraints=[Constraint(lambda x, u: u, upper=1, follows=doubled)])
    assert solve(problem, u_bounds=(0, [2, 3])).u.ravel() == pytest.approx([4, 6], abs=1e-6)
    model = Model(problem)
    model.set_data(u_bounds=(0, 2))
    with pytest.raises(ProblemError, match="no value"):
        model.set_data(u_bounds=(3, 2))
    assert model.upper[-2:].tolist() == [4, 4]
    model.set_data()
    assert model.upper[-2:].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"carried": [1]}, "indices of states"),
        ({"constraints": [Constraint(abs, 0, follows=Follows("x0", abs))]}, "`follows` must be"),
        ({"constraints": [Constraint(abs, 0, follows="x_bounds")]}, "`follows` must be"),
    ],
)
def test_an_aids_slip_is_explained(arguments, words):
    with pytest.raises(ProblemError, match=words):
        simple(2, **arguments)
