"""Problems as people write them: in their own units, with the guess that comes to mind, or none.

They are after well-known examples, but the figures are this file's own, so no published optimum applies.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import cos, exp, inf, pi, sin, sqrt

from docpcore import Constraint, Problem
from docptools import Unknown, discretize, with_constants

EVERYDAY: dict[str, Callable[[], Problem]] = {}
Vector = Any


def listed(make: Callable[[], Problem]) -> Callable[[], Problem]:
    EVERYDAY[make.__name__] = make
    return make


@listed
def brachistochrone() -> Problem:
    return discretize(
        lambda x, u: [x[2] * sin(u[0]), -x[2] * cos(u[0]), 9.81 * cos(u[0])],
        horizon=50, duration=Unknown(1.0), time_cost=1, x0=[0, 10, 0], x_final=[10, 5, None], nu=1, u_bounds=(0, pi),
    )  # fmt: skip


@listed
def rayleigh() -> Problem:
    return discretize(
        lambda x, u: [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]],
        horizon=100, duration=4.5, x0=[-5, -5], x_final=[0, 0], nu=1, u_bounds=(-1, 1),
        running_cost=lambda x, u: x[0] ** 2 + u[0] ** 2,
    )  # fmt: skip


@listed
def river_crossing() -> Problem:
    """Zermelo's problem in metres and seconds."""
    return discretize(
        lambda x, u: [2 * cos(u[0]) + 3 * sin(pi * x[1] / 800) ** 2, 2 * sin(u[0])],
        horizon=60, duration=Unknown(100.0), time_cost=1, x0=[0, 0], x_final=[300, 800], nu=1,
    )  # fmt: skip


@listed
def steering() -> Problem:
    return discretize(
        lambda x, u: [x[2], x[3], 100 * cos(u[0]), 100 * sin(u[0])],
        horizon=100, duration=Unknown(1.0), time_cost=1, x0=[0, 0, 0, 0], x_final=[None, 5, 45, 0], nu=1,
        u_bounds=(-pi / 2, pi / 2),
    )  # fmt: skip


@listed
def batch_reactor() -> Problem:
    """A → B → C, with the temperature in kelvin as the control."""

    def rate(x: Vector, u: Vector) -> Vector:
        first = 4000 * exp(-2500 / u[0]) * x[0] ** 2
        return [-first, first - 620000 * exp(-5000 / u[0]) * x[1]]

    return discretize(rate, horizon=50, duration=1, x0=[1, 0], nu=1, u_bounds=(298, 398), terminal_cost=lambda x: -x[1])


@listed
def stirred_tank() -> Problem:
    """Move an exothermic reactor to its unstable steady state; mol/l, kelvin and minutes."""

    def rate(x: Vector, u: Vector) -> Vector:
        reaction = 7.2e10 * exp(-8750 / x[1]) * x[0]
        return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]

    return discretize(
        rate, horizon=80, duration=4, x0=[0.877, 324.5], nu=1, u_bounds=(280, 330), x_bounds=([0, 300], [1, 380]),
        running_cost=lambda x, u: 100 * (x[0] - 0.5) ** 2 + 0.01 * (x[1] - 350) ** 2 + 1e-3 * (u[0] - 300) ** 2,
    )  # fmt: skip


