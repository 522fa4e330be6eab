"""What plain Python may do with the objects that compiled code shares: nothing corrupts memory, or passes unheard."""

import dataclasses
import gc
import pickle
import weakref
from unittest import mock

import numpy as np
import pytest

from docpcore import Problem, Result, Solver
from docpcore.native import add_multiple, dot, exchange, step_within
from docpcore.plugin import (
    Duals,
    Model,
    NewtonSystem,
    Program,
    QPStatus,
    QuadraticProgram,
    Run,
    StageMatrix,
    create,
)


def pendulum(horizon=6):
    return Problem(
        horizon=horizon,
        x0=[1.0, 0.0],
        nu=1,
        u_bounds=(-1, 1),
        dynamics=lambda x, u: x + 0.25 * np.array([x[1], u[0] - np.sin(x[0])]),
        stage_cost=lambda x, u: x @ x + 0.1 * u[0] ** 2,
    )


def program_of(horizon, cls=Program):
    model = Model(pendulum(horizon))
    return cls(model, create("diff", "casadi").make_evaluator(model, second_order=True))


def system_of(program):
    point = program.new_point()
    program.differentiate(point)
    program.hessian(point, Duals(program.layout), hessian := program.new_hessian())
    return NewtonSystem(program.layout, hessian, point.dynamics, point.jacobian)


@pytest.mark.parametrize(("horizon", "other_horizon"), [(6, 3), (3, 6)])
@pytest.mark.parametrize("scaled", [False, True])
def test_the_objects_of_another_program_are_refused(horizon, other_horizon, scaled):
    program, other = (program_of(n)._scaled() if scaled else program_of(n) for n in (horizon, other_horizon))
    point, duals, hessian, system = (
        program.new_point(),
        Duals(program.layout),
        program.new_hessian(),
        system_of(program),
    )
    wrong_point, wrong_duals, wrong_hessian = other.new_point(), Duals(other.layout), other.new_hessian()
    matrices = system.hessian, point.gradient, system.dynamics, point.defects, system.jacobian
    for misuse in (
        lambda: program.evaluate(wrong_point),
        lambda: program.differentiate(wrong_point),
        lambda: program.rollout(wrong_point),
        lambda: program.hessian(wrong_point, duals, hessian),
        lambda: program.hessian(point, wrong_duals, hessian),
        lambda: program.hessian(point, duals, wrong_hessian),
        lambda: point.lagrangian_gradient(wrong_duals, np.zeros(point.y.size)),
        lambda: NewtonSystem(program.layout, wrong_hessian, point.dynamics, point.jacobian),
        lambda: QuadraticProgram(program.layout, *matrices, other.lower, other.upper),
        lambda: StageMatrix(horizon, hessian.sparsity, data=wrong_hessian.data),
        lambda: setattr(point, "y", wrong_point.y),
        lambda: setattr(point, "dynamics", wrong_point.dynamics),
        lambda: setattr(system, "weights", np.zeros(other.layout.n_rows)),
        lambda: setattr(program.layout, "horizon", other_horizon),
        lambda: setattr(Run(program, 1e-8, 9, None, None), "point", wrong_point),
    ):
        with pytest.raises(ValueError):
            misuse()
    assert program.differentiate(point)


def test_short_vectors_are_refused():
    program, long, short = program_of(6), np.zeros(99), np.zeros(2)
    system = system_of(program)
    for misuse in (
        lambda: program.evaluator.differentiate(program_of(3).new_point()),
        lambda: system.dynamics.add_product(short, long),
        lambda: system.dynamics.add_transposed_product(long, short),
        lambda: system.hessian.add_diagonal(short, 0.0),
        lambda: system.set_equalities([0, 10**6]),
        lambda: system.set_equal_limits(long, long),
        lambda: dot(long, short),
        lambda: add_multiple(long, 1.0, short),
        lambda: exchange(long, short),
        lambda: step_within(long, 1.0, long, long, long, short),
    ):
        with pytest.raises((ValueError, IndexError)):
            misuse()


class Nesting:
    """A driver that runs `barrier` on a program and a run of its own making."""

    def __init__(self, make):
        self.make = make

    uses = {"matrix": "lqdocp", "hessian": "exact"}  # noqa: RUF012
    second_order = True

    def make_nlp_method(self, program, point, pipeline):
        self.program, self.run = self.make(program)
        self.inner = create("nlp", "barrier").make_nlp_method(self.program, self.run.point, pipeline)
        return self

    def solve(self, run):
        self.run.point.copy_from(run.point)
        status = self.inner.solve(self.run)
        run.point.copy_from(self.run.point)
        run.duals.data[:] = self.run.duals.data
        return run.report() or status


