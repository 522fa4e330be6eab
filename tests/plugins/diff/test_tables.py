"""Look-ups give what the library's own calls give, inside the table and beyond it, for every user of a trace."""

import threading
import types

import casadi as ca
import numpy as np
import pytest
import scipy.interpolate as si
from diff_support import (
    assert_matches_plain_calls,
    hessian,
    jacobian,
    make_program,
    random_iterate,
    values,
    with_constraint,
)

from docp_plugins.diff.adolc import Adolc
from docp_plugins.shared.tracing import LinearLookup, casadi_functions, record_model, trace_model
from docp_plugins.shared.tracing.interpreter import interpret, tabulate
from docp_plugins.shared.tracing.stages import input_nodes
from docpcore import Problem, solve
from docpcore.plugin import Model

RANDOM = np.random.default_rng(0)
X, Y, Z = (np.r_[-2, np.sort(RANDOM.uniform(-1.9, 1.9, n)), 2] for n in (9, 5, 4))
V, V2, V3, ROWS = (RANDOM.normal(size=shape) for shape in (11, (11, 7), (11, 7, 6), (2, 11, 3)))
CLOSED = np.r_[V[:-1], V[0]]
CUBIC, SURFACE = si.CubicSpline(X, V), si.RectBivariateSpline(X, Y, V2)
PARAMETERS = {"curve": np.column_stack([X, V])}


def of_one(table, **options):
    return lambda x, u: table(x[0], **options)


def grid(*arguments, **options):
    table = si.RegularGridInterpolator(*arguments, **options)
    return lambda x, u: table(x[: len(table.grid)])


def by(table, call):
    return lambda x, u: call(table, x)


