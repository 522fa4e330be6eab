"""Ipopt's options and return codes, which are the same through cyipopt and through CasADi."""

from collections.abc import Iterable, Mapping
from typing import Any

from docpcore import ConfigurationError, Status

NO_LIMIT = 2**31 - 1  # the core counts the iterations

# The names and values of IpReturnCodes_inc.h.
RETURN_CODES = {
    0: ("Solve_Succeeded", Status.CONVERGED),
    1: ("Solved_To_Acceptable_Level", Status.CONVERGED),
    2: ("Infeasible_Problem_Detected", Status.INFEASIBLE),
    3: ("Search_Direction_Becomes_Too_Small", Status.STALLED),
    4: ("Diverging_Iterates", Status.UNBOUNDED),
    5: ("User_Requested_Stop", Status.INTERRUPTED),
    6: ("Feasible_Point_Found", Status.CONVERGED),
    -1: ("Maximum_Iterations_Exceeded", Status.ITERATION_LIMIT),
    -2: ("Restoration_Failed", Status.STALLED),
    -3: ("Error_In_Step_Computation", Status.STALLED),
    -4: ("Maximum_CpuTime_Exceeded", Status.TIME_LIMIT),
    -5: ("Maximum_WallTime_Exceeded", Status.TIME_LIMIT),
    -10: ("Not_Enough_Degrees_Of_Freedom", Status.STALLED),
    -11: ("Invalid_Problem_Definition", Status.STALLED),
    -12: ("Invalid_Option", Status.STALLED),
    -13: ("Invalid_Number_Detected", Status.INVALID_NUMBER),
    -100: ("Unrecoverable_Exception", Status.STALLED),
    -101: ("NonIpopt_Exception_Thrown", Status.STALLED),
    -102: ("Insufficient_Memory", Status.STALLED),
    -199: ("Internal_Error", Status.STALLED),
}

SETTINGS = {
    "tol": "tolerance",
    "max_iter": "max_iterations",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
}

QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}  # "": read no ipopt.opt

_WARM_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def ipopt_options(tolerance: float, *, warm: bool) -> dict[str, Any]:
    """Options under which Ipopt keeps to the bounds, and does not stop before it reaches `tolerance`."""
    options: dict[str, Any] = {**QUIET, "max_iter": NO_LIMIT, "bound_relax_factor": 0.0}
    for name in ("tol", "constr_viol_tol", "compl_inf_tol"):
        options |= {name: tolerance, f"acceptable_{name}": 100 * tolerance}
    options["mu_min"] = min(1e-11, 0.1 * tolerance)
    if warm:
        options |= {"warm_start_init_point": "yes", "mu_init": 1e-6}
        options |= {f"warm_start_{name}": 1e-6 for name in _WARM_PUSHES}
    return options


def refuse_settings(owner: str, given: Iterable[str], settings: Mapping[str, str]) -> None:
    """Refuse a library's own form of a setting that the core enforces."""
    for name in given:
        if name in settings:
            raise ConfigurationError(
                f"{owner}: leave out the option {name!r}, and give the solver's setting {settings[name]}."
            )


def exact_hessian_objection(description: Mapping[str, Any], remedy: str) -> str | None:
    """A library forms its own Hessian approximations, so any choice but plain `exact` would be ignored."""
    hessian = description.get("hessian")
    if hessian is None:
        return None
    if hessian["name"] != "exact":
        return f"it would ignore hessian {hessian['name']!r}. For the library's own approximation, {remedy}"
    if hessian.get("inertia", {}).get("name", "lqdocp") != "lqdocp":
        return "it would ignore the option `inertia` of hessian 'exact'"
    return None
