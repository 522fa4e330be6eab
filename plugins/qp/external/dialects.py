"""What differs between the solvers behind qpsolvers: their settings, and how they report.

qpsolvers passes over a setting that PIQP or HiGHS does not know, so each is first tried on the solver itself.
"""

import warnings
from abc import ABC, abstractmethod
from typing import Any

from docpcore import PluginError


class Dialect(ABC):
    # qpsolvers gives the other solvers two rows for every variable, even with infinite limits.
    takes_bounds = False
    takes_triangle = False  # P's lower one, in place of all of P

    @abstractmethod
    def convert(self, name: str, value: Any) -> tuple[Any, Any]:
        """A setting as the solver takes it; if it does not, AttributeError, TypeError or ValueError."""

    @abstractmethod
    def keywords(self, options: dict[Any, Any], tolerance: float, seconds: float) -> dict[str, Any]:
        """Our settings, overridden by the user's."""

    def report(self, solution: Any) -> tuple[int, bool]:
        """The iterations, 1 if they are not told, and whether the solver found a ray."""
        return 1, False

    def magnification(self, tolerance: float) -> float:
        """A factor on q and on all limits, and so on the solution."""
        return 1.0

    def prepare(self) -> None:  # noqa: B027
        """Called before each solve."""


class Piqp(Dialect):
    takes_bounds = True

    def convert(self, name: str, value: Any) -> tuple[Any, Any]:
        import piqp

        if name == "kkt_solver" and isinstance(value, str):
            value = getattr(piqp.KKTSolver, value)
        setattr(piqp.SparseSolver().settings, name, value)
        return name, value

    def keywords(self, options: dict[Any, Any], tolerance: float, seconds: float) -> dict[str, Any]:
        """PIQP has no time limit."""
        relative = max(1e-3 * tolerance, 1e-14)
        ours = {"eps_abs": tolerance, "eps_duality_gap_abs": tolerance}
        return ours | {"eps_rel": relative, "eps_duality_gap_rel": relative} | options

    def report(self, solution: Any) -> tuple[int, bool]:
        info = solution.extras["info"]
        return info.iter, info.status.name == "PIQP_DUAL_INFEASIBLE"


class Clarabel(Dialect):
    def convert(self, name: str, value: Any) -> tuple[Any, Any]:
        import clarabel

        setattr(clarabel.DefaultSettings(), name, value)
        return name, value

    def keywords(self, options: dict[Any, Any], tolerance: float, seconds: float) -> dict[str, Any]:
        ours = {"tol_feas": tolerance, "tol_gap_abs": tolerance, "tol_gap_rel": 1e-3 * tolerance}
        return ours | options | {"time_limit": min(seconds, options.get("time_limit", seconds))}

    def report(self, solution: Any) -> tuple[int, bool]:
        return 1, str(solution.extras["status"]) == "DualInfeasible"

    def prepare(self) -> None:
        # qpsolvers warns of every status but "solved". `catch_warnings` is not safe in threads.
        warnings.filterwarnings("ignore", r"Clarabel\.rs terminated", UserWarning, r"qpsolvers\.")


class Highs(Dialect):
    takes_bounds = True
    takes_triangle = True  # qpsolvers 4.10 hands P on as it is, and HiGHS 1.16 misreads a full one

    def convert(self, name: str, value: Any) -> tuple[Any, Any]:
        import highspy

        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        if name != "verbose" and solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(name)
        return name, value

    def keywords(self, options: dict[Any, Any], tolerance: float, seconds: float) -> dict[str, Any]:
        ours = {"small_matrix_value": 1e-12, "qp_iteration_limit": 100_000}
        return ours | options | {"time_limit": float(min(seconds, options.get("time_limit", seconds)))}

    def magnification(self, tolerance: float) -> float:
        """Its QP method passes over small right-hand sides, whatever its tolerances are."""
        return min(max(1e-4 / tolerance, 1.0), 1e6)


class Mosek(Dialect):
    """Settings are named as in MOSEK's Python API: "dparam.intpnt_qo_tol_pfeas"."""

    def __init__(self) -> None:
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise PluginError(
                f"qp 'qpsolvers': MOSEK has no licence ({error}). Install one, or choose solver = 'piqp'."
            ) from None

    def convert(self, name: str, value: Any) -> tuple[Any, Any]:
        import mosek

        group, parameter = name.split(".")
        return getattr(getattr(mosek, group), parameter), value

    def keywords(self, options: dict[Any, Any], tolerance: float, seconds: float) -> dict[str, Any]:
        from mosek import dparam

        limits = dparam.intpnt_qo_tol_pfeas, dparam.intpnt_qo_tol_dfeas, dparam.intpnt_qo_tol_rel_gap
        time = {dparam.optimizer_max_time: min(seconds, options.get(dparam.optimizer_max_time, 1e10))}
        return {"mosek": dict.fromkeys(limits, tolerance) | options | time}

    def report(self, solution: Any) -> tuple[int, bool]:
        return 1, solution.extras.get("status") == "dual infeasible"


DIALECTS: dict[str, type[Dialect]] = {"piqp": Piqp, "clarabel": Clarabel, "highs": Highs, "mosek": Mosek}