LOOK_UPS = {
    "interp": lambda x, u: [np.interp(x, X, V), np.interp(x[0], X, V, -7, u[0]), np.interp(x[0], [1], [3])],
    "interp_jumps": lambda x, u: np.interp(x[0], [-2, -2, 0, 0, 2, 2], [1, 2, 3, 5, 4, 9]),
    "interp_parameters": lambda x, u, p: [np.interp(x[0], *p.curve.T), np.interp(x[1], X, 2 * p.curve[::-1, 1])],
    "interp_nested": lambda x, u: np.interp(x[0], X, [np.interp(x[1], Y, row) for row in V2]),
    "interp_moving_knots": lambda x, u: np.interp(x[0], X + u[0], V),
    "cubic": lambda x, u: [CUBIC(x), CUBIC(x[0], 1), CUBIC(x[0], nu=2), CUBIC(x[0], 3), CUBIC([x[0], 0.5])],
    "cubic_derived": lambda x, u: [CUBIC.derivative()(x[0]), CUBIC.antiderivative()(x[0]), CUBIC(np.array([0.5]))],
    "cubic_bounded": of_one(CUBIC, extrapolate=False),
    "cubic_periodic": of_one(si.CubicSpline(X, CLOSED, bc_type="periodic")),
    "cubic_axis": by(si.CubicSpline(X, ROWS, axis=1), lambda table, x: table(x[:2])[1, :, 2]),
    "pchip": of_one(si.PchipInterpolator(X, V2)),
    "akima": of_one(si.Akima1DInterpolator(X, V)),
    "ppoly_jumps": of_one(si.PPoly(V2[:10, :2].T, X)),
    "ppoly_falling": by(si.PPoly(V2[:10, :3].T, X[::-1]), lambda t, x: [t(x[0]), t(x[0], 1), t(x[0], 0, False)]),
    "bpoly": of_one(si.BPoly(V2[:10, :3].T, X)),
    **{f"bspline_{k}": of_one(si.make_interp_spline(X, V, k)) for k in (0, 1, 2, 5)},
    "bspline_open": by(si.BSpline(X, V2[:8], 2), lambda t, x: [t(x[0], 1), t(x[0], 0, "periodic"), t(x[0], 0, False)]),
    **{
        f"univariate_{ext}": by(si.UnivariateSpline(X, V, s=1, ext=ext), lambda t, x: [t(x[0]), t(x[0], 1)])
        for ext in range(4)
    },
    "splev": by(si.splrep(X, V), lambda tck, x: si.splev(x[0], tck, der=1)),
    **{
        f"interp1d_{kind}": of_one(si.interp1d(X, V, kind, fill_value="extrapolate"))
        for kind in ("linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "cubic")
    },
    "interp1d_error": of_one(si.interp1d(X, V)),
    "interp1d_level": of_one(si.interp1d(X, V, bounds_error=False, fill_value=(V[0], V[-1]))),
    "interp1d_rows": by(
        si.interp1d(X, ROWS, "quadratic", 1, bounds_error=False, fill_value=([1, 2, 3], 4)), lambda t, x: t(x[:2])
    ),
    "surface": lambda x, u: [SURFACE(x[0], x[1])[0, 0], SURFACE.ev(x, u[0]), SURFACE(x[0], [0, 1], dx=1, dy=2)],
    "surface_derived": by(SURFACE.partial_derivative(1, 0), lambda t, x: t(x[0], x[1], grid=False)),
    "surface_linear": by(si.RectBivariateSpline(X, Y, V2, kx=1, ky=1), lambda t, x: float(t.ev(x[0], x[1]))),
    "surface_mixed": by(si.RectBivariateSpline(X, Y, V2, kx=1, ky=4, s=3), lambda t, x: t.ev(x[0], x[1])),
    "grid_1": grid((X,), V),
    "grid_2": grid((X, Y[::-1]), V2, bounds_error=False, fill_value=None),
    "grid_3": grid((X, Y, Z), V3, bounds_error=False, fill_value=2.5),
    "grid_vectors": by(si.RegularGridInterpolator((X, Y), V3), lambda t, x: [t((x[0], x[1:])), t([[x[0], 0.5]])]),
    **{
        f"grid_{method}": grid((X, Y), V2, method, bounds_error=False, fill_value=None)
        for method in ("nearest", "slinear", "cubic", "quintic")
    },
    "grid_cubic_3": by(si.RegularGridInterpolator((X, Y, Z), V3, "cubic"), lambda t, x: t(x, nu=(1, 0, 0))),
    "interpn": lambda x, u: si.interpn((X, Y), V2, (x[0], x[1])),
    "nd_bspline": by(si.NdBSpline((X, Y), V2[:8, :5], (2, 1), extrapolate=False), lambda t, x: t(x[:2])),
    "bound_call": of_one(CUBIC.__call__),
    "casadi_float": by(ca.interpolant("table", "bspline", [X], V), lambda t, x: np.array([float(t(x[0])), x[1]])),
    "casadi_1": by(ca.interpolant("table", "linear", [X], V), lambda t, x: t(x[0]) * np.sin(x[1])),
    **{
        f"casadi_{method}": by(ca.interpolant("table", method, [X, Y], V3[..., :2].ravel()), lambda t, x: t(x[:2]))
        for method in ("linear", "bspline")
    },
}


def model_of(function):
    return Model(with_constraint(function, parameters=PARAMETERS))


def interpreted(model, stage, points):
    inputs = input_nodes(model, stage.graph, final=False)
    leaves = dict(zip(stage.variables, points.T, strict=True)) | dict(zip(inputs[2], model.parameters, strict=True))
    found = interpret(stage.graph, stage.constraints, leaves, {"parameters": model.parameters})
    return tabulate(found, stage.constraints, len(points))


def called(model, points):
    """Where SciPy refuses a point, the row is NaN."""
    block, p = model.constraints[0], model.arguments(model.guess, 0)[2]
    rows = np.full((len(points), block.size), np.nan)
    refused = np.zeros(len(points), dtype=bool)
    for i, z in enumerate(points):
        try:
            rows[i] = block.function.evaluate(z[:3], z[3:], p)
        except ValueError:
            refused[i] = True
    return rows, refused


@pytest.mark.parametrize("name", LOOK_UPS)
def test_values_inside_beyond_and_at_the_knots(name):
    model, points = model_of(LOOK_UPS[name]), np.random.default_rng(1).uniform(-2.6, 2.6, (70, 5))
    points[:11, 0], points[11:18, 1], points[18:28, 0] = X, Y, X[:-1] / 2 + X[1:] / 2
    found, (expected, refused) = interpreted(model, trace_model(model).stage, points), called(model, points)
    np.testing.assert_allclose(found[~refused], expected[~refused], rtol=1e-8, atol=1e-8)
    assert np.isnan(found[refused]).any(axis=1).all()


DIFFERENTIATED = "interp interp_parameters interp_nested interp_moving_knots cubic cubic_periodic surface grid_3 "
DIFFERENTIATED += "grid_cubic interp1d_previous"


def several(x, u, p):
    functions = [LOOK_UPS[name] for name in DIFFERENTIATED.split()]
    return [f(x, u, p) if f.__code__.co_argcount == 3 else f(x, u) for f in functions]


@pytest.fixture(scope="module")
def program():
    return make_program(with_constraint(several, horizon=5, parameters=PARAMETERS))


def test_derivatives_and_new_parameters(program):
    assert_matches_plain_calls(program, 0)
    program.model.set_data(parameters={"curve": np.column_stack([X / 2, V**2])})
    assert_matches_plain_calls(program, 1, spread=0.6)
    program.model.set_data()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_wild_argument_spoils_its_own_stage_alone(program, bad):
    point, _ = random_iterate(program)
    program.evaluate(point)
    before = point.constraints.reshape(5, -1).copy()
    point.x[2] = bad
    program.differentiate(point)
    after = point.constraints.reshape(5, -1)
    np.testing.assert_allclose(np.delete(after, 2, 0), np.delete(before, 2, 0), rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(after[2, 0], np.interp(bad, X, V))


def test_solve_agrees_with_the_black_box():
    axis = np.linspace(-3, 3, 40)
    spring = si.CubicSpline(axis, np.tanh(axis))
    friction = si.RectBivariateSpline(axis, axis, 0.2 * np.outer(np.cos(axis), axis))
    problem = Problem(
        horizon=6,
        x0=[1.3, 0],
        nu=1,
        dynamics=lambda x, u: x + 0.2 * np.array([x[1], u[0] - spring(x[0]) - friction.ev(*x)]),
        stage_cost=lambda x, u: x @ x + 0.1 * u @ u,
    )
    traced, black_box = solve(problem), solve(problem, diff="fd")
    assert traced.success
    assert traced.u == pytest.approx(black_box.u, abs=1e-5)


def test_adolc_agrees(program):
    if reason := Adolc.unavailable():
        pytest.skip(reason)
    results = []
    for each in (program, make_program(program.model.problem, Adolc())):
        point, duals = random_iterate(each)
        assert each.differentiate(point)
        results.append(np.vstack([jacobian(point), hessian(each, point, duals)]))
    np.testing.assert_allclose(*results, rtol=1e-8, atol=1e-8)


def test_casadi_functions_agree(program):
    model, (point, _) = program.model, random_iterate(program)
    program.differentiate(point)
    z = ca.SX.sym("z", 5)
    rows = casadi_functions(model)[0](z[:3], z[3:], model.parameters, model.series[0], 0)[2]
    modes = [ca.jacobian(rows, z, {"allow_forward": on, "allow_reverse": not on}) for on in (True, False)]
    found, *slopes = (m.full() for m in ca.Function("f", [z], [rows, *modes])(point.y[:5]))
    np.testing.assert_allclose(found.ravel(), point.constraints[: found.size], rtol=1e-9, atol=1e-10)
    for slope in slopes:
        np.testing.assert_allclose(slope, point.jacobian.to_sparse().toarray()[: found.size, :5], atol=1e-8)


def test_long_parameter_table_in_casadi_functions():
    knots = np.linspace(-2, 2, 99)
    model = Model(with_constraint(lambda x, u, p: np.interp(x[0], knots, p.v), parameters={"v": knots}))
    stage = casadi_functions(model)[0]
    for x in (0.37, 5.0, np.nan):
        found = stage([x, 0, 0], [0, 0], np.sin(knots), [], 0)[2]
        np.testing.assert_allclose(float(found), np.interp(x, knots, np.sin(knots)))


def test_graph_hardly_grows_with_the_table():
    def size(n):
        axis = np.linspace(-2, 2, n)
        surface, plane = (
            si.RectBivariateSpline(axis, axis, np.eye(n)),
            si.RegularGridInterpolator((axis, axis), np.eye(n)),
        )
        spline = si.CubicSpline(axis, np.cos(axis))
        function = lambda x, u, p: [spline(x[0]), surface.ev(*u), plane(x[1:]), np.interp(x[0], p.knots, p.values)]
        stage = trace_model(Model(with_constraint(function, parameters={"knots": axis, "values": axis**2}))).stage
        return len(stage.graph.needed(stage.outputs))

    assert size(300) < 1.6 * size(8)


def test_code_of_one_table_does_not_serve_another():
    for scale in (1.0, 2.0):
        program = make_program(with_constraint(of_one(si.CubicSpline(X, scale * V))), second_order=False)
        point, _ = random_iterate(program)
        program.evaluate(point)
        assert values(point)[-1] == pytest.approx(scale * CUBIC(point.y[0]))


def test_object_is_found_wherever_it_is_and_scipy_is_left_as_it_was():
    plant, seen = types.SimpleNamespace(parts={"pump": [CUBIC]}, map=SURFACE.ev), []
    before = si.PPoly.__call__, si.BSpline.__call__

    def function(x, u):
        other = threading.Thread(target=lambda: seen.append(CUBIC(X[3])))
        other.start()
        other.join()
        return plant.parts["pump"][0](x[0]) * plant.map(*u)

    model, points = model_of(function), RANDOM.uniform(-2, 2, (5, 5))
    found = interpreted(model, trace_model(model).stage, points)
    np.testing.assert_allclose(found[:, 0], CUBIC(points[:, 0]) * SURFACE.ev(*points[:, 3:].T))
    np.testing.assert_allclose(seen, V[3])
    assert (si.PPoly.__call__, si.BSpline.__call__) == before


LINEAR = "interp_parameters interp_nested interp_moving_knots bspline_1 interp1d_linear interp1d_level surface_linear"


@pytest.mark.parametrize("name", [*LINEAR.split(), "grid_2", "grid_3", "casadi_linear"])
def test_linear_look_up_is_one_node_that_a_rule_can_rebuild_from_the_nearest_corner(name):
    def from_corner(line):
        i = line.nearest()
        offset = line.argument - line.knots.at(i)
        return line.value(i) + line.slope(i - 1) * np.minimum(offset, 0) + line.slope(i) * np.maximum(offset, 0)

    model, points = model_of(LOOK_UPS[name]), np.random.default_rng(2).uniform(-2.6, 2.6, (50, 5))
    recorded = record_model(model)
    assert any(isinstance(node[0], LinearLookup) for node in recorded.stage.graph.nodes)
    found = interpreted(model, recorded.expanded(from_corner).stage, points)
    np.testing.assert_allclose(found, called(model, points)[0], rtol=1e-9, atol=1e-9)
