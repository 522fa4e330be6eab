"""Checks of diff back ends, Hessian updates and drivers."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from .. import ConfigurationError, Constraint, Problem, Solver, Status, solve
from ..plugin import Array, Duals, Model, NewtonSystem, Point, Program, create
from ._systems import dense, least_reduced_eigenvalue


def _curved() -> Problem:
    """With z = (a, b, u): every derivative is simple enough to write down."""
    return Problem(
        horizon=3,
        x0=[None, None],
        nu=1,
        dynamics=lambda x, u, p: [x[0] * x[1], p.gain * np.sin(u[0]) + x[0]],
        stage_cost=lambda x, u, p: p.price * x[0] * u[0] + x[1] ** 2,
        terminal_cost=lambda x: x[0] ** 3,
        constraints=[Constraint(lambda x, u: x[1] * u[0] ** 2, upper=9.0, stages=[1, 2])],
        parameters={"gain": 0.7},
        series={"price": [1.0, -2.0, 3.0]},
    )


def _sampled(diff: Any, seed: int) -> tuple[Program, Point, Duals]:
    model, rng = Model(_curved()), np.random.default_rng(seed)
    program = Program(model, create("diff", diff).make_evaluator(model, second_order=True))
    point, duals = program.new_point(), Duals(model.layout)
    point.y[:], duals.dynamics[:] = rng.uniform(0.5, 1.5, point.y.size), rng.normal(size=duals.dynamics.size)
    duals.constraints[1:] = rng.random(2)
    assert program.differentiate(point), "the values or derivatives are not finite"
    return program, point, duals


class DiffBackendChecks:
    plugin: Any

    def test_values_and_derivatives_match_closed_forms_as_the_data_change(self) -> None:
        program, point, duals = _sampled(self.plugin, 0)
        accuracy, hessian, holds = program.evaluator.tolerance, program.new_hessian(), np.array([0.0, 1, 1])
        (a, b, u), last, (first_costate, second_costate) = (
            point.layout.stages(point.y).T,
            point.x[-1, 0],
            duals.costates.T,
        )
        zero, one, nu = np.zeros(3), np.ones(3), duals.constraints

        def assert_close(name: str, found: Any, truth: Any, share: float = 10.0) -> None:
            assert_allclose(found, truth, atol=share * accuracy, err_msg=f"wrong {name}")

        def blocks(rows: list[list[Array]]) -> list[Array]:
            return list(np.moveaxis(np.array(rows), 2, 0))

        for gain, price in ((0.7, np.array([1.0, -2, 3])), (-1.5, np.array([2.0, 0, 1]))):
            program.model.set_data(parameters={"gain": gain}, series={"price": price})
            for evaluate in (program.evaluate, program.differentiate):
                point.cost = point.defects[:] = point.constraints[:] = np.nan
                evaluate(point)
                assert_close("cost", point.cost, np.sum(price * a * u + b**2) + last**3)
                assert_close(
                    "defects", point.defects, (np.column_stack([a * b, gain * np.sin(u) + a]) - point.x[1:]).ravel()
                )
                assert_close("constraints", point.constraints, holds * b * u**2)
            assert_close(
                "gradient", point.gradient, [*np.column_stack([price * u, 2 * b, price * a]).ravel(), 3 * last**2, 0]
            )
            assert_close("dynamics", point.dynamics.blocks()[0], blocks([[b, a, zero], [one, zero, gain * np.cos(u)]]))
            assert_close("jacobian", point.jacobian.blocks()[0], blocks([[zero, holds * u**2, holds * 2 * b * u]]))
            program.hessian(point, duals, hessian, 2.0)
            corner = 2 * nu * b - second_costate * gain * np.sin(u)
            stages = blocks(
                [
                    [zero, first_costate, 2 * price],
                    [first_costate, 4 * one, 2 * nu * u],
                    [2 * price, 2 * nu * u, corner],
                ]
            )
            assert_close("Hessian", dense(hessian), block_diag(*stages, np.diag([12 * last, 0])), 1e3)

    def test_the_hessian_pattern_is_a_lower_triangle_with_the_whole_diagonal(self) -> None:
        for pattern in _sampled(self.plugin, 0)[0].evaluator.hessian_sparsity:
            assert pattern.mask.diagonal().all(), "the diagonal is not whole"
            assert not np.triu(pattern.mask, 1).any(), "there are entries above the diagonal"

    def test_a_point_outside_the_domain_gives_nan(self) -> None:
        model = Model(Problem(horizon=1, x0=[0], nu=1, dynamics=lambda x, u: x + np.log(u), u_guess=1.0))
        program = Program(model, create("diff", self.plugin).make_evaluator(model, second_order=False))
        point = program.new_point()
        point.u[:] = -1.0
        assert not program.evaluate(point), "log(−1) came out finite"


class HessianUpdateChecks:
    plugin: Any

    def _matrices(self, seeds: range) -> list[Array]:
        """After a restart, the matrices along random points, each checked for convexity."""
        program, point, duals = _sampled("casadi", 0)
        approximation = create("hessian", self.plugin).make_approximation(program, convex=True)
        system, matrices = (NewtonSystem(point.layout, approximation.matrix, point.dynamics, point.jacobian), [])
        for seed in seeds:
            point.y[:] = np.random.default_rng(seed % 5).uniform(0.5, 1.5, point.y.size)
            program.differentiate(point)
            kept = np.concatenate([point.values, point.derivatives, duals.data])
            approximation.update(point, duals, restart=seed % 5 == 0)
            assert_allclose(
                np.concatenate([point.values, point.derivatives, duals.data]),
                kept,
                0,
                0,
                err_msg="update() changed its input",
            )
            assert all(pattern.mask.diagonal().all() for pattern in approximation.matrix.sparsity), (
                "the diagonal is not whole"
            )
            assert least_reduced_eigenvalue(system) > -1e-9, "with convex=True, the reduced Hessian is indefinite"
            matrices.append(approximation.matrix.data.copy())
        return matrices

    def test_stays_convex_and_a_restart_forgets_the_past(self) -> None:
        matrices = self._matrices(range(10))
        assert_allclose(matrices[5:], matrices[:5], rtol=1e-9, err_msg="a restart did not forget the past")

    def test_leads_sqp_to_a_known_solution(self) -> None:
        result = solve(
            _regulator(u_bounds=(-0.4, 1)), nlp="powell", hessian=self.plugin, tolerance=1e-6, max_iterations=200
        )
        assert result.success, result.message
        assert_allclose(result.u.ravel(), [-0.4, -0.3], atol=1e-4)


def _regulator(**changes: Any) -> Problem:
    """x⁺ = x + u from 1, with the cost Σ(x² + u²) + x_N²: by Riccati's recursion, u = (−0.6, −0.2) and J = 1.6."""
    base: dict[str, Any] = {"horizon": 2, "x0": [1.0], "nu": 1, "dynamics": lambda x, u: x + u}
    base |= {"stage_cost": lambda x, u: x @ x + u @ u, "terminal_cost": lambda x: x @ x}
    return Problem(**base | changes)


