"""Input that could give a wrong answer in silence, or a traceback: masks, comparisons, misreadings and sizes."""

import functools
import warnings

import casadi
import numpy as np
import pytest

from docpcore import Constraint, DocpError, FileError, InputWarning, Problem, ProblemError, Result, Solver, solve
from docpcore.data import memory as memory
from docpcore.problem.model import Model
from docptools import Unknown, discretize, soften, with_constants, with_delay, with_rate

pytestmark = pytest.mark.filterwarnings("error::docpcore.InputWarning")
BASE = {"horizon": 4, "x0": [1.0, 1.0], "nu": 2, "stage_cost": lambda x, u: x @ x + u @ u}
GAP, HUGE = np.ma.masked_values([1.0, -999.0], -999.0), 10**5000


def plant(**changes):
    return Problem(**BASE | {"dynamics": lambda x, u: x + u} | changes)


def flow(**changes):
    return discretize(lambda x, u: u, **BASE | {"duration": 1.0} | changes)


def black_box(**changes):
    return Solver(plant(**changes), diff="fd")


ENTRANCES = [
    lambda v: plant(x0=v),
    lambda v: plant(x_final=v),
    lambda v: plant(x_guess=v),
    lambda v: plant(u_guess=[v] * 4),
    lambda v: plant(u_bounds=(-5, v)),
    lambda v: plant(parameters={"a": v}),
    lambda v: plant(series={"a": [v] * 4}),
    lambda v: plant(constraints=[Constraint(lambda x: x, upper=v)]),
    lambda v: plant().simulate(v),
    lambda v: black_box().solve(x0=v),
    lambda v: black_box().solve(guess={"u": v}),
    lambda v: with_rate(plant(), upper=v),
    lambda v: with_rate(plant(), upper=1).replace(x0=v),
    lambda v: with_delay(plant(), 1, pending=v),
    lambda v: with_constants(plant(), a=Unknown(v)),
    lambda v: soften(plant(x_bounds=(0, 2)), l1=v),
    lambda v: flow(grid=v, horizon=1),
]


@pytest.mark.parametrize("enter", ENTRANCES)
def test_hidden_and_huge_values_are_refused_wherever_numbers_enter(enter):
    for value in (GAP, [1.0, np.ma.masked], GAP.astype(int), GAP.astype(object)):
        with pytest.raises(ProblemError, match="masked or missing in row"):
            enter(value)
    with pytest.raises(ProblemError, match="too large"):
        enter([1, HUGE])


def test_missing_values_of_pandas_are_refused():
    pandas = pytest.importorskip("pandas")
    for value in ([1.0, pandas.NA], *(pandas.Series([1, pandas.NA], dtype=kind) for kind in ("Int64", object))):
        with pytest.raises(ProblemError, match="missing in row 1"):
            plant(x0=value)


def test_a_mask_that_hides_nothing_is_data():
    assert plant(x0=np.ma.array([2.0, 3.0], mask=False)).x0 == [2.0, 3.0]


def test_masked_counts_are_refused():
    with pytest.raises(ProblemError, match="horizon"):
        plant(horizon=np.ma.array(4, mask=True))
    with pytest.raises(ProblemError, match="masked"):
        plant(constraints=[Constraint(lambda x: x, upper=1, stages=GAP.astype(int))])


@pytest.mark.parametrize(
    ("changes", "diff"),
    [
        ({"dynamics": lambda x, u: x + u + GAP}, "fd"),
        ({"dynamics": lambda x, u: [x[0], GAP[1]]}, "fd"),
        ({"stage_cost": lambda x, u: np.interp(u[0], [0, 1], GAP)}, "casadi"),
        ({"stage_cost": lambda x, u: np.sum((u - GAP) ** 2)}, "casadi"),
    ],
)
def test_masked_constants_of_a_function(changes, diff):
    with pytest.warns(InputWarning, match="uses GAP"):
        problem = plant(**changes)
    with pytest.raises(ProblemError, match="masked"):
        Solver(problem.replace(horizon=3), diff=diff)


def test_a_mask_that_numpy_drops_is_found_in_helpers_and_attributes():
    class Priced:
        def __init__(self):
            self.prices = GAP

        def cost(self, x, u):
            return np.dot(self.prices, u)

    helper = lambda u, prices=GAP: np.dot(prices, u)
    for cost in (Priced().cost, lambda x, u: helper(u)):
        with pytest.warns(InputWarning, match="prices, which has masked entries"):
            plant(stage_cost=cost)


