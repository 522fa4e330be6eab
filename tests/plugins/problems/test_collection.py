"""Every problem has its stated optimum, and the mechanical models obey their physics."""

from types import SimpleNamespace

import numpy as np
import pytest
from reference_optima import CLASSIC, MECHANICAL, REFERENCE_OPTIMA
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from transcription import solve_with_ipopt

from docp_plugins.problems import cart_pole, goddard, hanging_chain, quadrotor, vehicle
from docpcore import ConfigurationError, make_problem
from docpcore.compose.registry import registry


@pytest.mark.parametrize(("name", "arguments", "cost"), CLASSIC + MECHANICAL, ids=str)
def test_ipopt_reaches_the_optimum_from_the_guess(name, arguments, cost):
    problem = make_problem(name, **arguments)
    optimum = solve_with_ipopt(problem)
    assert optimum.cost == pytest.approx(cost, rel=1e-8)
    simulation = problem.simulate(optimum.u, x0=optimum.x[0])
    np.testing.assert_allclose(simulation.x, optimum.x, atol=1e-6)
    assert simulation.cost == pytest.approx(cost, rel=1e-6)


def test_every_problem_has_a_reference_optimum():
    ours = {entry.name for entry in registry.entries("problems") if entry.package == "docpcore"}
    assert ours == {name for name, _, _ in REFERENCE_OPTIMA}


@pytest.mark.parametrize("name", sorted({name for name, _, _ in CLASSIC + MECHANICAL}))
def test_the_horizon_is_any_positive_number(name):
    assert [make_problem(name, horizon=n).horizon for n in (1, 7)] == [1, 7]
    with pytest.raises(ConfigurationError, match="horizon"):
        make_problem(name, horizon=0)


def test_the_forms_of_the_cart_pole():
    def limits(form):
        problem = make_problem("cart_pole", form=form)
        assert np.isinf(problem.x_bounds).all()
        return problem.horizon, np.isfinite(problem.u_bounds).all(), None not in problem.x_final

    assert limits("swing_up") == (100, True, True)
    assert limits("unconstrained") == (100, False, False)
    assert limits("mpc") == (50, True, False)


def test_the_cart_pole_gains_the_work_done_on_it():
    x = make_problem("cart_pole", horizon=400).simulate(3.0).x
    position, angle, speed, spin = x.T
    mass, length = cart_pole.POLE_MASS, cart_pole.POLE_LENGTH
    tip_speed_squared = (speed + length * spin * np.cos(angle)) ** 2 + (length * spin * np.sin(angle)) ** 2
    kinetic = (cart_pole.CART_MASS * speed**2 + mass * tip_speed_squared) / 2
    potential = mass * cart_pole.GRAVITY * length * (1 - np.cos(angle))
    np.testing.assert_allclose(kinetic + potential, 3.0 * position, atol=1e-7)


def test_the_unicycle_drives_a_circle():
    x = make_problem("unicycle").simulate([2.0, 0.5], x0=[0, -4, 0]).x
    np.testing.assert_allclose(np.hypot(x[:, 0], x[:, 1]), 4, atol=1e-8)


def test_the_quadrotor_hovers():
    np.testing.assert_allclose(make_problem("quadrotor").simulate(quadrotor.HOVER_THRUST).x, 0, atol=1e-12)


def test_a_tumbling_quadrotor_keeps_its_angular_momentum_and_thrusts_along_its_axis():
    problem = make_problem("quadrotor", horizon=300)
    x = problem.simulate(1.0, x0=[0, 0, 0, 0.1, -0.2, 0.3, 0, 0, 0, 0.3, -0.2, 1.0]).x
    attitude = Rotation.from_euler("xyz", x[:, 3:6])
    momentum = attitude.apply(quadrotor.INERTIA * x[:, 9:])
    np.testing.assert_allclose(momentum - momentum[0], 0, atol=1e-9)
    acceleration = attitude.apply([0, 0, 4 / quadrotor.MASS]) - [0, 0, quadrotor.GRAVITY]
    gained = np.trapezoid(acceleration, dx=problem.parameters["h"], axis=0)
    np.testing.assert_allclose(x[-1, 6:9], gained, atol=1e-3)


def test_the_pillar_is_in_the_quadrotors_way():
    x = solve_with_ipopt(make_problem("quadrotor", horizon=20)).x
    clearance = np.linalg.norm(x[:, :2] - quadrotor.PILLAR_CENTRE, axis=1).min()
    assert clearance == pytest.approx(quadrotor.PILLAR_RADIUS)


@pytest.mark.parametrize("masses", [1, 4, 7])
def test_the_chain_starts_at_rest(masses):
    problem = make_problem("hanging_chain", masses=masses)
    assert problem.nx == 6 * masses + 3
    x = problem.simulate(0.0).x
    np.testing.assert_allclose(x - x[0], 0, atol=1e-10)
    assert (x[0, 1 : 3 * masses : 3] > hanging_chain.WALL).all()


@pytest.mark.parametrize("masses", [4, 5, 30])
def test_the_mass_spring_step_is_the_matrix_exponential(masses):
    problem = make_problem("mass_spring", masses=masses)
    p, nx = SimpleNamespace(**problem.parameters), 2 * masses
    rates = np.zeros((nx + problem.nu, nx + problem.nu))
    rates[:masses, masses:nx] = np.eye(masses)
    rates[masses:nx, :masses] = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    rates[masses:nx, nx:] = np.eye(masses)[:, ::2]
    np.testing.assert_allclose(np.hstack([p.A, p.B]), expm(rates * p.h)[:nx], atol=1e-12)


def test_the_vehicle_uses_all_its_road_and_grip():
    optimum = solve_with_ipopt(make_problem("vehicle"))
    radius = np.hypot(optimum.x[:, 0], optimum.x[:, 1])
    grip = np.hypot(optimum.u[:, 0], optimum.x[:-1, 3] ** 2 * optimum.u[:, 1])
    assert (radius.min(), grip.max()) == pytest.approx((vehicle.RADIUS - vehicle.HALF_WIDTH, vehicle.GRIP))


def test_goddards_thrust_is_full_then_singular_then_off():
    thrust = solve_with_ipopt(make_problem("goddard")).u[:, 0] / goddard.MAX_THRUST
    np.testing.assert_allclose(thrust[:10], 1, atol=1e-4)
    assert ((thrust[15:35] > 0.2) & (thrust[15:35] < 0.9)).all()
    np.testing.assert_allclose(thrust[45:], 0, atol=1e-4)


def test_the_pendulum_stays_on_its_sphere():
    x = solve_with_ipopt(make_problem("sphere_pendulum", horizon=30)).x
    np.testing.assert_allclose(np.linalg.norm(x[:, :3], axis=1), 1, atol=1e-9)
