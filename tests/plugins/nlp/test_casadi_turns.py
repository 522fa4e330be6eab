"""CasADi's expressions are made and freed only by the thread that has the turn."""

import gc
import sys
import threading
import weakref

import casadi
import pytest
from external_checks import walk

from docp_plugins.nlp.external.muting import muted
from docp_plugins.shared.tracing.casadi_turns import casadi_turn
from docpcore import Solver
from docpnative import host


@pytest.fixture
def made(monkeypatch):
    """For each symbol and solver, whether the thread that made it had the turn."""
    records = []

    def recorded(make):
        def call(*arguments):
            records.append(host.lock._is_owned())
            return make(*arguments)

        return call

    monkeypatch.setattr(casadi, "nlpsol", recorded(casadi.nlpsol))
    monkeypatch.setattr(casadi.SX, "sym", staticmethod(recorded(casadi.SX.sym)))
    return records


@pytest.mark.parametrize("nlp", ["barrier", "nlpsol", {"name": "nlpsol", "solver": "fatrop"}])
def test_expressions_are_made_in_turn(made, nlp):
    solver = Solver(walk(3, x0=[1.0], stage_cost=lambda x, u: casadi.sumsqr(x) + casadi.sumsqr(u)), nlp=nlp)
    assert solver.solve(guess=solver.solve()).success
    assert set(made) == {True}


@pytest.mark.parametrize("name", ["ipopt", "fatrop", "blocksqp", "sqpmethod"])
def test_a_dropped_solver_is_freed_only_when_no_other_thread_has_the_turn(name, monkeypatch):
    functions, nlpsol = [], casadi.nlpsol

    def watched(label, *arguments):
        solver = nlpsol(label, *arguments)
        if label == "solver":
            functions.extend(casadi.WeakRef(solver.get_function(key)) for key in solver.get_function())
        return solver

    monkeypatch.setattr(casadi, "nlpsol", watched)
    solvers = [Solver(walk(3, x_final=[1.0]), nlp={"name": "nlpsol", "solver": name})]
    assert solvers[0].solve().success
    with casadi_turn():
        other = threading.Thread(target=lambda: (solvers.clear(), gc.collect()))
        other.start()
        other.join()
        assert {function.alive() for function in functions} == {True}
    assert {function.alive() for function in functions} == {False}


def test_an_error_carries_no_expression_out_of_the_turn():
    functions = []

    @casadi_turn()
    def fail():
        function = casadi.Function("f", [], [casadi.SX(0.3)])
        functions.append(casadi.WeakRef(function))
        raise LookupError

    with pytest.raises(LookupError) as caught:
        fail()
    assert caught.tb is not None
    assert not functions[0].alive()


def test_a_stream_that_another_thread_prints_to_outlives_the_muting():
    with muted():
        stream = weakref.ref(sys.stdout)
    with muted():
        assert sys.stdout is stream()
