"""Checks of diff back ends."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from ..plugin import Array, Duals, Point, Program
from ._problems import curved, curved_values, program_of, regulator
from ._systems import dense

_LOOSEST_TOLERANCE = 1e-2  # that a back end may claim, since its derivatives are judged by it
_Truth = Callable[[Array], Array]


def _slopes(truth: _Truth, y: Array) -> Array:
    """By the complex step, which is exact to rounding."""
    return np.array([truth(y + 1e-30j * e).imag for e in np.eye(y.size)]).T * 1e30


def _curvatures(truth: _Truth, y: Array, weights: Array) -> Array:
    return np.array([weights @ (_slopes(truth, y + e) - _slopes(truth, y - e)) for e in 1e-5 * np.eye(y.size)]) / 2e-5


def _cases(program: Program) -> Iterator[tuple[Point, _Truth]]:
    """New data at the same y, then a new y, then another Point: whatever is cached must be renewed."""
    rng, first, second = np.random.default_rng(0), program.new_point(), program.new_point()
    ys, prices = rng.uniform(0.5, 1.5, (3, first.y.size)), rng.uniform(-3, 3, (2, 4))
    for point, y, gain, price in (
        (first, ys[0], 0.7, prices[0]),
        (first, ys[0], -1.5, prices[1]),
        (first, ys[1], -1.5, prices[1]),
        (second, ys[2], -1.5, prices[1]),
    ):
        program.model.set_data(parameters={"gain": gain}, series={"price": price})
        point.cost = point.values[:] = point.derivatives[:] = np.nan
        point.y[:] = y
        yield point, partial(curved_values, gain=gain, price=price)
        assert_array_equal(point.y, y, "point.y was changed")


def _assert_values(point: Point, values: Array, accuracy: float) -> None:
    split = 1 + point.defects.size
    for name, found, truth in (
        ("cost", point.cost, values[0]),
        ("defects", point.defects, values[1:split] - point.x[1:].ravel()),
        ("constraints, of which the last three are final", point.constraints, values[split:]),
    ):
        assert_allclose(found, truth, 0, accuracy, err_msg=f"wrong {name}")


class DiffBackendChecks:
    """Checks of the `DiffBackend` in `plugin`: a name, a dict with options, or an object."""

    plugin: Any

    def test_values_and_derivatives_match_closed_forms_as_the_data_change(self) -> None:
        for second_order in (False, True):
            program = program_of(curved(), self.plugin, second_order=second_order)
            evaluator, split = program.evaluator, 1 + program.layout.n_dynamics
            assert 0 < evaluator.tolerance <= _LOOSEST_TOLERANCE, f"the tolerance is {evaluator.tolerance}"
            accuracy = 10 * evaluator.tolerance
            for point, truth in _cases(program):
                evaluator.evaluate(point)
                _assert_values(point, truth(point.y), accuracy)
            for point, truth in _cases(program):
                evaluator.differentiate(point)
                _assert_values(point, truth(point.y), accuracy)
                slopes = _slopes(truth, point.y)
                for name, found, rows in (
                    ("gradient", point.gradient, slopes[0]),
                    ("dynamics", dense(point.dynamics), slopes[1:split]),
                    ("jacobian, of which the last three rows are final", dense(point.jacobian), slopes[split:]),
                ):
                    assert_allclose(found, rows, 0, accuracy, err_msg=f"wrong {name}")

    def test_the_hessian_weighs_the_cost_the_dynamics_and_every_constraint(self) -> None:
        program, rng = program_of(curved(), self.plugin), np.random.default_rng(1)
        hessian, duals = program.new_hessian(), Duals(program.layout)
        for (point, truth), cost_weight in zip(_cases(program), (1.0, 2.0, 0.0, 1.0), strict=True):
            duals.data[:] = kept = rng.normal(size=duals.data.size)
            hessian.data[:] = np.nan
            program.evaluator.hessian(point, duals, cost_weight, hessian)
            assert_array_equal(duals.data, kept, "hessian() changed the multipliers")
            expected = _curvatures(truth, point.y, np.concatenate([[cost_weight], duals.dynamics, duals.constraints]))
            accuracy = 1e3 * program.evaluator.tolerance + 1e-8
            assert_allclose(dense(hessian), expected, 0, accuracy, err_msg=f"wrong Hessian, with {cost_weight = }")

    def test_the_patterns_have_the_layouts_shapes(self) -> None:
        for problem in (curved(), regulator()):
            program = program_of(problem, self.plugin, second_order=False)
            s = program.layout
            for name, shapes in (
                ("dynamics_sparsity", [(s.nx, s.nz), (0, s.nx)]),
                ("constraint_sparsity", [(s.nc, s.nz), (s.nc_final, s.nx)]),
                ("hessian_sparsity", [(s.nz, s.nz), (s.nx, s.nx)]),
            ):
                found = [pattern.shape for pattern in getattr(program.evaluator, name)]
                assert found == shapes, f"{name} has the shapes {found}, not {shapes}"

    def test_the_hessian_pattern_is_a_lower_triangle_with_the_whole_diagonal(self) -> None:
        for problem in (curved(), regulator(stage_cost=lambda x, u: u @ u, terminal_cost=lambda x: x[0])):
            for pattern in program_of(problem, self.plugin).evaluator.hessian_sparsity:
                assert pattern.mask.diagonal().all(), "the diagonal is not whole"
                assert not np.triu(pattern.mask, 1).any(), "there are entries above the diagonal"

    def test_a_point_outside_the_domain_gives_nan(self) -> None:
        problem = regulator(dynamics=lambda x, u: x + np.log(u), u_guess=1.0)
        program = program_of(problem, self.plugin, second_order=False)
        point = program.new_point()
        point.u[:] = -1.0
        assert not program.evaluate(point), "log(−1) came out finite"
        point.u[:] = 1.0
        assert program.differentiate(point), "a NaN outlasted its point"

    def test_a_rollout_obeys_the_dynamics(self) -> None:
        program = program_of(curved(), self.plugin, second_order=False)
        gains = np.random.default_rng(2).normal(size=(3, 1, 2))
        for point, truth in _cases(program):
            for feedback in (None, gains):
                rolled = program.new_point()
                rolled.y[:] = point.y
                program.rollout(rolled, feedback, point.y)
                change = 0.0 if feedback is None else np.einsum("kij,kj->ki", feedback, (rolled.x - point.x)[:-1])
                found = np.concatenate([rolled.x.ravel(), rolled.u.ravel()])
                states = truth(rolled.y)[1 : 1 + point.defects.size]
                expected = np.concatenate([point.x[0], states, (point.u + change).ravel()])
                assert_allclose(found, expected, 0, 10 * program.evaluator.tolerance, err_msg="wrong rollout")
