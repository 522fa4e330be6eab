"""The three main drivers get each awkward case right. The others do, or fail honestly, or refuse."""

import threading

import numpy as np
import pytest
from awkward import CASES, rescaled_dtoc5, simple
from planted import SHAPES, fault, planted
from scipy.optimize import linprog

from docpcore import ConfigurationError, ProblemError, Solver, list_plugins, solve

MAIN = ("barrier", "powell", "schittkowski")
DRIVERS = [
    pytest.param(p["name"], marks=pytest.mark.skipif(not p["available"], reason=str(p["reason"])))
    for p in list_plugins()["nlp"]
]


@pytest.mark.parametrize("driver", MAIN)
@pytest.mark.parametrize("name", CASES)
def test_the_main_drivers_are_right(name, driver):
    case = CASES[name]
    result = solve(case.problem, nlp=driver)
    if result.success:
        assert result.cost == pytest.approx(case.cost, abs=1e-6)
    else:
        assert result.status in case.statuses, result.message
        assert all(word in result.message for word in case.words), result.message


@pytest.mark.parametrize("driver", DRIVERS)
def test_no_driver_claims_a_wrong_answer(driver):
    for name, case in CASES.items():
        try:
            result = solve(case.problem, nlp=driver, max_iterations=200)
        except ConfigurationError as error:
            assert "barrier" in str(error), name
            continue
        share = 1e-4 if name == "a tiny constraint" else 0  # without rescaling, a row is met to 1e-12 of its 1e-8
        assert not result.success or result.cost == pytest.approx(case.cost, rel=share, abs=1e-6), name
        assert result.status != "unbounded" or "unbounded" in case.statuses, name


@pytest.mark.parametrize("driver", MAIN)
def test_the_multipliers_of_fixed_values(driver):
    assert solve(CASES["equal bounds"].problem, nlp=driver).multipliers.u_bounds[0] == pytest.approx(-3)
    for problem in (CASES["end fixed by bounds"].problem, simple(2, x_final=[1.0])):
        assert solve(problem, nlp=driver).multipliers.x_bounds.ravel() == pytest.approx([1, 0, -1])


@pytest.mark.parametrize("driver", MAIN)
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.2, 1.2)])
def test_the_units_do_not_change_the_controls(driver, bounds):
    truth = solve(rescaled_dtoc5(u_bounds=bounds), tolerance=1e-11).u
    for key, factors in {"cost": (1e8, 1e-6, 1e-12), "state": (1e6, 1e4, 1e-4, 1e-6), "control": (1e4, 1e-4)}.items():
        for factor in factors:
            unit = factor if key == "control" else 1.0
            result = solve(rescaled_dtoc5(**{key: factor}, u_bounds=np.multiply(bounds, unit)), nlp=driver)
            assert result.success, (key, factor)
            np.testing.assert_allclose(result.u / unit, truth, atol=1e-4, err_msg=f"{key} {factor}")


@pytest.mark.parametrize("driver", MAIN)
@pytest.mark.parametrize("unit", [1e-6, 1e-4, 1e4, 1e6])
def test_the_unit_of_a_bounded_state_does_not_matter(driver, unit):
    problem = simple(
        300,
        x0=[0, unit],
        x_final=[0, -unit],
        dynamics=lambda x, u, p: x + np.array([x[1] + p.unit * u[0] / 600, p.unit * u[0]]) / 300,
        stage_cost=lambda x, u: u @ u / 600,
        x_bounds=(-np.inf, [unit / 9, np.inf]),
        parameters={"unit": unit},
    )
    result = solve(problem, nlp=driver)
    assert (result.status, result.cost) == ("converged", pytest.approx(4.000100005, abs=1e-5))
    assert result.iterations < 30


