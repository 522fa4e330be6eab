"""How a problem is written changes neither its answer nor its status. The answers are dense solves, and HiGHS's."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

from docpcore import Problem, solve
from docptools import Controller, with_delay

N, NX, NU = 12, 3, 2
drivers = pytest.mark.parametrize("nlp", ["barrier", "powell"])
HABITS = ["origins", "units", "no_limit", "rest", "constant"]


def move(x, u, p):
    return p.x_origin + p.x_unit * (p.A @ ((x - p.x_origin) / p.x_unit) + p.B @ ((u - p.u_origin) / p.u_unit))


def cost(x, u, p):
    miss, effort = (x - p.x_origin) / p.x_unit - p.target, (u - p.u_origin) / p.u_unit
    return p.cost_unit * (p.squares * (miss @ miss + 0.1 * effort @ effort) + p.prices @ miss + p.constant)


@dataclass
class Plant:
    """A stable linear plant with controls in [−1, 1]. Its cost is a sum of squares, or else linear."""

    seed: int
    habits: list
    linear: bool = False

    def __post_init__(self):
        rng, has = np.random.default_rng(self.seed), self.habits.__contains__
        self.A, self.B = rng.normal(size=(NX, NX)), rng.normal(size=(NX, NU)) / 3
        self.A *= rng.uniform(0.5, 1) / abs(np.linalg.eigvals(self.A)).max()
        self.start, self.target = rng.normal(size=NX) * (not has("rest")), rng.normal(size=NX)
        self.prices = rng.normal(size=NX) * self.linear
        self.unit = 10 ** (rng.uniform(-6, 6, NX + NU + 1) * has("units"))
        self.origin = self.unit[:-1] * rng.choice([-1, 1], NX + NU) * 10 ** rng.uniform(0, 5, NX + NU) * has("origins")
        self.constant = 10 ** rng.uniform(0, 6) * has("constant")
        self.far = 10 ** rng.uniform(6, 19) * max(1, self.unit[:NX].max()) if has("no_limit") else np.inf
        # The states of the stages 0 to N are `free` + `forced` @ u.
        powers = [np.linalg.matrix_power(self.A, k) for k in range(N + 1)]
        self.free = np.concatenate([power @ self.start for power in powers])
        self.forced = np.block([[powers[k - 1 - j] @ self.B * (j < k) for j in range(N)] for k in range(N + 1)])

    def problem(self, limit=1.0, **more):
        (x_unit, u_unit), (x_origin, u_origin) = np.split(self.unit[:-1], [NX]), np.split(self.origin, [NX])
        units = {"x_unit": x_unit, "u_unit": u_unit, "x_origin": x_origin, "u_origin": u_origin}
        own = {name: getattr(self, name) for name in ("A", "B", "target", "prices", "constant")}
        return Problem(
            horizon=N,
            nu=NU,
            x0=x_origin + x_unit * self.start,
            dynamics=move,
            stage_cost=cost,
            parameters=units | own | {"cost_unit": self.unit[-1], "squares": float(not self.linear)},
            x_bounds=(x_origin - self.far, x_origin + self.far),
            u_bounds=(u_origin - limit * u_unit, u_origin + limit * u_unit),
            **more,
        )

    def cost_of(self, u):
        miss = (self.free + self.forced @ u)[:-NX].reshape(N, NX) - self.target
        return (miss @ self.prices).sum() if self.linear else (miss**2).sum() + 0.1 * u @ u

    def best_controls(self):
        if self.linear:
            return linprog(np.tile(self.prices, N) @ self.forced[:-NX], bounds=(-1, 1)).x
        rows = np.vstack([self.forced[:-NX], np.sqrt(0.1) * np.eye(N * NU)])
        wanted = np.pad(np.tile(self.target, N) - self.free[:-NX], (0, N * NU))
        return lsq_linear(rows, wanted, (-1, 1), method="bvls").x

    def plain(self, u):
        return ((u - self.origin[NX:]) / self.unit[NX:-1]).ravel()

    def check(self, result, accuracy=1e-6):
        u = self.plain(result.u)
        assert result.status == "converged", (self, result.message)
        assert abs(u).max() <= 1 + accuracy, self
        assert self.cost_of(u) == pytest.approx(self.cost_of(self.best_controls()), rel=accuracy, abs=accuracy), self
        states = (result.x - self.origin[:NX]) / self.unit[:NX]
        assert states.ravel() == pytest.approx(self.free + self.forced @ u, abs=10 * accuracy), self

    def wrong_scales(self, factor):
        return {"x_scale": factor * self.unit[:NX]}


@drivers
@pytest.mark.parametrize("linear", [False, True], ids=["squares", "linear"])
@pytest.mark.parametrize("habits", [[], *([habit] for habit in HABITS), HABITS], ids="+".join)
def test_the_answer_is_the_same_however_the_problem_is_written(habits, linear, nlp):
    for seed in range(15):
        plant = Plant(seed, habits, linear)
        plant.check(solve(plant.problem(), nlp=nlp))


def delayed(stages):
    """x⁺ = x + 0.1·u from 1, where u acts after so many stages; and the least cost of 0.1·(x² + u²)."""
    problem = Problem(
        horizon=60,
        nu=1,
        x0=[1],
        dynamics=lambda x, u: x + 0.1 * u,
        stage_cost=lambda x, u: 0.1 * (x[0] ** 2 + u[0] ** 2),
    )
    rows = np.vstack([0.1 * np.tri(60, k=-1 - stages), np.eye(60)])
    return with_delay(problem, stages), 0.1 * np.linalg.lstsq(rows, np.pad(-np.ones(60), (0, 60)))[1][0]


@drivers
@pytest.mark.parametrize("stages", [1, 10, 27, 49])
def test_a_chain_of_states_passes_the_control_on(stages, nlp):
    problem, best = delayed(stages)
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(best, rel=1e-7)


PIPELINES = [
    {"nlp": "barrier"},
    {"nlp": "powell"},
    {"nlp": "schittkowski"},
    {"hessian": "sr1"},
    {"diff": "fd"},
    {"scaling": "none"},
    {"scaling": "ruiz"},
    {"nlp": "nlpsol"},
]


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("pipeline", PIPELINES, ids=lambda pipeline: "".join(pipeline.values()))
def test_a_wrong_scale_gives_no_false_status(pipeline, factor):
    for seed in range(4):
        plant = Plant(seed, HABITS[seed:][:2], linear=seed == 3)
        result = solve(plant.problem(**plant.wrong_scales(factor)), max_iterations=60, **pipeline)
        assert result.status not in ("infeasible", "unbounded"), plant
        if result.success:
            plant.check(result, 1e-4 if "diff" in pipeline else 1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_controller_with_a_wrong_scale_acts_rightly_or_says_that_it_has_not(factor):
    plant = Plant(0, [])
    controller, state = Controller(plant.problem(**plant.wrong_scales(factor))), plant.start
    for _ in range(4):
        plant.free = np.concatenate([np.linalg.matrix_power(plant.A, k) @ state for k in range(N + 1)])
        step = controller.step(state)
        assert step.fallback or step.u == pytest.approx(plant.best_controls()[:NU], abs=1e-3)
        state = plant.A @ state + plant.B @ step.u


@drivers
@pytest.mark.parametrize("habits", [[], ["units"], ["origins", "constant"]], ids="+".join)
def test_a_linear_cost_without_limits_is_unbounded(habits, nlp):
    for seed in range(8):
        assert solve(Plant(seed, habits, linear=True).problem(limit=np.inf), nlp=nlp).status == "unbounded", seed


@drivers
@pytest.mark.parametrize("habits", [[], HABITS], ids="+".join)
@pytest.mark.parametrize(("share", "status"), [(0.99, "converged"), (1.01, "infeasible")])
def test_a_target_is_infeasible_just_if_it_is_out_of_reach(share, status, habits, nlp):
    for seed in range(8):
        plant = Plant(seed, habits)
        end = plant.free[-NX] + share * abs(plant.forced[-NX]).sum()
        problem = plant.problem(x_final=[plant.origin[0] + plant.unit[0] * end, None, None])
        assert solve(problem, nlp=nlp).status == status, plant


@drivers
@pytest.mark.parametrize("iterations", [1, 2, 3, 1000])
def test_the_gap_is_near_what_is_left_to_gain(iterations, nlp):
    """Σ cosh(u − 2) is least at u = 2. The gap is in the cost's units, so it grows with the factor."""
    problem = Problem(
        horizon=5, x0=[0], nu=1, dynamics=lambda x, u: x, stage_cost=lambda x, u: 1e4 * np.cosh(u[0] - 2), u_guess=1
    )
    result = solve(problem, nlp=nlp, max_iterations=iterations)
    left = result.cost - 5e4
    assert 0.5 * left - 1e-9 <= result.gap <= 2 * left + 1e-9