class NLPDriverChecks:
    plugin: Any

    def test_solves_a_regulator_again_and_again(self) -> None:
        solver = Solver(_regulator(), nlp=self.plugin)
        for x0 in (1.0, -2.0, 1.0):
            result = solver.solve(x0=[x0])
            assert result.success, result.message
            assert_allclose([*result.u.ravel(), result.cost], [-0.6 * x0, -0.2 * x0, 1.6 * x0**2], atol=1e-5)
            assert_allclose(result.multipliers.x_bounds[0], -3.2 * x0, atol=1e-4, err_msg="x0's multiplier is wrong")

    def test_honours_each_kind_of_limit_or_refuses_it(self) -> None:
        cases = [
            ({"u_bounds": (-0.4, 1)}, [-0.4, -0.3]),
            ({"x_bounds": (0.5, 2)}, [-0.5, 0.0]),
            ({"x_final": [0.0]}, [-2 / 3, -1 / 3]),
            ({"constraints": [Constraint(lambda x, u: u[0], lower=-0.4)]}, [-0.4, -0.3]),
            ({"x0": [None], "terminal_cost": lambda x: (x[0] - 1) ** 2}, [0.125, 0.375]),
        ]
        for changes, controls in cases:
            try:
                solver = Solver(_regulator(**changes), nlp=self.plugin)  # type: ignore[arg-type]
            except ConfigurationError:
                continue
            result = solver.solve()
            assert result.success, f"with {changes}: {result.message}"
            assert_allclose(result.u.ravel(), controls, atol=1e-3, err_msg=f"with {changes}")

    def test_stops_when_told(self) -> None:
        problem = _regulator(horizon=8, dynamics=lambda x, u: np.sin(x) + np.sinh(u), u_guess=1.0)
        result = solve(problem, nlp=self.plugin, max_iterations=1)
        assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 1), result.message
        assert solve(problem, nlp=self.plugin, time_limit=0).status is Status.TIME_LIMIT
        assert solve(problem, nlp=self.plugin, callback=lambda _: True).status is Status.INTERRUPTED

    def test_lets_the_users_exception_through(self) -> None:
        def callback(iterate: Any) -> None:
            if iterate.iteration:
                raise ZeroDivisionError

        try:
            solve(_regulator(), nlp=self.plugin, callback=callback)
        except ZeroDivisionError:
            return
        raise AssertionError("the callback's exception was swallowed")
