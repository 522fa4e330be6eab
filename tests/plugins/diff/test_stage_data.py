"""Tables that are indexed by the stage, and series with gaps."""

import types

import casadi as ca
import numpy as np
import pytest
from diff_support import assert_matches_plain_calls, make_program, random_iterate, with_constraint

from docp_plugins.shared.tracing import casadi_functions, trace_model
from docpcore import Constraint, Problem, ProblemError, TraceError
from docpcore.plugin import Model
from docptools import with_rate

RANDOM = np.random.default_rng(0)
TABLE, ROWS, MATRICES = RANDOM.normal(size=8), RANDOM.integers(0, 3, (8, 4)), RANDOM.normal(size=(8, 3, 3))
PLANT = types.SimpleNamespace(prices=TABLE.tolist(), modes={0: 2.0, 1: -1.0})


def indexed(x, u, p):
    late = np.sin(u[0] * TABLE[p.k - 3]) if p.k >= 3 else u[1]
    return [
        (x[0] - TABLE[p.k]) ** 2 + TABLE[p.k + 1] * u[0],
        (x - ROWS[p.k][1:]) ** 2 * ROWS[p.k, :3],
        MATRICES[p.k] @ x,
        PLANT.prices[min(2 * p.k, 7)] * x[1] * PLANT.modes[p.k % 2],
        TABLE[p.k : p.k + 2] @ u,
        p.reference[p.k] * u + p.reference[0, 1] + p.price,
        np.interp(x[0], [0, 1, 2, 3], ROWS[p.k // 3]),
        late if x[1] > TABLE[p.k] else late**2,
    ]


def test_tables_by_stage_match_plain_calls():
    data = {"parameters": {"reference": RANDOM.normal(size=(7, 2))}, "series": {"price": TABLE[:7]}}
    program = make_program(with_constraint(indexed, horizon=7, **data))
    assert_matches_plain_calls(program)
    program.model.set_data(parameters={"reference": RANDOM.normal(size=(7, 2))})
    assert_matches_plain_calls(program, 1)


def test_table_by_stage_with_casadi_some_stages_and_a_modelling_aid():
    problem = Problem(
        horizon=7,
        x0=[0.5],
        nu=1,
        dynamics=lambda x, u, p: ca.vertcat(ca.sin(x[0]) * TABLE[p.k] + u[0]),
        stage_cost=lambda x, u, p: (x[0] - TABLE[p.k]) ** 2,
        terminal_cost=lambda x, p: (x[0] - TABLE[p.k]) ** 2,
        constraints=[Constraint(lambda x, u, p: u[0] * TABLE[2 * p.k], upper=1.0, stages=[1, 3])],
    )
    assert_matches_plain_calls(make_program(problem))
    assert_matches_plain_calls(make_program(with_rate(problem, weight=1.0)))


def test_graph_does_not_grow_with_the_horizon():
    table = RANDOM.integers(0, 2, (300, 3))
    function = lambda x, u, p: (x - table[p.k]) @ (table[p.k] * x)
    sizes = [len(trace_model(Model(with_constraint(function, horizon=n))).stage.graph.nodes) for n in (30, 300)]
    assert sizes[0] == sizes[1]


def test_index_out_of_range_names_the_stage_and_the_line():
    with pytest.raises(ProblemError, match=r"(?s)At stage 7, .*IndexError.*TABLE\[p.k \+ 1\].*from 0 to 8"):
        trace_model(Model(with_constraint(lambda x, u, p: x[0] * TABLE[p.k + 1], horizon=9)))


def test_a_form_for_every_stage_is_refused():
    with pytest.raises(TraceError, match="too many stages"):
        trace_model(Model(with_constraint(lambda x, u, p: sum(x[0] for _ in range(p.k)) + u[0], horizon=600)))


def test_guarded_gaps_have_finite_derivatives_by_the_plain_chain_rule():
    def misses(x, u, p):
        error = np.sin(x[:2]) - p.y
        return [
            np.where(np.isnan(p.y), 0, error**2),
            np.where(np.isfinite(error), np.exp(error) * u, u),
            np.nansum(error**3),
            x[2] ** 2 if p.y[0] != p.y[0] else np.log(p.y[0] + x[2] ** 2),
        ]

    program = make_program(with_constraint(misses, horizon=3, series={"y": [[np.nan, 2], [1, 3], [np.nan] * 2]}))
    form = program.evaluator.as_written
    form._careful_derivatives, form._careful_hessian = form._derivatives, form._hessian  # so that they mend nothing
    assert_matches_plain_calls(program)

    (point, _), z = random_iterate(program), ca.SX.sym("z", 5)
    program.differentiate(point)
    row = ca.SX.sym("y", 2)
    slope = ca.gradient(ca.sum1(casadi_functions(program.model)[0](z[:3], z[3:], [], row, 0)[2]), z)
    found = ca.Function("f", [z, row], [slope])(point.y[:5], [np.nan, 2]).full().ravel()
    np.testing.assert_allclose(found, point.jacobian.to_sparse().toarray()[:, :5].sum(axis=0))


def test_branch_that_a_gap_would_take_wrongly_is_refused():
    function = lambda x, u, p: x[0] if p.y >= 0 else x[1] if np.isnan(p.y) else x[2]
    with pytest.raises(TraceError, match=r"At stage 1, .*np.isnan before any comparison"):
        trace_model(Model(with_constraint(function, horizon=9, series={"y": [1, np.nan, *[1] * 7]})))
