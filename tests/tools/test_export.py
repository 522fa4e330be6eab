"""Exported C gives Python's answers, under strict warnings and the sanitisers."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from c_programs import STRICT, Compiler, array, require, run

from docpcore import ConfigurationError, Constraint, FileError, InputWarning, Problem, Solver, Status, make_problem
from docpcore.native import Shared, in_python
from docpcore.tool import EmbeddedSolver
from docptools import Controller, discretize, export_c, periodic, soften, with_delay, with_rate, with_total
from docptools.export.names import identifiers

NUMBERS = {status: number for number, status in enumerate(Status, 1)}
ARM = "arm-linux-gnueabihf-gcc"
SOLVE, BAD_INPUT, INF = "show_result(w, docp_solve(w))", -1, np.inf


@pytest.fixture(scope="module")
def compiler(tmp_path_factory):
    return Compiler(tmp_path_factory.mktemp("objects"))


def cart(**changes):
    arguments = {
        "horizon": 8,
        "x0": [1.0, 0.0],
        "nu": 1,
        "dynamics": lambda x, u, p: [x[0] + 0.3 * x[1], x[1] + 0.3 * (u[0] / p.mass - np.sin(x[0]))],
        "stage_cost": lambda x, u, p: p.weights[0] * (x[0] - p.target) ** 2 + p.weights[1] * x[1] ** 2 + u[0] ** 2,
        "parameters": {"mass": 1.0, "weights": [10.0, 1.0]},
        "series": {"target": np.zeros(8)},
        "x_bounds": ([-3, -0.9], [3, 0.9]),
        "u_bounds": (-2, 2),
        "state_names": ["place", "speed"],
        "control_names": ["force"],
    }
    return Problem(**arguments | changes)


def assert_same(line, result, iterations=True):
    assert line[0] == NUMBERS[result.status]
    assert line[1] == pytest.approx(result.cost, rel=1e-7, abs=1e-9)
    assert not iterations or line[2] == result.iterations
    assert line[3:] == pytest.approx(np.append(result.x, result.u), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cart_pole", {"horizon": 30}),
        ("bryson_denham", {"horizon": 30}),
        ("minimum_time", {"horizon": 20}),
        ("unicycle", {"horizon": 30}),
        ("goddard", {"horizon": 30}),
        ("quadrotor", {"horizon": 20}),
    ],
)
def test_the_collection(compiler, tmp_path, name, options):
    solver = Solver(make_problem(name, **options))
    (line,), result = compiler.lines(export_c(solver, tmp_path), [SOLVE]), solver.solve()
    assert result.success
    assert_same(line, result, iterations=False)
    assert abs(line[2] - result.iterations) <= 0.2 * result.iterations


@pytest.mark.parametrize("scale", [None, 1e-9, 1e9])
def test_success_in_c_does_not_depend_on_the_scales(compiler, tmp_path, scale):
    """A dead time, and a state far from zero. The cost is that of a dense least-squares fit."""
    problem = Problem(
        horizon=20,
        nu=1,
        x0=[1e5 + 1],
        dynamics=lambda x, u: x + 0.1 * u,
        stage_cost=lambda x, u: (x[0] - 1e5) ** 2 + u[0] ** 2,
        x_scale=scale,
    )
    best = np.linalg.lstsq(np.vstack([0.1 * np.tri(20, k=-11), np.eye(20)]), np.pad(-np.ones(20), (0, 20)))[1][0]
    (line,) = compiler.lines(export_c(Solver(with_delay(problem, 10)), tmp_path), [SOLVE])
    if scale is None or line[0] == NUMBERS["converged"]:
        assert line[:2] == pytest.approx([NUMBERS["converged"], best], rel=1e-7)
    assert line[0] not in (NUMBERS["infeasible"], NUMBERS["unbounded"])


def test_sqp_with_tables_and_kinks(compiler, tmp_path):
    def cost(x, u, p):
        return 3 * abs(u[0]) + np.interp(x[0], [-1, 0, 0.5, 2], [4, 0, 1, 9]) + p.weights[p.k % 2] * x[1] ** 2

    solver = Solver(cart(stage_cost=cost, x_final=[0.0, None]), nlp="powell")
    result = solver.solve()
    assert result.success and "kinks rounded" in [line.note for line in result.history]
    first, second = compiler.lines(export_c(solver, tmp_path), [SOLVE, "show_result(w, docp_solve_warm(w, 0))"])
    assert_same(first, result, iterations=False)
    assert_same(second, solver.solve(guess=result), iterations=False)


def test_equalities_at_every_stage_of_a_long_horizon(compiler, tmp_path):
    """An implicit step has rows of its own, and a cycle's are carried back to the start."""
    tank = discretize(
        lambda x, u, p: u - p.demand * np.sqrt(x),
        method="radau5",
        horizon=80,
        duration=8.0,
        x0=[None],
        nu=1,
        running_cost=lambda x, u: (x[0] - 1) ** 2 + u[0] ** 2,
        series={"demand": 1 + 0.5 * np.sin(np.arange(80) / 6)},
        x_bounds=(0.1, 5),
        x_guess=1.0,
    )
    solver = Solver(with_total(periodic(tank), lambda x, u: u[0], lower=70))
    result = solver.solve()
    assert result.success
    assert_same(compiler.lines(export_c(solver, tmp_path), [SOLVE])[0], result, iterations=False)