def test_compiled_code_calls_the_methods_that_a_subclass_overrides():
    class Counting(Program):
        weights: list[float]

        def hessian(self, point, duals, out, cost_weight=1.0):
            self.weights.append(cost_weight)
            return super().hessian(point, duals, out, cost_weight)

        def new_point(self):
            return super().new_point()

    class Listening(Run):
        def report(self, **line):
            steps.append(line["step"])
            return super().report(**line)

    def make(program):
        own = Counting(program.model, program.evaluator)
        own.weights = []
        return own, Listening(own, 1e-8, 50, None, None)

    steps, driver = [], Nesting(make)
    result = Solver(pendulum(), nlp=driver).solve()
    assert result.success and result.cost == pytest.approx(Solver(pendulum()).solve().cost)
    assert steps == [line.step for line in driver.run.history] and len(steps) > 2
    assert driver.program.weights == [1.0] * driver.program.counts["hessians"] != []


def test_compiled_code_calls_a_method_that_is_mocked():
    solver = Solver(pendulum())
    program = solver._program
    with mock.patch.object(program, "hessian", wraps=program.hessian) as spy:
        first = solver.solve()
    assert spy.call_count == first.evaluation_counts["hessians"] > 0
    assert solver.solve().cost == pytest.approx(first.cost)


def test_a_driver_refuses_the_run_of_another_program():
    with pytest.raises(ValueError, match="another program"):
        Solver(pendulum())._method.solve(Run(program_of(3), 1e-8, 9, None, None))


class Wrapping:
    """A matrix solver that gives the built-in one strided vectors, and keeps its own arguments."""

    reports_inertia = True

    def __init__(self):
        self.kept = []

    def make_factorization(self, system):
        inner = create("matrix", "lqdocp").make_factorization(system)

        def solve(rhs, out, accuracy=1e-10):
            table = np.column_stack([rhs, out])
            inner.solve(table[:, 0], table[:, 1], accuracy)
            out[:] = table[:, 1]
            self.kept.append(out)

        return mock.Mock(factor=inner.factor, solve=solve)


def test_a_wrapper_may_pass_strided_vectors_and_keep_its_arguments_after_the_solver_has_gone():
    solver = Solver(pendulum(), matrix=(matrix := Wrapping()))
    assert solver.solve().cost == pytest.approx(Solver(pendulum()).solve().cost)
    kept, values, gone = matrix.kept[-1], matrix.kept[-1].copy(), weakref.ref(solver._method)
    del solver
    gc.collect()
    assert gone() is None and np.shares_memory(kept, kept.base.holder) and np.array_equal(kept, values)


def test_what_a_callback_replaces_lives_until_the_solve_ends():
    def replace(iterate):
        duals, alive[:] = solver._run.duals, [*alive, *(old() is not None for old in replaced)]
        replaced.append(weakref.ref(duals.bounds))
        duals.bounds = duals.bounds[:]

    replaced, alive = [], []
    solver = Solver(pendulum(), callback=replace)
    assert solver.solve().success
    assert alive and all(alive) and not any(old() is not None for old in replaced)


def test_a_wrong_result_names_the_method():
    class Forgetful:
        def make_factorization(self, system):
            return mock.Mock(factor=lambda: "fine")

    with pytest.raises(TypeError, match=r"Factorization\.factor must return: Inertia\. It returned 'fine'"):
        Solver(pendulum(), matrix=Forgetful()).solve()


@pytest.mark.parametrize("name", ["mehrotra", "gondzio", "franke"])
def test_a_quadratic_program_takes_any_vectors_and_is_a_dataclass(name):
    program = program_of(6)
    system, layout = system_of(program), program.layout
    table, defects = np.zeros((layout.n_variables, 2)), np.broadcast_to(0.0, layout.n_dynamics)
    strided = QuadraticProgram(
        layout, system.hessian, table[:, 0], system.dynamics, defects, system.jacobian, program.lower, program.upper
    )
    plain = dataclasses.replace(strided, gradient=np.zeros(layout.n_variables), defects=defects.copy())
    steps = np.zeros((2, layout.n_variables))
    for qp, step in zip((strided, plain), steps, strict=True):
        method = create("qp", name).make_qp_method(qp, create("matrix", "lqdocp"))
        qp.gradient[:] = 0.3
        assert method.solve(step, Duals(layout), tolerance=1e-9, warm=False, deadline=np.inf).status is QPStatus.SOLVED
    assert steps.any() and np.array_equal(*steps)


def test_a_result_is_an_ordinary_dataclass():
    solver = Solver(pendulum())
    names, cost = {field.name for field in dataclasses.fields(Result) if field.init}, solver.solve().cost
    assert names <= vars(solver.solve()).keys() and vars(solver.solve())["cost"] == pytest.approx(cost)
    for copy in (dataclasses.replace(solver.solve(), time=0.0), pickle.loads(pickle.dumps(solver.solve()))):
        assert copy.cost == pytest.approx(cost) and solver.solve(guess=copy).success