@pytest.mark.parametrize("driver", DRIVERS)
def test_bad_data_does_not_poison_a_solver(driver):
    problem = simple(3, stage_cost=lambda x, u, p: (u[0] - np.log(p.target)) ** 2, series={"target": [1.0, 1, 1]})
    solver = Solver(problem, nlp=driver, time_limit=20)
    with pytest.raises(ProblemError, match="series 'target' is NaN or missing in row 1"):
        solver.solve(series={"target": [1, np.nan, 1]})
    failure = solver.solve(series={"target": [1, 1, -1]})
    assert failure.status == "invalid_number"
    assert "stage_cost is NaN or infinite at stage 2" in failure.message
    assert solver.solve(series={"target": np.exp([1, 2, 3])}).u.ravel() == pytest.approx([1, 2, 3], abs=1e-5)


@pytest.mark.parametrize("driver", DRIVERS)
def test_an_exception_in_a_model_function_reaches_the_caller(driver):
    def fragile(x, u):
        if u[0] > 0.5:
            raise LookupError("off the table")
        return (u[0] - 1) ** 2

    diff = "casadi" if driver == "nlpsol" else "fd"
    with pytest.raises(LookupError, match="off the table") as caught:
        solve(simple(stage_cost=fragile, u_guess=1.0 if diff == "casadi" else 0.0), nlp=driver, diff=diff)
    assert caught.traceback[-1].name == "fragile"


@pytest.mark.parametrize("driver", DRIVERS)
def test_an_interrupt_reaches_the_caller_with_the_best_iterate(driver):
    def press_control_c(iterate):
        if iterate.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(rescaled_dtoc5(), nlp=driver, callback=press_control_c)
    assert caught.value.result.status == "interrupted"
    assert np.isfinite(caught.value.result.cost)


def test_two_models_of_one_name_in_threads_get_their_own_answers():
    answers = {}

    def work(target):
        solver = Solver(simple(20, stage_cost=lambda x, u: np.cosh(u[0] - target)))
        answers[target] = [solver.solve().u.mean() for _ in range(20)]

    threads = [threading.Thread(target=work, args=(target,)) for target in (1.0, 2.0, 3.0)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert answers == {target: pytest.approx([target] * 20) for target in (1.0, 2.0, 3.0)}


@pytest.mark.parametrize("driver", MAIN)
def test_planted_convex_problems_are_solved(driver):
    for seed in [*range(120), 569, 767, 1026, 1027, 1110, 3081, 3377, 9688]:
        case = planted(seed)
        assert fault(case, solve(case.problem, nlp=driver)) is None, seed


@pytest.mark.parametrize("driver", [p for p in DRIVERS if p.values[0] in ("ipopt", "nlpsol", "penalty")])
def test_other_drivers_never_succeed_at_a_wrong_planted_point(driver):
    cases = [planted(seed, SHAPES[:2]) for seed in range(20)]
    outcomes = [(case, solve(case.problem, nlp=driver, max_iterations=300)) for case in cases]
    assert {fault(case, result) for case, result in outcomes if result.success} == {None}


@pytest.mark.parametrize("driver", MAIN)
@pytest.mark.parametrize("charge", [0.0, 0.5])
@pytest.mark.parametrize("capacity", [1.0, 200.0, 1e3, 1e8])
def test_a_batterys_dispatch_does_not_depend_on_its_unit(driver, charge, capacity):
    price = 50 + 30 * np.sin(np.arange(300) / 7)
    problem = simple(
        300,
        x0=[charge * capacity],
        nu=2,
        dynamics=lambda x, u: x + 0.9 * u[0] - u[1],
        stage_cost=lambda x, u, p: p.price * (u[0] - u[1]),
        series={"price": price / capacity},
        x_bounds=(0, capacity),
        u_bounds=(0, capacity / 16),
    )
    level = np.kron(np.tri(300), [0.9, -1])
    room = np.repeat([1 - charge, charge], 300)
    truth = linprog(np.kron(price, [1, -1]), np.vstack([level, -level]), room, bounds=(0, 1 / 16))
    result = solve(problem, nlp=driver)
    assert (result.status, result.cost) == ("converged", pytest.approx(truth.fun))
    assert result.iterations < 50