@pytest.mark.parametrize("soft", [False, True])
def test_each_setter_is_a_keyword_of_solve(compiler, tmp_path, soft):
    problem = cart(x_final=[0.0, None], constraints=[Constraint(lambda x: x[0] + x[1], upper=1.1)])
    problem = soften(problem, ["x_bounds", "x_final"], l1=5, l2=1) if soft else problem
    solver = Solver(problem, matrix={"name": "lqdocp", "kernel": "generated"})
    pinned = np.tile([[[-1.5]], [[3.0]]], (1, 8, 1))
    pinned[:, 2:5] = 0.25
    changes = [
        ({}, "docp_set_max_iterations(w, 100)"),
        ({"x0": [1.2, 0.3]}, f"docp_set_x0(w, {array([1.2, 0.3])})"),
        ({"x_final": [0.3, None]}, f"docp_set_x_final(w, {array([0.3, np.nan])})"),
        ({"parameters": {"mass": 0.8}}, "docp_set_parameter_mass(w, 0.8)"),
        ({"parameters": {"mass": 0.8, "weights": [30, 0.5]}}, f"docp_set_parameter_weights(w, {array([30, 0.5])})"),
        ({"series": {"target": [0, 0.1] + [0.2] * 6}}, f"docp_set_series_target(w, {array([0, 0.1, 0.2])}, 3)"),
        ({"x_bounds": ([-2, -0.7], [2, 1])}, f"docp_set_x_bounds(w, -1, {array([-2, -0.7])}, {array([2, 1])})"),
        ({"u_bounds": (-1.5, 3)}, f"docp_set_u_bounds(w, DOCP_ALL_STAGES, {array(-1.5)}, {array(3)})"),
        (
            {"u_bounds": tuple(pinned)},
            "|".join(f"docp_set_u_bounds(w, {k}, {array(0.25)}, {array(0.25)})" for k in (2, 3, 4)),
        ),
    ]
    statements = [f"if ({call}) return 1;\n{SOLVE}" for _, call in changes]
    *lines, warm = compiler.lines(export_c(solver, tmp_path), [*statements, "show_result(w, docp_solve_warm(w, 1))"])
    data, costs = {}, set()
    for (change, _), line in zip(changes, lines, strict=True):
        data |= change
        assert_same(line, result := solver.solve(**data))
        costs.add(round(result.cost, 5))
    assert result.success and len(costs) == len(changes)
    assert_same(warm, solver.solve(**data, guess=result, shift=1))


def test_bad_input_is_refused_and_changes_nothing(compiler, tmp_path):
    solver = Solver(cart(x_final=[0.0, None]))
    low, high, out = array([-1, -1]), array([1, 1]), "(double[2]){0}"
    calls = [
        f"docp_get_x(w, 0, {out})",
        "docp_set_x0(w, NULL)",
        f"docp_set_x0(w, {array([0.5, np.nan])})",
        f"docp_step(w, {array([0.5, INF])}, {out})",
        f"docp_set_x_final(w, {array([0.5, 0])})",
        f"docp_set_x_final(w, {array([4, np.nan])})",
        f"docp_set_x_bounds(w, 9, {low}, {high})",
        f"docp_set_u_bounds(w, 8, {low}, {high})",
        f"docp_set_u_bounds(w, -2, {low}, {high})",
        f"docp_set_u_bounds(w, 0, {high}, {low})",
        f"docp_set_u_bounds(w, 0, {array(INF)}, {array(INF)})",
        f"docp_set_x_bounds(w, 3, {array([0.9, np.nan])}, {high})",
        f"docp_set_x_bounds(w, 3, {high}, {high})",
        f"docp_set_x_bounds(w, DOCP_ALL_STAGES, {array([0.5, -1])}, {high})",
        "docp_set_parameter_mass(w, NAN)",
        "docp_set_parameter_weights(w, NULL)",
        f"docp_set_series_target(w, {high}, 0)",
        f"docp_set_series_target(w, {high}, -1)",
        f"docp_set_series_target(w, {array([1, INF])}, 2)",
        f"docp_set_applied(w, {array(np.nan)})",
        "docp_set_max_iterations(w, -1)",
        "docp_solve_warm(w, -1)",
        "docp_prepare(w)",
    ]
    after = ["END", "show_result(w, docp_solve_warm(w, 99))", "docp_set_max_iterations(w, 2)", SOLVE]
    codes, line, limited = compiler.lines(export_c(solver, tmp_path), [f"SHOW({call})" for call in calls] + after)
    assert codes.tolist() == [BAD_INPUT] * len(calls)
    assert_same(line, solver.solve())
    assert_same(limited, Solver(solver.problem, max_iterations=2).solve())


