"""Checks that hold for every external NLP solver. A subclass gives the fixture `nlp`."""

import ctypes
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from docpcore import Constraint, Problem, Solver, solve

BOXED_OPTIMUM = 1.624270707


def walk(horizon, **changes):
    plain = {"x0": [0.0], "nu": 1, "dynamics": lambda x, u: x + u[0], "stage_cost": lambda x, u: u @ u}
    return Problem(horizon=horizon, **(plain | changes))


def boxed():
    """dtoc5 with bounds, and a factor on its cost."""
    return walk(
        99,
        x0=[1.0],
        dynamics=lambda x, u: x + 0.01 * (x * x - u),
        stage_cost=lambda x, u, p: p.scale * 0.01 * (x @ x + u @ u),
        parameters={"scale": 1.0},
        u_bounds=(0.2, 1.2),
    )


class ExternalDriverChecks:
    def test_any_cost_scale_with_no_output_or_file(self, nlp, capfd, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        solver = Solver(boxed(), nlp=nlp)
        for scale in (1e-6, 1.0, 1e8):
            result = solver.solve(parameters={"scale": scale})
            assert result.success, result.message
            assert result.cost == pytest.approx(scale * BOXED_OPTIMUM, rel=1e-6)
            assert [line.iteration for line in result.history] == list(range(result.iterations + 1))
        ctypes.CDLL(None).fflush(None)
        assert capfd.readouterr() == ("", "")
        assert not list(tmp_path.iterdir())

    def test_multipliers_have_our_signs(self, nlp):
        # u = (½, 1, 2.5), so λ = −2u₂, and each limit's multiplier is −2uₖ − λ.
        cap = Constraint(lambda x, u: u, upper=1.0, stages=[1], name="cap")
        problem = walk(3, x_final=[4.0], u_bounds=(-9.0, [[0.5], [9.0], [9.0]]), constraints=[cap])
        result = solve(problem, nlp=nlp)
        assert result.success, result.message
        multipliers = result.multipliers
        assert multipliers.dynamics.ravel() == pytest.approx([-5, -5, -5], abs=1e-4)
        assert multipliers.u_bounds.ravel() == pytest.approx([4, 0, 0], abs=1e-4)
        assert multipliers.constraints["cap"].ravel() == pytest.approx([0, 3, 0], abs=1e-4)
        assert multipliers.x_bounds.ravel() == pytest.approx([5, 0, 0, -5], abs=1e-4)

    def test_new_data_and_limits(self, nlp):
        problem = walk(2, stage_cost=lambda x, u, p: (u[0] - p.aim - p.k) ** 2, series={"aim": [1.0, 1.0]})
        solver = Solver(problem, nlp=nlp)
        assert solver.solve(series={"aim": [3.0, 5.0]}).u.ravel() == pytest.approx([3, 6], abs=1e-5)
        assert solver.solve(u_bounds=(0, 1.5)).u.ravel() == pytest.approx([1, 1.5], abs=1e-5)
        assert solver.solve(x0=[1.0], x_final=[2.0]).u.ravel() == pytest.approx([0, 1], abs=1e-5)

    def test_limits(self, nlp):
        result = solve(boxed(), nlp=nlp, max_iterations=1)
        assert (result.status, result.iterations) == ("iteration_limit", 1)
        assert solve(boxed(), nlp=nlp, time_limit=0).status == "time_limit"

    def test_callback_stops_raises_and_is_interrupted(self, nlp, capsys):
        def fail():
            raise LookupError("in the callback")

        actions = [lambda: print("heard") or True, fail, lambda: signal.raise_signal(signal.SIGINT), bool]
        solver = Solver(boxed(), nlp=nlp, callback=lambda it: it.iteration == 1 and actions.pop(0)())
        result = solver.solve()
        assert (result.status, result.iterations) == ("interrupted", 1)
        with pytest.raises(LookupError, match="in the callback"):
            solver.solve()
        with pytest.raises(KeyboardInterrupt) as caught:
            solver.solve()
        assert (caught.value.result.status, caught.value.result.iterations) == ("interrupted", 1)
        assert solver.solve().cost == pytest.approx(BOXED_OPTIMUM, rel=1e-6)
        assert capsys.readouterr() == ("heard\n", "")

    def test_trial_point_outside_the_domain(self, nlp):
        result = solve(walk(1, stage_cost=lambda x, u: u[0] - np.log(u[0]), u_guess=3.0), nlp=nlp)
        assert result.success
        assert result.cost == pytest.approx(1.0)

    def test_no_success_without_a_solution(self, nlp):
        for problem in (walk(2, u_bounds=(-1, 1), x_final=[3.0]), walk(1, stage_cost=lambda x, u: -u[0])):
            assert not solve(problem, nlp=nlp, max_iterations=50).success

    def test_solvers_in_threads(self, nlp):
        with ThreadPoolExecutor(4) as pool:
            costs = list(pool.map(lambda _: solve(boxed(), nlp=nlp).cost, range(4)))
        assert costs == pytest.approx([BOXED_OPTIMUM] * 4, rel=1e-6)


class InteriorPointChecks:
    """For Ipopt with the exact Hessian."""

    def test_warm_start_saves_iterations(self, nlp):
        solver = Solver(boxed(), nlp=nlp)
        cold, warm = solver.solve(x0=[1.01]), solver.solve(x0=[1.01], guess=solver.solve())
        assert warm.success
        assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
        assert warm.iterations < 0.7 * cold.iterations

    def test_statuses(self, nlp):
        assert solve(walk(2, u_bounds=(-1, 1), x_final=[3.0]), nlp=nlp).status == "infeasible"
        assert solve(walk(1, stage_cost=lambda x, u: -u[0]), nlp=nlp).status == "unbounded"

    def test_slope_that_falls_by_many_orders(self, nlp):
        problem = walk(1, stage_cost=lambda x, u: 1e-9 * np.exp(u[0]), u_bounds=(0, 30), u_guess=25.0)
        result = solve(problem, nlp=nlp)
        assert result.success, result.message
        assert result.u[0, 0] == pytest.approx(0.0, abs=1e-7)
