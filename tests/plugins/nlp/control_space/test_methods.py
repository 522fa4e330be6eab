"""Each control-space method is what its name says, and reaches known optima."""

import functools
import itertools

import numpy as np
import pytest
from reference_optima import CLASSIC, MECHANICAL
from scipy.optimize import lsq_linear

from docpcore import ConfigurationError, Constraint, Problem, ProblemError, Solver, make_problem, solve

BOUNDED = [
    "ddp",
    {"name": "ddp", "gauss_newton": True},
    *({"name": "pdmin", "direction": d} for d in ("lbfgs", "polak_ribiere", "steepest")),
]
CONJUGATE = [{"name": "cg", "rule": rule} for rule in ("polak_ribiere", "fletcher_reeves", "hessian")]
NEWTON = [*({"name": "newton", "linear_solver": s} for s in ("dense", "cg")), "stagewise_newton"]
SECANT = [{"name": "variable_metric", "storage": s} for s in ("dense", "limited")]
UNCONSTRAINED = ["gradient", *CONJUGATE, *SECANT, *NEWTON]
NAMES = ["gradient", "cg", "variable_metric", "newton", "stagewise_newton", "ddp", "pdmin", "penalty"]
INF = np.inf


def each(methods):
    label = lambda m: m if isinstance(m, str) else "-".join(map(str, m.values()))
    return pytest.mark.parametrize("method", methods, ids=label)


def optimum(name, **arguments):
    return next(cost for n, a, cost in CLASSIC + MECHANICAL if (n, a) == (name, arguments))


def one_step(cost, **keywords):
    return Problem(horizon=1, x0=[0], nu=1, dynamics=lambda x, u: x + u, stage_cost=cost, **keywords)


class LinearQuadratic:
    """A random problem, whose cost is also ½|Mv − b|² in v = (x⁰, u)."""

    def __init__(self, nx=3, nu=2, horizon=4, seed=0):
        rng = np.random.default_rng(seed)
        A, B = 0.8 * rng.normal(size=(nx, nx)) / nx**0.5, rng.normal(size=(nx, nu))
        self.x0, targets = rng.normal(size=nx), rng.normal(size=(horizon + 1, nx))
        self.problem = Problem(
            horizon=horizon,
            x0=self.x0,
            nu=nu,
            dynamics=lambda x, u: A @ x + B @ u,
            stage_cost=lambda x, u, p: (np.sum((x - p.target) ** 2) + u @ u) / 2,
            terminal_cost=lambda x, p: np.sum((x - p.target) ** 2) / 2,
            series={"target": targets},
        )
        v = np.eye(nx + horizon * nu)
        states = [v[:nx]]
        for k in range(horizon):
            states.append(A @ states[-1] + B @ v[nx + k * nu : nx + (k + 1) * nu])
        self.M, self.b = np.vstack([*states, v[nx:]]), np.append(targets, np.zeros(horizon * nu))

    def controls(self, bounds=(-INF, INF)):
        nx = self.x0.size
        return lsq_linear(self.M[:, nx:], self.b - self.M[:, :nx] @ self.x0, bounds, "bvls", 1e-14).x


@each(UNCONSTRAINED + BOUNDED)
@pytest.mark.parametrize("name", ["dtoc3", "dtoc5", "dtoc6"])
def test_classic_optima(name, method):
    result = solve(make_problem(name), nlp=method)
    assert result.success
    assert result.cost == pytest.approx(optimum(name), rel=1e-9)


@each(BOUNDED)
def test_bounds_and_their_multipliers(method):
    solver = Solver(make_problem("dtoc5", boxed=True), nlp=method)
    result = solver.solve()
    assert result.success
    assert result.cost == pytest.approx(optimum("dtoc5", boxed=True), rel=1e-9)
    assert (result.u.min(), result.u.max()) == (0.2, 1.2)
    slope = lambda a, b: (solver.solve(**a).cost - solver.solve(**b).cost) / 2e-5
    by_bound = slope({"u_bounds": (0.2, 1.2 + 1e-5)}, {"u_bounds": (0.2, 1.2 - 1e-5)})
    assert by_bound == pytest.approx(-result.multipliers.u_bounds.clip(min=0).sum(), rel=1e-4)
    by_start = slope({"x0": [1 + 1e-5]}, {"x0": [1 - 1e-5]})
    assert by_start == pytest.approx(-result.multipliers.x_bounds[0, 0], rel=1e-5)