@pytest.mark.parametrize("real_time", [False, True])
def test_a_step_is_the_controllers(compiler, tmp_path, real_time):
    """With a record to follow, a rate and a delay to remember, failures, a saturated actuator, and a reset."""
    problem = with_delay(with_rate(cart(), lower=-1, upper=1, weight=0.1), 1)
    controller = Controller(problem, real_time=real_time, series={"target": np.linspace(0, 0.5, 15)})
    export, rng = export_c(controller, tmp_path), np.random.default_rng(0)
    x, steps, statements = np.array([0.5, 0.0]), [], []
    for k in range(24):
        mass, applied = 0.0 if k in (0, 5, 9, 10, 11) else 1.0, [0.1] if k in (3, 14) else None
        if k == 18:
            controller.reset()
            statements.append("docp_reset(w)")
        if real_time and k % 4 > 1:
            controller.prepare()
            statements.append("docp_set_parameter_mass(w, 1), docp_prepare(w)")
        if applied:
            statements.append(f"docp_set_applied(w, {array(applied)})")
        data = {} if real_time and k % 4 > 1 and mass else {"parameters": {"mass": mass}}
        statements += [f"docp_set_parameter_mass(w, {mass})"] * bool(data) + [f"show_step(w, {array(x)})"]
        steps.append(step := controller.step(x, applied=applied, **data))
        x = (x if step.fallback else step.result.x[1]) + 0.01 * rng.normal(size=2)
    assert sum(step.fallback for step in steps) == 5
    assert any(np.isnan(step.result.cost) and not step.fallback for step in steps) == real_time
    for line, (u, result, fallback) in zip(compiler.lines(export, statements), steps, strict=True):
        assert line == pytest.approx([NUMBERS[result.status], int(fallback), result.iterations, *u], abs=1e-6)


def test_names_cannot_break_the_code(compiler, tmp_path):
    evil = '*/ #error "in"\n??/ \\ @p@ `x` \ud800'
    problem = cart(
        name=evil,
        state_names=["θ [rad]", "theta_rad"],
        control_names=[evil],
        parameters={"mass": 1.0, "weights": [10.0, 1.0], evil: 2.0, "": 0.0, "int": [[1, 2], [3, 4]], "水": 1.0},
    )
    export = export_c(Solver(problem), tmp_path)
    statements = ["SHOW(DOCP_X_theta_rad_2), SHOW(DOCP_X_theta_rad), SHOW(docp_set_parameter_unnamed_2(w, 1)), END"]
    assert compiler.lines(export, statements)[0].tolist() == [0, 1, 0]
    assert not any('#error "in' in path.read_text(encoding="utf-8") for path in tmp_path.iterdir())


def test_any_names_give_different_identifiers():
    rng, letters = np.random.default_rng(0), list("ab_2 *é\n")
    for _ in range(200):
        names = list({"".join(rng.choice(letters, rng.integers(4))) for _ in range(12)})
        spelled = identifiers(names)
        assert len(set(spelled)) == len(names)
        assert all(re.fullmatch(r"[A-Za-z0-9]+(_[A-Za-z0-9]+)*", own) for own in spelled)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"diff": "fd"}, "diff 'fd' runs in Python. A black box"),
        ({"matrix": "superlu"}, "matrix 'superlu' runs in Python"),
        ({"nlp": "powell", "qp": "active_set"}, "qp 'active_set' runs in Python"),
        ({"nlp": "ddp"}, "nlp 'ddp' runs in Python"),
    ],
)
def test_a_python_plugin_is_refused_by_name(tmp_path, choices, words):
    with pytest.raises(ConfigurationError, match=words):
        export_c(Solver(cart(x_bounds=None), **choices), tmp_path / "new" / "folder")
    assert not any(tmp_path.iterdir())