@pytest.mark.parametrize(
    "choice", [{"scaling": "none"}, {"scaling": "ruiz"}, {"x_scale": [1], "u_scale": [1]}], ids=str
)
@pytest.mark.parametrize("size", [1e-9, 1e-12, 1e-30])
def test_a_tiny_problem_is_not_solved_by_its_guess(size, choice):
    problem = Problem(
        horizon=20, x0=[size], nu=1, dynamics=lambda x, u: x + 0.1 * u, stage_cost=lambda x, u: x[0] ** 2 + u[0] ** 2
    )
    best = np.linalg.lstsq(np.vstack([0.1 * np.tri(20, k=-1), np.eye(20)]), np.pad(-np.ones(20), (0, 20)))[1][0]
    result = solve(problem, **choice) if "scaling" in choice else solve(problem.replace(**choice))
    assert not result.success or result.cost / size**2 == pytest.approx(best, rel=1e-6)


@drivers
@pytest.mark.parametrize("guess", [0.0, 1e-30, 1e-12])
def test_a_steep_slope_beside_a_bound_is_no_minimum(guess, nlp):
    """u − √u has a huge curvature beside 0, so Newton's step is tiny there. Its least value is −1/4."""
    problem = Problem(
        horizon=4,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + u,
        stage_cost=lambda x, u: u[0] - np.sqrt(u[0]),
        u_bounds=(0, np.inf),
        u_guess=guess,
    )
    result = solve(problem, nlp=nlp)
    assert not result.success or result.cost == pytest.approx(-1.0, rel=1e-6)