@each(BOUNDED)
def test_coupled_controls_in_a_box_match_least_squares(method):
    lq = LinearQuadratic()
    solver = Solver(lq.problem, nlp=method)
    for bounds in np.sort(np.random.default_rng(1).uniform(-0.6, 0.6, (10, 2, 4, 2)), axis=1):
        result = solver.solve(u_bounds=tuple(bounds))
        assert result.success
        np.testing.assert_allclose(result.u.ravel(), lq.controls(bounds.reshape(2, -1)), atol=1e-6)


@each([*NEWTON, "ddp"])
@pytest.mark.parametrize("nx", [3, 12])
def test_one_step_solves_a_linear_quadratic_problem(method, nx):
    lq = LinearQuadratic(nx)
    result = solve(lq.problem, nlp=method)
    assert (result.success, result.iterations) == (True, 1)
    np.testing.assert_allclose(result.u.ravel(), lq.controls(), atol=1e-9)


@each(CONJUGATE)
def test_conjugate_gradients_end_within_the_dimension(method):
    problem = LinearQuadratic().problem
    result = solve(problem, nlp=method)
    assert result.success
    assert result.iterations <= 8 < solve(problem, nlp="gradient").iterations


@each(NAMES)
def test_free_initial_states_are_optimised(method):
    lq = LinearQuadratic()
    result = solve(lq.problem, nlp=method, x0=[None, 0.0, None])
    expected = np.linalg.lstsq(np.delete(lq.M, 1, axis=1), lq.b)[0]
    assert result.success
    np.testing.assert_allclose(np.append(result.x[0, ::2], result.u), expected, atol=1e-6)


def curved_dynamics(x, u):
    return np.array([x[0] + 0.3 * np.sin(x[1]) + 0.2 * u[0] * u[1] + u[0], x[1] + 0.2 * x[0] * u[1] + u[1]])


@functools.cache
def curved():
    return Problem(
        horizon=3,
        x0=[0.4, -0.3],
        nu=2,
        dynamics=curved_dynamics,
        stage_cost=lambda x, u: x @ x + u @ u + 0.3 * x[0] * u[1],
        terminal_cost=lambda x: 2 * x @ x,
    )


def expansion(function, z, h=1e-4):
    """The gradient and Hessian by central differences."""
    steps = h * np.eye(z.size)
    gradient = lambda z: np.array([function(z + s) - function(z - s) for s in steps]) / (2 * h)
    return gradient(z), np.array([gradient(z + s) - gradient(z - s) for s in steps]) / (2 * h)


@each(NEWTON)
def test_the_step_is_that_of_the_dense_reduced_hessian(method):
    g, H = expansion(lambda u: curved().simulate(u.reshape(3, 2)).cost, np.zeros(6))
    result = solve(curved(), nlp=method, max_iterations=1)
    assert result.history[1].step == 1
    np.testing.assert_allclose(result.u.ravel(), -np.linalg.solve(H, g), atol=1e-6)


@pytest.mark.parametrize("bounds", [(-INF, INF), (-50, 50)], ids=["generated", "loops"])
def test_the_ddp_step_is_that_of_dynamic_programming(bounds):
    """Each stage's cost-to-go is expanded numerically, through the nonlinear dynamics."""
    x, laws = curved().simulate(np.zeros((3, 2))).x, []
    Vx, Vxx = 4 * x[3], 4 * np.eye(2)
    for k in (2, 1, 0):

        def to_go(z, k=k, Vx=Vx, Vxx=Vxx):
            change = curved_dynamics(z[:2], z[2:]) - x[k + 1]
            return z @ z + 0.3 * z[0] * z[3] + Vx @ change + change @ Vxx @ change / 2

        q, Q = expansion(to_go, np.append(x[k], [0, 0]))
        step, gain = -np.linalg.solve(Q[2:, 2:], q[2:]), -np.linalg.solve(Q[2:, 2:], Q[2:, :2])
        Vx, Vxx = q[:2] + Q[:2, 2:] @ step, Q[:2, :2] + Q[:2, 2:] @ gain
        laws.insert(0, (step, gain))
    state, expected = x[0], []
    for nominal, (step, gain) in zip(x, laws, strict=False):
        expected.append(step + gain @ (state - nominal))
        state = curved_dynamics(state, expected[-1])
    result = solve(curved(), nlp="ddp", max_iterations=1, u_bounds=bounds)
    np.testing.assert_allclose(result.u, expected, atol=1e-6)
    for other in ("stagewise_newton", {"name": "ddp", "gauss_newton": True}):
        assert np.abs(solve(curved(), nlp=other, max_iterations=1).u - expected).max() > 1e-4


@each([*NEWTON, "ddp"])
def test_convergence_is_quadratic(method):
    history = solve(make_problem("dtoc5"), nlp=method, tolerance=1e-12).history
    errors = [line.stationarity for line in history]
    pairs = [(a, b) for a, b in itertools.pairwise(errors) if 1e-7 < a < 0.1]
    assert len(pairs) >= 2
    assert all(b <= 5 * a**2 for a, b in pairs)