@listed
def fishing() -> Problem:
    return discretize(
        lambda x, u: [x[0] * (1 - x[1] - 0.4 * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        horizon=120, duration=12, x0=[0.5, 0.7], nu=1, u_bounds=(0, 1), running_cost=lambda x, u: np.sum((x - 1) ** 2),
    )  # fmt: skip


@listed
def sounding_rocket() -> Problem:
    """Goddard's problem in metres, kilograms and newtons."""

    def rate(x: Vector, u: Vector) -> Vector:
        return [x[1], (u[0] - 0.02 * x[1] ** 2 * exp(-x[0] / 7250)) / x[2] - 9.81, -u[0] / 2000]

    return discretize(
        rate, horizon=100, duration=Unknown(30.0), x0=[0, 0, 200], nu=1, u_bounds=(0, 9000),
        x_bounds=([0, 0, 70], inf), terminal_cost=lambda x: -x[0],
    )  # fmt: skip


@listed
def lunar_descent() -> Problem:
    def rate(x: Vector, u: Vector) -> Vector:
        return [x[2], x[3], u[0] * sin(u[1]) / x[4], u[0] * cos(u[1]) / x[4] - 1.62, -u[0] / 3050]

    return discretize(
        rate, horizon=80, duration=Unknown(60.0), x0=[-8000, 2400, 150, -45, 9000], x_final=[0, 0, 0, 0, None], nu=2,
        u_bounds=([4500, -1.4], [45000, 1.4]), x_bounds=([-inf, 0, -inf, -inf, 6000], inf),
        terminal_cost=lambda x: -x[4],
    )  # fmt: skip


@listed
def ethanol() -> Problem:
    """A fed-batch fermentation, from no feed."""

    def rate(x: Vector, u: Vector) -> Vector:
        growth = 0.408 / (1 + x[2] / 16) * x[1] / (0.22 + x[1]) * x[0]
        made, diluted = x[1] / (1 + x[2] / 71.5) / (0.44 + x[1]) * x[0], u[0] / x[3]
        return [growth - diluted * x[0], diluted * (150 - x[1]) - 10 * growth, made - diluted * x[2], u[0]]

    return discretize(
        rate, horizon=100, substeps=2, duration=54, x0=[1, 150, 0, 10], nu=1, u_bounds=(0, 12),
        x_bounds=([0, 1, 0, 5], [inf, inf, inf, 200]), terminal_cost=lambda x: -x[2] * x[3],
    )  # fmt: skip


@listed
def tumour() -> Problem:
    """Anti-angiogenic therapy, in mm³ and days, with a limit on the total dose."""

    def rate(x: Vector, u: Vector) -> Vector:
        vessels = 5.85 * x[0] - (0.02 + 0.00873 * x[0] ** (2 / 3) + 0.15 * u[0]) * x[1]
        return [-0.084 * x[0] * np.log(x[0] / x[1]), vessels, u[0]]

    return discretize(
        rate, horizon=100, duration=Unknown(1.0, 0.1, 5), x0=[8600, 4500, 0], nu=1, u_bounds=(0, 75),
        x_bounds=([0.1, 0.1, 0], [17300, 17300, 15]), terminal_cost=lambda x: x[0],
    )  # fmt: skip


@listed
def hypersensitive() -> Problem:
    return discretize(
        lambda x, u: [u[0] - x[0] ** 3], horizon=400, duration=40, x0=[1.5], x_final=[1], nu=1,
        running_cost=lambda x, u: x[0] ** 2 + u[0] ** 2,
    )  # fmt: skip


@listed
def free_flyer() -> Problem:
    """Two opposed pairs of jets, and the least fuel."""

    def rate(x: Vector, u: Vector) -> Vector:
        left, right = u[0] - u[1], u[2] - u[3]
        return [x[3], x[4], x[5], (left + right) * cos(x[2]), (left + right) * sin(x[2]), 0.2 * (left - right)]

    return discretize(
        rate, horizon=80, duration=12, x0=[-10, -10, pi / 2, 0, 0, 0], x_final=[0] * 6, nu=4, u_bounds=(0, 1),
        running_cost=lambda x, u: np.sum(u),
    )  # fmt: skip


@listed
def crane() -> Problem:
    def rate(x: Vector, u: Vector) -> Vector:
        return [x[3], x[4], x[5], u[0] + 17.27 * x[2], u[1], -(u[0] + 27.08 * x[2] + 2 * x[4] * x[5]) / x[1]]

    top = np.array([inf, inf, inf, 2.5, 1, inf])
    return discretize(
        rate, horizon=90, duration=9, x0=[0, 22, 0, 0, -1, 0], x_final=[10, 14, 0, 2.5, 0, 0], nu=2,
        u_bounds=([-2.83, -0.81], [2.83, 0.71]), x_bounds=(-top, top),
        running_cost=lambda x, u: 0.5 * (x[2] ** 2 + x[5] ** 2 + 0.01 * u @ u),
    )  # fmt: skip


@listed
def train() -> Problem:
    """The least energy, in joules, for 12 km in ten minutes."""
    return discretize(
        lambda x, u: [x[1], (u[0] - u[1] - 5000 - 8 * x[1] ** 2) / 4e5 - 0.05 * sin(x[0] / 1500)],
        horizon=120, duration=600, x0=[0, 0], x_final=[12000, 0], nu=2, u_bounds=(0, [2e5, 3e5]),
        x_bounds=(0, [inf, 33]), running_cost=lambda x, u: u[0] * x[1],
        constraints=[Constraint(lambda x, u: u[0] * x[1], upper=3e6)],
    )  # fmt: skip


@listed
def house() -> Problem:
    """A heat pump in watts, kelvin and seconds, with a price for each joule."""
    hours = np.arange(192) / 4

    def rate(x: Vector, u: Vector, p: Any) -> Vector:
        into_walls = 900 * (x[0] - x[1])
        heat = u[0] * 0.45 * (x[0] + 15) / (x[0] + 15 - p.outside)
        return [(heat - into_walls - 80 * (x[0] - p.outside)) / 2e6, (into_walls - 120 * (x[1] - p.outside)) / 6e7]

    return discretize(
        rate, horizon=192, duration=48 * 3600, x0=[293, 291], nu=1, u_bounds=(0, 3000), x_bounds=([292, 0], [296, inf]),
        series={"outside": 273 + 5 * sin(hours * pi / 12), "price": (0.3 + 0.1 * sin(hours * pi / 6)) / 3.6e6},
        running_cost=lambda x, u, p: p.price * u[0],
    )  # fmt: skip


@listed
def pension() -> Problem:
    """Consume, in euros, with a utility of constant relative risk aversion."""
    years = np.arange(60)
    return Problem(
        horizon=60, x0=[2e4], nu=1, x_bounds=(0, inf), u_bounds=(1e3, inf),
        series={"wage": np.where(years < 40, 4e4 * 1.02**years, 1e4), "weight": 0.97**years},
        dynamics=lambda x, u, p: 1.04 * x + p.wage - u, stage_cost=lambda x, u, p: p.weight / u[0] ** 2,
    )  # fmt: skip


@listed
def hydro() -> Problem:
    """Cubic metres, and a head that follows the volume."""
    weeks = np.arange(104)
    return Problem(
        horizon=104, x0=[4e8], x_final=[4e8], nu=2, x_bounds=(5e7, 9e8), u_bounds=(0, [140, inf]),
        series={"inflow": 90 + 80 * sin(weeks * pi / 26), "price": 50 + 15 * cos(weeks * pi / 26) + 5 * sin(weeks)},
        dynamics=lambda x, u, p: x + 604800 * (p.inflow - u[0] - u[1]),
        stage_cost=lambda x, u, p: -p.price * 168 * 8.8e-3 * u[0] * (40 + 2e-3 * sqrt(x[0])),
    )  # fmt: skip


@listed
def converter() -> Problem:
    """Start a boost converter; microseconds in seconds."""
    return discretize(
        lambda x, u: [(12 - (1 - u[0]) * x[1]) / 1e-4, ((1 - u[0]) * x[0] - x[1] / 20) / 5e-5],
        horizon=100, duration=1e-3, x0=[0, 12], nu=1, u_bounds=(0, 0.9), x_bounds=([0, 0], [8, 40]),
        running_cost=lambda x, u: (x[1] - 30) ** 2,
    )  # fmt: skip


@listed
def rendezvous() -> Problem:
    """Hill's equations in metres, with a thrust of millinewtons, round a sphere of 50 m."""

    def rate(x: Vector, u: Vector) -> Vector:
        n = 1.1e-3
        return [x[2], x[3], 3 * n * n * x[0] + 2 * n * x[3] + u[0] / 50, -2 * n * x[2] + u[1] / 50]

    return discretize(
        rate, horizon=100, duration=8000, x0=[0, -1000, 0, 0], x_final=[0, 80, 0, 0], nu=2, u_bounds=(-0.02, 0.02),
        running_cost=lambda x, u: u @ u, constraints=[Constraint(lambda x: x[0] ** 2 + x[1] ** 2, lower=2500)],
    )  # fmt: skip


@listed
def cracking() -> Problem:
    """Fit three rate constants, guessed as 0, to exact data."""
    rate = lambda x, k: [-(k[0] + k[2]) * x[0] ** 2, k[0] * x[0] ** 2 - k[1] * x[1]]  # noqa: E731
    common = {"horizon": 50, "duration": 1, "x0": [1, 0], "nu": 1, "u_bounds": (0, 0)}
    seen = discretize(lambda x, u: rate(x, [12, 8, 1]), **common).simulate(0.0).x
    problem = discretize(
        lambda x, u, p: rate(x, p.rates), series={"seen": seen[:-1]}, parameters={"rates": np.zeros(3)},
        stage_cost=lambda x, u, p: np.sum((x - p.seen) ** 2), **common,
    )  # fmt: skip
    return with_constants(problem, rates=Unknown(np.zeros(3), 0))


@listed
def pendulum_by_sine_and_cosine() -> Problem:
    """Both are fixed at the end, though one follows from the other."""
    return discretize(
        lambda x, u: [-x[1] * x[2], x[0] * x[2], u[0] - 9.81 * x[1]], horizon=400, duration=2, x0=[1, 0, 0],
        x_final=[0, 1, 0], nu=1, running_cost=lambda x, u: u @ u,
    )  # fmt: skip


@listed
def parking() -> Problem:
    """Sideways from rest, in the least time."""
    return discretize(
        lambda x, u: [x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * np.tan(u[1]) / 2.7, u[0]],
        horizon=60, duration=Unknown(5.0), time_cost=1, x0=[0, 0, 0, 0], x_final=[0, 2, 0, 0], nu=2,
        u_bounds=([-1, -0.6], [1, 0.6]),
    )  # fmt: skip


@listed
def acrobot() -> Problem:
    """From hanging at rest, which is a saddle."""

    def rate(x: Vector, u: Vector) -> Vector:
        mixed, whirl, second = 0.33 + 0.5 * cos(x[1]), 0.5 * sin(x[1]), 4.9 * sin(x[0] + x[1])
        whole = 1 + 2 * mixed
        a, b = whirl * x[3] * (2 * x[2] + x[3]) - 14.7 * sin(x[0]) - second, u[0] - whirl * x[2] ** 2 - second
        determinant = 0.33 * whole - mixed**2
        return [x[2], x[3], (0.33 * a - mixed * b) / determinant, (whole * b - mixed * a) / determinant]

    return discretize(
        rate, horizon=100, duration=4, x0=[0] * 4, x_final=[pi, 0, 0, 0], nu=1, u_bounds=(-15, 15),
        running_cost=lambda x, u: u @ u,
    )  # fmt: skip


@listed
def infection() -> Problem:
    """Cells and virions in a millilitre, over 100 days."""

    def rate(x: Vector, u: Vector) -> Vector:
        infected = 2.4e-8 * (1 - u[0]) * x[0] * x[2]
        return [1e4 - 0.01 * x[0] - infected, infected - 0.5 * x[1], 200 * x[1] - 3 * x[2]]

    return discretize(
        rate, horizon=200, duration=100, x0=[1e6, 10, 1e3], nu=1, u_bounds=(0, 0.9), x_bounds=(0, inf),
        running_cost=lambda x, u: 1e-3 * x[2] + 5e3 * u[0] ** 2,
    )  # fmt: skip


@listed
def spiral() -> Problem:
    """Raise an orbit by 500 km in the least time; kilometres and seconds."""

    def rate(x: Vector, u: Vector) -> Vector:
        return [x[1], x[2] ** 2 / x[0] - 398600 / x[0] ** 2 + 5e-5 * sin(u[0]), 5e-5 * cos(u[0]) - x[1] * x[2] / x[0]]

    return discretize(
        rate, horizon=100, duration=Unknown(3000.0), time_cost=1, x0=[7000, 0, sqrt(398600 / 7000)],
        x_final=[7500, 0, sqrt(398600 / 7500)], nu=1,
    )  # fmt: skip