class Chatty(Shared):
    @in_python
    def ask(self) -> bool:
        return True

    def answer(self) -> bool:
        return self.ask()


def test_compiled_code_that_calls_python_is_refused():
    with pytest.raises(ConfigurationError, match=r"Chatty\.ask runs in Python"):
        EmbeddedSolver(Solver(cart())).print_c({"answer": Chatty().answer}, "docp")


def test_slips_are_explained(tmp_path):
    with pytest.raises(ConfigurationError, match=r"Give it Solver\(problem\)"):
        export_c(cart(), tmp_path)
    with pytest.raises(ConfigurationError, match="lower-case ASCII"):
        export_c(Solver(cart()), tmp_path, name="../a")
    (tmp_path / "file").touch()
    with pytest.raises(FileError, match="cannot be written"):
        export_c(Solver(cart()), tmp_path / "file" / "below")
    with pytest.warns(InputWarning, match="time_limit"):
        export_c(Solver(cart(), time_limit=0), tmp_path)


def test_an_export_is_reproducible_and_loses_nothing(tmp_path):
    def contents():
        return {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}

    solver = Solver(cart())
    export_c(solver, tmp_path)
    first, result = contents(), solver.solve(x0=[2.0, 0.0], parameters={"mass": 3.0})
    export_c(solver, tmp_path)
    assert contents() == first
    with solver.last_solve() as last:
        assert last.result is result and last.program.lower[0] == 2.0

    (tmp_path / "example.c").write_text(mine := first["example.c"] + "/* mine */\n")
    with pytest.warns(InputWarning, match="example.c has your changes"):
        export_c(Solver(cart(x0=[0.5, 0.0])), tmp_path)
    assert contents()["example.c"] == mine and contents()["docp_solver.c"] != first["docp_solver.c"]
    (tmp_path / "README.md").write_text("Mine.")
    before = contents()
    with pytest.raises(FileError, match="not from an export"), pytest.warns(InputWarning):
        export_c(solver, tmp_path)
    assert contents() == before


def test_a_full_disk_leaves_no_folder(tmp_path, monkeypatch):
    def write(path, content):
        if path.suffix == ".md":
            raise OSError(28, os.strerror(28))
        return written(path, content)

    solver, written = Solver(cart()), Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", write)
    with pytest.raises(FileError, match="No space"):
        export_c(solver, tmp_path / "new" / "folder")
    assert not any(tmp_path.iterdir())


def test_the_command_and_cmake_for_32_bit_arm(docp, root, tmp_path):
    """The manual's control loop is built too. The library has no variable, and allocates nothing."""
    require("cmake", "make", "nm", ARM, "qemu-arm")
    assert docp("export", "cart_pole", "--set", "problem.form=mpc", "--out", tmp_path, "--name", "pole")[0] == 0
    (loop,) = re.findall(r"```c\n(.*?)```", (root / "docs" / "export.md").read_text(encoding="utf-8"), re.DOTALL)
    with (tmp_path / "example.c").open("a") as example:
        example.write(loop)
    options = {
        "BUILD_TYPE": "None",
        "SYSTEM_NAME": "Linux",
        "C_COMPILER": ARM,
        "C_FLAGS": " ".join([*STRICT, "-static"]),
    }
    run(
        "cmake", "-S", tmp_path, "-B", tmp_path / "build", *(f"-DCMAKE_{key}={value}" for key, value in options.items())
    )
    run("cmake", "--build", tmp_path / "build")
    printed = json.loads(run("qemu-arm", tmp_path / "build" / "example"))
    result = Solver(make_problem("cart_pole", form="mpc")).solve()
    assert printed["status"] == "converged"
    assert [printed["cost"], *printed["first_control"]] == pytest.approx([result.cost, *result.u[0]], rel=1e-8)
    symbols = re.findall(r" (\w) (\S+)\n", run("nm", tmp_path / "build" / "libpole_solver.a"))
    assert {kind for kind, _ in symbols} == set("TtrU")
    assert all(name.startswith("pole_") for kind, name in symbols if kind == "T")
    assert not [name for kind, name in symbols if kind == "U" and re.search("alloc|free|print|time|clock|abort", name)]


def test_the_command_refuses(docp, tmp_path):
    status, _, error = docp("export", "dtoc5", "--set", "solver.diff=fd", "--out", tmp_path / "no")
    assert (status, "diff 'fd'" in error, (tmp_path / "no").exists()) == (2, True, False)