def test_a_filled_constant_is_data():
    problem = plant(stage_cost=lambda x, u: np.sum((u - GAP.filled(2.0)) ** 2))
    assert solve(problem, diff="fd").u[0] == pytest.approx([1, 2], abs=1e-5)


X, U = casadi.SX.sym("x", 2), casadi.SX.sym("u", 2)
COMPARISONS = [
    lambda x, u: u[0] >= -0.2,
    lambda x, u: u >= -0.2,
    lambda x, u: u[0] == 0.3,
    lambda x, u: -0.2 <= u[0] <= 1,
    lambda x, u: u[0] > -0.2 and x[0] > 0,
    lambda x, u: (u[0] > -0.2) & (x[0] > 0),
    lambda x, u: [x[0], u[0] >= -0.2],
    lambda x, u: np.array([x[0], u[0] >= -0.2]),
    lambda x, u: np.hstack([x, u <= 40]),
    lambda x, u: float(u[0] >= -0.2),
    lambda x: x[0] >= 0.5,
    casadi.Function("c", [X, U], [U[0] >= -0.2]),
]


@pytest.mark.parametrize("function", COMPARISONS)
def test_a_comparison_is_refused_before_any_back_end_sees_it(function):
    given = {"constraints": [Constraint(function, lower=0)]}
    for attempt in (lambda: plant(**given), lambda: flow(**given), lambda: soften(plant(**given), l1=1)):
        with pytest.raises(ProblemError, match=r"constraints\[0\]' returns a comparison.*lower=-0.2"):
            Model(attempt())


@pytest.mark.parametrize("make", [plant, flow])
def test_the_trace_shows_a_comparison_that_never_changes(make):
    with pytest.raises(ProblemError, match="returns a comparison"):
        Solver(make(terminal_constraints=[Constraint(lambda x: np.array([x[1], x[0] == 0.3]), lower=0)]))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: (u > 0) * u,
        lambda x, u: (u[0] > 1) * u[0],
        lambda x, u: np.clip(1e6 * u, 0, 1),
        lambda x, u: [0.0, 1.0, max(u[0] - 1e6, 0)],
    ],
)
def test_a_quantity_that_is_often_0_or_1_is_legal(function):
    assert Model(plant(constraints=[Constraint(function, upper=2)])).layout.nc > 0


@pytest.mark.parametrize("key", ["x_bounds", "u_bounds"])
@pytest.mark.parametrize("pairs", [[(-1, 1), (0, 5)], ((0, None), (0, None)), [[-1, 1], [0, 5]], [(-1, 0), (1, 5)]])
def test_a_pair_for_each_variable_warns_once_at_the_users_line(key, pairs):
    solver = black_box(x0=[0.0, 1.0])
    for attempt in (plant, flow, with_rate(plant(), weight=1).replace, solver._model.set_data):
        with pytest.warns(InputWarning, match=f"{key} is read as") as caught:
            problem = attempt(**{key: pairs})
        assert [warning.filename for warning in caught] == [__file__]
        if problem is not None:
            assert getattr(with_rate(problem.replace(name="again"), weight=1), key)[0][0, 0] == pairs[0][0]


@pytest.mark.parametrize(
    "given",
    [(-1, 1), ([-1, 1], [0, 5]), [(-1, -1), (1, 1)], ((-1, -2), (1, 2)), [[-1, 0], [1, 5]], (None, (1, 2))],
)
def test_ordinary_bounds_do_not_warn(given):
    assert (plant(u_bounds=given).u_bounds[1] == given[1]).all()


def test_pairs_that_cannot_be_read_show_the_right_form():
    for nu, pairs in ((1, [(0, 1)]), (2, [(0, 5), (0, 1)]), (3, [(0, 1)] * 3)):
        with pytest.raises(ProblemError, match="as in SciPy"):
            plant(nu=nu, u_bounds=pairs)


CEILING = {"series": {"a": [9, 9, 9, 9, -1.0]}}


@pytest.mark.parametrize("make", [plant, flow, lambda **given: soften(plant(**given), l1=1)])
def test_an_unread_last_row_warns_once(make):
    problem = make(**CEILING, constraints=[Constraint(lambda x, u, p: x[0] - p.a, upper=0)])
    with pytest.warns(InputWarning, match="'a' has 5 rows.*state_only=True") as caught:
        Solver(problem, diff="fd", max_iterations=0).solve(**CEILING)
    assert len(caught) == 1


def test_an_unread_last_row_warns_when_a_solve_brings_it():
    solver = black_box(series={"a": np.ones(4)}, stage_cost=lambda x, u, p: p.a * u @ u)
    with pytest.warns(InputWarning, match="nothing reads the last"):
        solver.solve(**CEILING)


