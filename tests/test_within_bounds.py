"""Every matrix solver and driver on dependent equalities. `make test` runs this with each index checked."""

import numpy as np
import pytest
from dependent import KINDS, dependent_problem, dependent_system

from docpcore import ConfigurationError, Constraint, Solver, list_plugins, solve
from docpcore.data.native.marks import CHECK_BOUNDS
from docpcore.plugin import Inertia, create
from docptools import discretize


def available(kind):
    return [
        pytest.param(p["name"], marks=pytest.mark.skipif(not p["available"], reason=str(p["reason"])))
        for p in list_plugins()[kind]
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("matrix", [*available("matrix"), {"name": "lqdocp", "kernel": "blocked"}], ids=str)
def test_a_matrix_solver_solves_or_says_that_it_cannot(matrix, kind):
    solved = 0
    for seed in range(300 if "lqdocp" in str(matrix) else 12):
        system, rhs = dependent_system(np.random.default_rng(seed), kind)
        factorization, out = create("matrix", matrix).make_factorization(system), np.zeros(system.size)
        if factorization.factor() in (Inertia.CORRECT, Inertia.UNKNOWN):
            factorization.solve(rhs, out)
            solved += np.abs(system.matrix() @ out - rhs).max() <= 1e-5 * np.abs(rhs).max()
    assert kind == "contradicting" or solved > seed // 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("driver", available("nlp"))
def test_a_driver_ends_with_a_true_status(driver, kind):
    for seed in range(12):
        try:
            solver = Solver(dependent_problem(np.random.default_rng(seed), kind), nlp=driver, max_iterations=100)
        except ConfigurationError as refusal:
            assert "no constraints" in str(refusal)
            solver = Solver(
                dependent_problem(np.random.default_rng(seed), kind),
                nlp={"name": "penalty", "inner": driver},
                max_iterations=100,
            )
        result = solver.solve()
        assert "arithmetic" not in result.message
        assert not result.success or (kind != "contradicting" and result.cost == pytest.approx(0, abs=1e-6))


def turn(method, horizon):
    def rate(q, w):
        return 0.5 * np.concatenate([[-q[1:] @ w], q[0] * w + np.cross(q[1:], w)])

    return discretize(
        rate,
        method=method,
        horizon=horizon,
        duration=2,
        x0=[1, 0, 0, 0],
        x_final=[np.cos(0.6), *np.sin(0.6) * np.array([1, 2, 2]) / 3],
        nu=3,
        running_cost=lambda q, w: w @ w,
        constraints=[Constraint(lambda q: q @ q, 1, 1)],
    )


@pytest.mark.parametrize(("driver", "method", "horizon"), [("barrier", "radau5", 20), ("powell", "rk4", 40)])
def test_a_unit_quaternion_with_all_its_entries_fixed(driver, method, horizon):
    result = solve(turn(method, horizon), nlp=driver, max_iterations=200)
    assert "arithmetic" not in result.message
    assert not result.success or result.cost == pytest.approx(1.2**2 / 2, abs=1e-5)


if CHECK_BOUNDS:

    def test_an_index_out_of_bounds_raises():
        from docpcore.native import add_multiple
        from docpnative.loop import Loop
        from docpnative.machine import Source, library

        with pytest.raises(IndexError):
            add_multiple(np.zeros(4), 1.0, np.zeros(3))
        loop = Loop({"a": 2})
        loop.store("a", loop.load("a", 1, 1))
        bound = library("a copy", "copy", Loop.__module__, lambda: Source({"copy": loop})).bind("copy", a=np.zeros(6))
        bound.run(0, 3)
        with pytest.raises(IndexError):
            bound.run(0, 4)
