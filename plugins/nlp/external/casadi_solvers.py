"""What differs between CasADi's solvers: their options, their statuses, and how to see their iterates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from docpcore import Status

from .ipopt_terms import NO_LIMIT, RETURN_CODES, SETTINGS, ipopt_options

Options = dict[str, Any]


class Request(NamedTuple):
    tolerance: float
    warm: bool
    max_iterations: int


class Tap(NamedTuple):
    """A derivative function that a solver calls once at each iterate, as `Function.factory` names it."""

    name: str
    inputs: list[str]
    outputs: list[str]


@dataclass(frozen=True)
class SolverProfile:
    """A solver is `watched` if its iterates reach the core, by CasADi's iteration_callback or by a `tap`.

    A `brake` is a function whose zero values make the solver give up, for one that survives an exception.
    Its tolerance is `margin` times ours. `settings` are its own names for the core's settings, and
    `hessian_option` is the option that keeps it on the exact Hessian as long as it says "exact".
    """

    options: Callable[[Request], Options] | None = None
    statuses: Mapping[Any, Status] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)
    margin: float = 1e-1
    watched: bool = False
    tap: Tap | None = None
    brake: Tap | None = None
    shows_start: bool = True
    multiplier_sign: float = 1.0  # in the iteration callback
    hessian_option: str | None = None
    relaxation: float = 0.0  # the share by which it widens each limit, with no option to keep it from that
    thread_safe: bool = True
    prints_banner: bool = False  # from C, before its first evaluation

    def is_exact(self, options: Options) -> bool:
        return bool(self.hessian_option) and dotted(options).get(self.hessian_option or "", "exact") == "exact"


def _fatrop(request: Request) -> Options:
    tolerance = request.tolerance
    options = {
        "print_level": 0,
        "max_iter": request.max_iterations,
        "tolerance": tolerance,
        "tol_acceptable": tolerance,
    }
    options |= {"constr_viol_tol": tolerance, "compl_inf_tol": tolerance, "mu_init": 0.1}
    if request.warm:
        options |= {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
    return {"fatrop": options}


def _uno(request: Request) -> Options:
    tolerances = dict.fromkeys(("primal_tolerance", "dual_tolerance"), request.tolerance)
    return {"uno": {"logger": "SILENT", "max_iterations": NO_LIMIT, **tolerances}}


def _blocksqp(request: Request) -> Options:
    quiet = dict.fromkeys(("print_header", "print_iteration", "print_maxit_reached"), False)
    tolerances = dict.fromkeys(("opttol", "nlinfeastol"), request.tolerance)
    # Its sparse QP method, SR1 updates and restoration phase need HSL's MA27, which CasADi's wheel lacks.
    dense = {"schur": False, "hess_update": 2, "hess_scaling": 4, "restore_feas": False}
    return {**dense, "max_iter": NO_LIMIT, **tolerances, **quiet}


def _sqpmethod(request: Request) -> Options:
    quiet = dict.fromkeys(("print_header", "print_iteration", "print_status"), False)
    qp = {"printLevel": "none", "sparse": True, "error_on_fail": False}
    tolerances = dict.fromkeys(("tol_pr", "tol_du"), request.tolerance)
    limits = {"max_iter": NO_LIMIT, "max_iter_ls": 30, "min_step_size": 1e-16}
    return {"qpsol": "qpoases", "qpsol_options": qp, **limits, **tolerances, **quiet}


def _knitro(request: Request) -> Options:
    tolerances = dict.fromkeys(("feastol", "feastol_abs", "opttol", "opttol_abs"), request.tolerance)
    return {"knitro": {"outlev": 0, "maxit": request.max_iterations, **tolerances}}


def _snopt(request: Request) -> Options:
    options: Options = {"Major iterations limit": request.max_iterations, "Summary file": 0, "Print file": 0}
    options |= {f"Major {name} tolerance": request.tolerance for name in ("feasibility", "optimality")}
    return {"snopt": options}


PROFILES = {
    "ipopt": SolverProfile(
        lambda request: {"ipopt": ipopt_options(request.tolerance, warm=request.warm)},
        statuses=dict(RETURN_CODES.values()),
        settings={f"ipopt.{name}": setting for name, setting in SETTINGS.items()},
        margin=1e-3,
        watched=True,
        hessian_option="ipopt.hessian_approximation",
    ),
    "fatrop": SolverProfile(
        _fatrop,
        settings={"fatrop.max_iter": "max_iterations", "fatrop.tolerance": "tolerance", "fatrop.tol": "tolerance"},
        watched=True,
        tap=Tap("nlp_hess_l", ["x", "p", "lam:f", "lam:g"], ["grad:gamma:x", "hess:gamma:x:x"]),
        brake=Tap("nlp_jac_g", ["x", "p"], ["g", "jac:g:x"]),  # CasADi insists on ∂g/∂x⁺ = I
        relaxation=1e-8,
        hessian_option="fatrop.hessian_approximation",
    ),
    "uno": SolverProfile(
        _uno,
        statuses={
            "Converged with infeasible stationary point": Status.INFEASIBLE,
            "Terminated with unbounded problem": Status.UNBOUNDED,
        },
        settings={f"uno.{name}": name for name in ("max_iterations", "time_limit")},
        watched=True,
        thread_safe=False,  # its QP solver, BQPD, keeps global state
        shows_start=False,
        multiplier_sign=-1.0,
        hessian_option="uno.hessian_model",
    ),
    "blocksqp": SolverProfile(
        _blocksqp,
        settings={"max_iter": "max_iterations", "opttol": "tolerance"},
        watched=True,
        tap=Tap("nlp_gf_jg", ["x", "p"], ["f", "g", "grad:f:x", "jac:g:x"]),
        prints_banner=True,
    ),
    "sqpmethod": SolverProfile(
        _sqpmethod,
        settings={"max_iter": "max_iterations", "tol_pr": "tolerance", "tol_du": "tolerance"},
        margin=1e-3,
        watched=True,
        hessian_option="hessian_approximation",
    ),
    "knitro": SolverProfile(_knitro, settings={"knitro.maxit": "max_iterations"}),
    "snopt": SolverProfile(_snopt, settings={"snopt.Major iterations limit": "max_iterations"}),
}


def profile_of(solver: str) -> SolverProfile:
    return PROFILES.get(solver, SolverProfile())


def dotted(options: Mapping[str, Any]) -> Options:
    """{"a": {"b": 1}} as {"a.b": 1}."""
    flat: Options = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{inner}": entry for inner, entry in dotted(value).items()}
        else:
            flat[name] = value
    return flat


def nested(*layers: Mapping[str, Any]) -> Options:
    """Tables of options, nested or dotted, as one nested table in which later entries win."""
    tree: Options = {}
    for layer in layers:
        for path, value in dotted(layer).items():
            *branches, name = path.split(".")
            table = tree
            for branch in branches:
                if not isinstance(table.get(branch), dict):
                    table[branch] = {}
                table = table[branch]
            table[name] = value
    return tree