@drivers
@pytest.mark.parametrize("target", [7, -7])
@pytest.mark.parametrize("thrust", [lambda u: u * abs(u), lambda u: u**3], ids=["u|u|", "cube"])
def test_a_control_without_a_slope_at_rest_is_still_used(thrust, target, nlp):
    problem = Problem(
        horizon=20,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + thrust(u),
        stage_cost=lambda x, u, p: (x[0] - p.target) ** 2,
        parameters={"target": target},
        u_bounds=(-3, 3),
    )
    result = solve(problem, nlp=nlp)
    assert not result.success or result.cost == pytest.approx(49, rel=1e-6)


@drivers
@pytest.mark.parametrize("top", [1e3, 1e9])
def test_a_large_range_hides_no_miss_where_a_state_is_small(top, nlp):
    """Left alone, the state decays to 1. The cheapest way to end at 3 has a closed form."""
    rate = top ** (-1 / 40)
    problem = Problem(
        horizon=40,
        x0=[top],
        nu=1,
        dynamics=lambda x, u, p: p.rate * x + u,
        stage_cost=lambda x, u: u[0] ** 2,
        parameters={"rate": rate},
        x_final=[3],
        u_bounds=(0, 1),
    )
    result = solve(problem, nlp=nlp)
    assert result.success or top > 1e3
    assert not result.success or result.cost == pytest.approx(4 / (rate ** (2 * np.arange(40))).sum(), rel=1e-4)
    assert not solve(problem.replace(x_final=[0.5]), nlp=nlp).success


@drivers
@pytest.mark.parametrize("tolerance", [1e-8, 1e-4])
@pytest.mark.parametrize("origin", [0, 1e7, 1.8e9])
def test_a_deadline_holds_on_a_clock_in_seconds(origin, tolerance, nlp):
    problem = Problem(
        horizon=10,
        x0=[origin],
        nu=1,
        dynamics=lambda x, u: x + u,
        stage_cost=lambda x, u: (u[0] - 1) ** 2,
        x_bounds=(0, origin + 5),
    )
    result = solve(problem, nlp=nlp, tolerance=tolerance)
    assert result.success
    assert result.cost == pytest.approx(2.5, rel=1e-3)


@drivers
def test_a_solution_beyond_every_finite_limit_is_not_a_ray(nlp):
    problem = Problem(
        horizon=10,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + 6e23 * u,
        stage_cost=lambda x, u: u[0] ** 2,
        terminal_cost=lambda x: -x[0] / 6e23,
    )
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(-2.5)


@pytest.mark.parametrize("scaling", ["nominal", "ruiz", "none"])
def test_a_slope_that_starts_flat_proves_no_conflict(scaling):
    """A reactor starts cold. Near 470 K it converts nine tenths of its charge."""
    problem = Problem(
        horizon=20,
        x0=[1],
        nu=1,
        dynamics=lambda x, u: x * np.exp(-1e13 * np.exp(-15000 / u[0])),
        x_final=[0.1],
        u_bounds=(273, 600),
    )
    assert solve(problem, scaling=scaling).status != "infeasible"


@pytest.mark.xfail(reason="at 0 the slope and the curvature both vanish, so the check passes the guess", strict=True)
@drivers
@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_of_inflection_of_the_cost_is_left(sign, nlp):
    problem = Problem(
        horizon=5,
        x0=[0],
        nu=1,
        dynamics=lambda x, u: x + u,
        stage_cost=lambda x, u, p: p.sign * u[0] ** 3,
        parameters={"sign": sign},
        u_bounds=(-1, 1),
    )
    result = solve(problem, nlp=nlp)
    assert result.success
    assert result.cost == pytest.approx(-5)