def test_a_last_row_that_only_a_branch_reads_does_not_warn():
    with warnings.catch_warnings(record=True) as caught:
        black_box(**CEILING, terminal_cost=lambda x, p: p.a * x[0] if x[0] > 2 else 0.0)
    assert not caught


@pytest.mark.parametrize(("make", "diff"), [(plant, "casadi"), (plant, "fd"), (flow, "fd")])
def test_a_state_only_constraint_holds_at_the_final_stage(make, diff):
    ceiling = Constraint(lambda x, p: x[0] - p.a, upper=0, state_only=True)
    problem = make(**CEILING, constraints=[ceiling], stage_cost=lambda x, u: u @ u)
    assert solve(problem, diff=diff).x[:, 0] == pytest.approx(np.linspace(1, -1, 5), abs=1e-5)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: plant(horizon=1000, nu=1000), "fewer controls"),
        (lambda: plant(horizon=1, nu=100_000), "fewer controls"),
        (lambda: plant(nu=10**300), "fewer controls"),
        (lambda: plant(x0=np.zeros(100_000)), "fewer states"),
        (
            lambda: Model(plant(horizon=1000, constraints=[Constraint(lambda x: np.zeros(10**5), 0)])),
            "fewer constraint",
        ),
        (lambda: plant(horizon=10**9), "Shorten the horizon"),
        (lambda: with_delay(plant(), 10**9), "fewer `steps`"),
        (lambda: flow(method="radau5", substeps=10**9), "fewer `substeps`"),
        (lambda: plant(horizon=HUGE), "horizon holds an integer too large"),
        (lambda: plant(nu=-HUGE), "nu must be a whole number"),
        (lambda: plant(x0=functools.reduce(lambda inner, _: [inner], range(5000), 1.0)), "x0 must be a real number"),
        (lambda: Solver(plant(), max_iterations=HUGE), "max_iterations is an integer too large"),
    ],
)
def test_a_refusal_of_size_names_the_cause(monkeypatch, attempt, cause):
    monkeypatch.setattr(memory, "memory_limit", lambda: 16e9)
    with pytest.raises(DocpError, match=cause):
        attempt()


EXTREMES = {
    "arrays": ("[" * 5000 + "]" * 5000, "nested"),
    "tables": ("{a=" * 5000 + "1" + "}" * 5000, "nested"),
    "keys": ("{" + "a." * 50_000 + "a=1}", "nested"),
    "few arrays": ("[" * 150 + "]" * 150, "nested"),
    "digits": ("9" * 5000, "too large"),
    "fewer digits": ("9" * 400, "too large"),
    "hexadecimal": ("0x" + "f" * 5000, "too large"),
}


@pytest.mark.parametrize(("value", "cause"), EXTREMES.values(), ids=EXTREMES)
def test_extreme_toml_is_one_message(docp, tmp_path, value, cause):
    good, bad = tmp_path / "good.toml", tmp_path / "bad.toml"
    good.write_text('[problem]\nname = "dtoc5"\n')
    bad.write_text(f'[problem]\nname = "dtoc5"\nhorizon = {value}\n')
    for command in (
        ("solve", bad),
        ("bench", bad, "--out", tmp_path / "out"),
        ("solve", good, "--set", f"problem.horizon={value}"),
    ):
        status, _, error = docp(*command)
        assert (status, error.count("\n"), cause in error) == (2, 1, True)


@pytest.mark.parametrize("value", ["[" * 100_000 + "]" * 100_000, "9" * 400, "9" * 5000], ids=len)
def test_an_extreme_result_file_is_refused(tmp_path, value):
    black_box().solve().save(tmp_path / "r.json")
    text = (tmp_path / "r.json").read_text().rstrip()
    (tmp_path / "r.json").write_text(f'{text[:-1]}, "cost": {value}}}')
    with pytest.raises(FileError, match=r"r\.json"):
        Result.load(tmp_path / "r.json")


@pytest.mark.filterwarnings("always::docpcore.InputWarning")
def test_the_command_shows_a_warning_as_one_line(docp, tmp_path):
    (tmp_path / "model.py").write_text(
        "from docpcore import Problem\n"
        "make = lambda: Problem(horizon=2, x0=[0], nu=1, dynamics=lambda x, u, p: x + u + p.a, series={'a': [0, 0]})"
    )
    (tmp_path / "p.toml").write_text('problem.model = "model.py:make"\nsolver.diff = "fd"\nseries.a = [1, 2, 3]')
    error = docp("solve", tmp_path / "p.toml")[2]
    assert error.count("docp: warning: series 'a' has 3 rows") == 1
