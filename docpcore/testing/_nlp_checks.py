"""Checks of drivers."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from .. import ConfigurationError, Constraint, Problem, Solver, Status, solve
from ..plugin import Pipeline
from ._problems import regulator


class NLPDriverChecks:
    """Checks of the `NLPDriver` in `plugin`: a name, a dict with options, or an object."""

    plugin: Any

    def _solver(self, problem: Problem, **settings: Any) -> Solver | None:
        """None if the driver refuses the problem, as it may."""
        try:
            return Solver(problem, nlp=self.plugin, **settings)
        except ConfigurationError:
            return None

    def test_solves_a_regulator_again_and_again(self) -> None:
        solver = Solver(regulator(), nlp=self.plugin)
        for x0 in (1.0, -2.0, 1.0):
            result = solver.solve(x0=[x0])
            assert result.success, result.message
            assert_allclose([*result.u.ravel(), result.cost], [-0.6 * x0, -0.2 * x0, 1.6 * x0**2], atol=1e-5)
            assert_allclose(result.multipliers.x_bounds[0], -3.2 * x0, atol=1e-4, err_msg="x0's multiplier is wrong")

    def test_honours_each_kind_of_limit_or_refuses_it(self) -> None:
        cases: list[tuple[dict[str, Any], list[float]]] = [
            ({"u_bounds": (-0.4, 1)}, [-0.4, -0.3]),
            ({"x_bounds": (0.5, 2)}, [-0.5, 0.0]),
            ({"x_final": [0.0]}, [-2 / 3, -1 / 3]),
            ({"constraints": [Constraint(lambda x, u: u[0], lower=-0.4)]}, [-0.4, -0.3]),
            ({"constraints": [Constraint(lambda x, u: -u[0], upper=0.4)]}, [-0.4, -0.3]),
            ({"constraints": [Constraint(lambda x, u: u[0], lower=-0.1, upper=-0.1, stages=[1])]}, [-19 / 30, -0.1]),
            ({"terminal_constraints": [Constraint(lambda x: x[0] ** 2, upper=0.01)]}, [-19 / 30, -8 / 30]),
            ({"x0": [None], "terminal_cost": lambda x: (x[0] - 1) ** 2}, [0.125, 0.375]),
        ]
        for changes, controls in cases:
            if solver := self._solver(regulator(**changes)):
                result = solver.solve()
                assert result.success, f"with {changes}: {result.message}"
                assert_allclose(result.u.ravel(), controls, atol=1e-3, err_msg=f"with {changes}")

    def test_follows_new_bounds_and_parameters(self) -> None:
        problem = regulator(dynamics=lambda x, u, p: x + p.gain * u, parameters={"gain": 1.0}, u_bounds=(-0.4, 1))
        cases: list[tuple[dict[str, Any], list[float]]] = [
            ({}, [-0.4, -0.3]),
            ({"u_bounds": (-0.5, 1)}, [-0.5, -0.25]),
            ({"u_bounds": (-np.inf, np.inf)}, [-0.6, -0.2]),
            ({"parameters": {"gain": -1.0}}, [0.6, 0.2]),
        ]
        if solver := self._solver(problem):
            for data, controls in cases:
                result = solver.solve(**data)
                assert result.success, f"with {data}: {result.message}"
                assert_allclose(result.u.ravel(), controls, atol=1e-3, err_msg=f"with {data}")

    def test_starts_from_the_guess(self) -> None:
        """The cost has minima at u = ±1, and the guess is beside one."""
        problem = regulator(stage_cost=lambda x, u: 0.1 * (u[0] ** 2 - 1) ** 2, terminal_cost=None)
        solver = Solver(problem, nlp=self.plugin)
        for u in (1.1, -1.1):
            result = solver.solve(guess={"x": 1 + u * np.arange(3.0)[:, None], "u": u})
            assert result.success, result.message
            assert_allclose(result.history[0].cost, 0.2 * 0.21**2, 1e-6, err_msg="the start was not reported")
            assert_allclose(result.u, np.sign(u), atol=1e-3, err_msg="this is not the minimum beside the guess")

    def test_gives_up_on_an_infeasible_problem_and_solves_the_next(self) -> None:
        if solver := self._solver(regulator(u_bounds=(-0.7, 1), x_final=[0.0]), max_iterations=100):
            result = solver.solve(x0=[3.0])
            status = Status.UNBOUNDED if "for unbounded" in result.message else result.status
            assert status not in (Status.CONVERGED, Status.UNBOUNDED), f"an infeasible problem ended {status}"
            assert_allclose(
                solver.solve().u.ravel(), [-2 / 3, -1 / 3], atol=1e-3, err_msg="after an infeasible problem"
            )

    def test_declares_its_use_of_second_derivatives(self) -> None:
        calls = solve(regulator(), nlp=self.plugin).evaluation_counts["hessians"]
        declared = Pipeline({"nlp": self.plugin}).second_order
        assert declared or not calls, "it calls program.hessian without second_order = True"

    def test_stops_when_told(self) -> None:
        problem = regulator(horizon=8, dynamics=lambda x, u: np.sin(x) + np.sinh(u), u_guess=1.0)
        result = solve(problem, nlp=self.plugin, max_iterations=1)
        assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 1), result.message
        assert solve(problem, nlp=self.plugin, time_limit=0).status is Status.TIME_LIMIT
        assert solve(problem, nlp=self.plugin, callback=lambda _: True).status is Status.INTERRUPTED

    def test_lets_the_users_exception_through(self) -> None:
        def callback(iterate: Any) -> None:
            if iterate.iteration:
                raise ZeroDivisionError

        try:
            solve(regulator(), nlp=self.plugin, callback=callback)
        except ZeroDivisionError:
            return
        raise AssertionError("the callback's exception was swallowed")