@each(["ddp", "stagewise_newton", "newton"])
def test_an_indefinite_hessian_is_shifted(method):
    result = solve(make_problem("unicycle"), nlp=method)
    assert result.cost == pytest.approx(optimum("unicycle"), rel=1e-9)
    assert result.success
    assert "shift" in result.history[1].note
    assert not result.history[-1].note


@functools.cache
def scalable_dtoc5():
    return Problem(
        horizon=99,
        x0=[1],
        nu=1,
        dynamics=lambda x, u, p: x + 0.01 * ((p.unit * x) ** 2 - u) / p.unit,
        stage_cost=lambda x, u, p: p.price * 0.01 * ((p.unit * x[0]) ** 2 + u[0] ** 2) + p.offset,
        parameters={"price": 1.0, "unit": 1.0, "offset": 0.0},
    )


@each(NAMES)
def test_the_controls_do_not_depend_on_units(method):
    solver = Solver(scalable_dtoc5(), nlp=method)
    expected = solver.solve().u
    for parameters in ({"price": 1e8}, {"price": 1e-6}, {"unit": 1e-4}, {"offset": 1e7}):
        result = solver.solve(parameters=parameters, x0=[1 / parameters.get("unit", 1)])
        assert result.success
        np.testing.assert_allclose(result.u, expected, atol=1e-6)
    np.testing.assert_array_equal(solver.solve().u, expected)
    assert solver.solve(guess=solver.solve()).iterations <= 1


@each(NAMES)
def test_awkward_costs(method):
    outside_the_domain = solve(one_step(lambda x, u: u[0] - np.log(u[0]), u_guess=3), nlp=method)
    assert outside_the_domain.success
    assert outside_the_domain.cost == pytest.approx(1)
    assert solve(one_step(lambda x, u: -u[0]), nlp=method).status == "unbounded"
    assert solve(one_step(lambda x, u: abs(u[0] - 1.1) + 0.1 * u[0]), nlp=method).status == "stalled"
    fixed = solve(one_step(lambda x, u: 3 * u[0], u_bounds=(1, 1)), nlp=method)
    assert (fixed.success, fixed.cost, fixed.multipliers.u_bounds.item()) == (True, 3, -3)


@each(NAMES)
def test_a_simulation_that_overflows_shortens_the_step(method):
    problem = Problem(
        horizon=2,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + np.exp(2000 * (u - 0.5)),
        stage_cost=lambda x, u: (u[0] - 1) ** 2,
        terminal_cost=lambda x: x[0],
    )
    result = solve(problem, nlp=method)
    assert result.success
    np.testing.assert_allclose(2000 * np.exp(2000 * (result.u - 0.5)), 2 * (1 - result.u), rtol=1e-6)


def test_only_feedback_copes_with_a_very_unstable_plant():
    problem = Problem(
        horizon=400, x0=[1], nu=1, dynamics=lambda x, u: 10 * x + u, stage_cost=lambda x, u: x @ x + u @ u
    )
    result = solve(problem, nlp="ddp")
    assert result.success
    assert result.cost == pytest.approx(50 + np.sqrt(2501))  # the root of the Riccati equation
    failure = solve(problem, nlp="cg")
    assert failure.status == "invalid_number"
    assert "u_guess" in failure.message


@each(NAMES[:-1])
def test_what_a_method_cannot_honour_is_refused(method):
    cost = lambda x, u: (u[0] - 5) ** 2
    limits = [{"x_final": [1]}, {"x_bounds": (-INF, 1)}, {"constraints": [Constraint(cost, upper=1)]}]
    limits += [] if method in ("ddp", "pdmin") else [{"u_bounds": (-INF, 2.5)}]
    for keywords in limits:
        with pytest.raises(ConfigurationError, match=r"cannot honour.*penalty"):
            Solver(one_step(cost, **keywords), nlp=method)
    with pytest.raises(ConfigurationError, match="cannot honour"):
        Solver(one_step(cost), nlp=method).solve(x_final=[1])


@each([SECANT[0], NEWTON[0]])
def test_a_dense_matrix_that_cannot_fit_is_refused(method):
    with pytest.raises(ProblemError, match="GB of memory"):
        Solver(make_problem("dtoc5", horizon=500_000), nlp=method)


@each(["cg", "newton", "ddp", "pdmin"])
def test_finite_differences_serve_too(method):
    result = solve(curved(), nlp=method, diff="fd")
    assert result.success
    np.testing.assert_allclose(result.u, solve(curved(), nlp="ddp").u, atol=1e-5)
