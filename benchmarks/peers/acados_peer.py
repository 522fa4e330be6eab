"""acados through its own Python interface, with the code that it generates kept between runs."""

import contextlib
import ctypes
import importlib.util
import io
import math
import os
import shutil
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from acados_problem import AcadosProblem
from peer_solvers import PeerResult
from stage_form import C_FLAGS

from docpcore.plugin import Array

_COMMON = {"qp_solver": "PARTIAL_CONDENSING_HPIPM", "hpipm_mode": "SPEED", "tol": 1e-8, "nlp_solver_max_iter": 300}
_COMMON |= {"qp_solver_iter_max": 100}

# With a cost that is not a sum of squares, GAUSS_NEWTON takes the cost's own Hessian.
_GAUSS_NEWTON = {"hessian_approx": "GAUSS_NEWTON"}
_EXACT = {"hessian_approx": "EXACT"}
_NEWTON = _EXACT | {"qp_solver_ric_alg": 0, "qp_solver_cond_ric_alg": 0}  # the Riccati step for indefinite stages
_MIRROR = _EXACT | {"regularize_method": "MIRROR", "reg_epsilon": 1e-7}
_BALANCE = {"hpipm_mode": "BALANCE"}
_FUNNEL = _BALANCE | {"globalization": "FUNNEL_L1PEN_LINESEARCH"}
_FEASIBLE_QP = _BALANCE | {"nlp_solver_type": "SQP_WITH_FEASIBLE_QP"}
_WARM_LATER_QPS = {"qp_solver_warm_start": 2}
_WARM_QP = _WARM_LATER_QPS | {"nlp_solver_warm_start_first_qp": True}
_REAL_TIME = _GAUSS_NEWTON | {"nlp_solver_type": "SQP_RTI"}

LINEAR_QUADRATIC_METHODS = {"Gauss-Newton": _GAUSS_NEWTON, "Gauss-Newton, BALANCE": _GAUSS_NEWTON | _BALANCE}
METHODS = {
    "Gauss-Newton": _GAUSS_NEWTON,
    "Gauss-Newton, warm QP": _GAUSS_NEWTON | _WARM_LATER_QPS,
    "Gauss-Newton, feasible QP, Anderson": _GAUSS_NEWTON | _FEASIBLE_QP | {"with_anderson_acceleration": True},
    "exact": _NEWTON,
    "exact, CONVEXIFY": _EXACT | {"regularize_method": "CONVEXIFY"},
    "exact, CONVEXIFY, warm QP": _EXACT | _WARM_LATER_QPS | {"regularize_method": "CONVEXIFY"},
    "exact, MIRROR": _MIRROR,
    "exact, PROJECT, funnel": _EXACT | _FUNNEL | {"regularize_method": "PROJECT"},
    "exact, MIRROR, feasible QP, funnel": _MIRROR | _FEASIBLE_QP | _FUNNEL,
    "exact, MIRROR, feasible QP, funnel, damped": _MIRROR | _FEASIBLE_QP | _FUNNEL | {"levenberg_marquardt": 0.1},
}
WARM_METHODS = {"Gauss-Newton": _GAUSS_NEWTON, "Gauss-Newton, warm QP": _GAUSS_NEWTON | _WARM_QP, "exact": _NEWTON}
REAL_TIME_METHODS = {
    "QP to 1e-6": _REAL_TIME | {"qp_tol": 1e-6},
    "QP to 1e-3": _REAL_TIME | {"qp_tol": 1e-3},
    "warm QP to 1e-3": _REAL_TIME | _WARM_QP | {"qp_tol": 1e-3},
}


def condensed_horizons(horizon: int) -> list[int]:
    """No condensing first, then blocks of about 2, 4 and 8 stages."""
    return list(dict.fromkeys(math.ceil(horizon / size) for size in (1, 2, 4, 8)))


def absence() -> str | None:
    """Why acados cannot run here, if it cannot."""
    if not importlib.util.find_spec("acados_template"):
        return "the package acados_template is not installed"
    if "ACADOS_SOURCE_DIR" not in os.environ:
        return "ACADOS_SOURCE_DIR is not set"
    try:
        ctypes.CDLL(str(Path(os.environ["ACADOS_SOURCE_DIR"], "lib", "libacados.so")))
    except OSError as error:
        return f"{error}; put its folder lib on LD_LIBRARY_PATH"
    from acados_template.utils import get_tera_exec_path

    return None if os.access(get_tera_exec_path(), os.X_OK) else "its template renderer is missing; see TERA_PATH"


def has_cython() -> bool:
    return shutil.which("cython") is not None


class Acados:
    """`options` are those of AcadosOcpOptions. `blocks` is the horizon after partial condensing."""

    def __init__(self, problem: AcadosProblem, options: dict[str, Any], blocks: int, *, cython: bool = False) -> None:
        from acados_template import AcadosOcpSolver

        self._model = problem.form.model
        # The Cython wrapper cannot change the condensing of a solver that is built.
        options = _COMMON | options | ({"qp_solver_cond_N": blocks} if cython else {})
        folder = problem.form.folder("acados", options, cython, _version())
        new = not (folder / "built").exists()
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            ocp = problem.ocp()
            for name, value in options.items():
                setattr(ocp.solver_options, name, value)
            ocp.code_gen_options.code_export_directory = str(folder)
            ocp.code_gen_options.ext_fun_compile_flags = C_FLAGS
            make = AcadosOcpSolver.create_cython_solver if cython else AcadosOcpSolver
            self.solver = make(ocp, generate=new, build=new, verbose=False, check_reuse_possible=False)
        (folder / "built").touch()
        if not cython:
            self.solver.update_qp_solver_cond_N(blocks)
        problem.set_stage_data(self.solver)

    def start_at(self, x: Array, u: Array) -> None:
        """With no multipliers, and no memory of an earlier solve."""
        self.solver.reset()
        for name, table in (("x", x), ("u", u)):
            for k, row in enumerate(table):
                self.solver.set(k, name, row.copy())

    def solve(self) -> PeerResult:
        """From the problem's own guess. Only the call of the solver is timed."""
        layout, solver = self._model.layout, self.solver
        self.start_at(layout.states(self._model.guess), layout.controls(self._model.guess))
        started = perf_counter()
        status = solver.solve()
        time = perf_counter() - started
        x, u = solver.get_flat("x").reshape(-1, layout.nx), solver.get_flat("u").reshape(-1, layout.nu)
        return PeerResult(x, u, np.nan, status == 0, solver.get_stats("sqp_iter"), time, solver.get_stats("time_lin"))

    def shift(self) -> None:
        """Each stage takes the values of the next. The first and the final stage have other limits than the rest."""
        horizon = self._model.layout.horizon
        for name, first, last in (
            ("x", 0, horizon),
            ("u", 0, horizon - 1),
            ("pi", 0, horizon - 1),
            ("lam", 1, horizon - 1),
        ):
            for k in range(first, last):
                self.solver.set(k, name, self.solver.get(k + 1, name))


def _version() -> str:
    mark = Path(os.environ["ACADOS_SOURCE_DIR"], "lib", "git_commit_hash")
    return mark.read_text() if mark.exists() else ""
