"""Set a solver up with casadi.nlpsol, and run it."""

import contextlib
import math
import re
import threading
from typing import Any

import casadi
import numpy as np

from docpcore import ConfigurationError, Status
from docpcore.plugin import Array, Program, Run, off_the_clock

from ...shared.tracing.casadi_turns import casadi_turn, freed_in_turn_with
from .casadi_library import require_solver, require_uno_options
from .casadi_problem import require_room_for_equalities, stage_structure, transcribe
from .casadi_solvers import PROFILES, Options, Request, dotted, nested, profile_of
from .casadi_watch import Watch
from .ipopt_terms import NO_LIMIT, refuse_settings
from .muting import c_output_dropped, muted
from .rows import Rows
from .session import Outcome, Session

_COMMON = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}
_COMMON |= {"calc_lam_p": False}
_RESERVED = {"iteration_callback", "iteration_callback_step", "cache", "no_nlp_grad", "error_on_fail"}
_RESERVED |= {"structure_detection", "N", "nx", "nu", "ng"}
_ONE_AT_A_TIME = threading.RLock()  # never asked for within a `casadi_turn`
_ASKS_FOR_OUTPUT = re.compile("print|verbose|logger|outlev", re.IGNORECASE)


class CasadiMethod:
    """Data, limits and the cost's weight are arguments of the solver, so new values build nothing.

    CasADi fixes the options when it makes a solver. So a warm start or another tolerance has a solver of its
    own, made when first needed, which shares the derivative functions of the first.
    """

    def __init__(self, program: Program, name: str, options: Options, default_limit: int) -> None:
        self._program, self._name, self._options, self._default_limit = program, name, options, default_limit
        self._profile, self._label = profile_of(name), f"nlp 'nlpsol' with solver {name!r}"
        self._quiet = not any(value and _ASKS_FOR_OUTPUT.search(key) for key, value in dotted(options).items())
        require_solver(name)
        refuse_settings(self._label, dotted(options), self._profile.settings)
        for key in _RESERVED & options.keys():
            raise ConfigurationError(f"{self._label} sets the option {key!r} itself. Leave it out.")
        if name == "uno" and isinstance(options.get("uno"), dict):
            require_uno_options(options["uno"])
        self._turn = contextlib.nullcontext() if self._profile.thread_safe else _ONE_AT_A_TIME
        first = self._request(program.evaluator.tolerance, False, default_limit)
        self._rows, self._kept = Rows(program.model), freed_in_turn_with(self)
        self._solvers: dict[str, Any] = {}
        with self._turn:
            self._try_options(first)
            self._set_up(first)

    @casadi_turn()
    def _set_up(self, first: Request) -> None:
        model = self._program.model
        weight, parameters = casadi.SX.sym("weight"), casadi.SX.sym("p", model.parameters.size)
        series = casadi.SX.sym("series", *model.series.T.shape)
        self._nlp = nlp = transcribe(model, self._rows, parameters, series)
        nlp |= {"f": weight * nlp["f"], "p": casadi.vertcat(weight, parameters, casadi.vec(series))}
        self._watch = Watch(self._profile, nlp)
        self._fixed = self._watch.options | (stage_structure(model, self._rows) if self._name == "fatrop" else {})
        self._kept += [*nlp.values(), *self._fixed.get("cache", {}).values()]
        solver = self._solver(first)
        self._fixed["cache"] = {key: solver.get_function(key) for key in solver.get_function()}
        self._kept += self._fixed["cache"].values()

    def solve(self, run: Run) -> Status:
        self._refuse_ignored_settings(run)
        if self._name == "fatrop":
            require_room_for_equalities(self._program.model)
        session = Session(self._program, self._rows, run)
        status = session.solve(self._minimize)
        if status in (Status.STALLED, Status.INVALID_NUMBER) and (place := self._undefined_derivative(session)):
            run.advice = "CasADi's derivative with respect to {} at stage {} is not finite.".format(*place)
            return Status.INVALID_NUMBER
        return status

    def _undefined_derivative(self, session: Session) -> tuple[str, int] | None:
        """CasADi's chain rule gives NaN at some points where the core's does not, such as ‖u‖ at 0."""
        if (gradient := self._fixed["cache"].get("nlp_grad")) is None:
            return None
        values = gradient(x=session.run.point.y, p=self._data(session.weight), lam_f=1.0, lam_g=1.0)
        undefined = np.flatnonzero(~np.isfinite(values["grad_gamma_x"].full()))
        return self._program.model.describe_row(int(undefined[0])) if undefined.size else None

    def _data(self, weight: float) -> Array:
        model = self._program.model
        return np.concatenate([[weight], model.parameters, model.series.ravel()])

    def _refuse_ignored_settings(self, run: Run) -> None:
        if self._profile.watched:
            return
        ignored = {
            "callback": run.has_callback,
            "time_limit": math.isfinite(run.deadline),
            "max_iterations": self._profile.options is None and run.max_iterations != self._default_limit,
        }
        for setting in filter(ignored.get, ignored):
            watched = ", ".join(name for name, profile in PROFILES.items() if profile.watched)
            raise ConfigurationError(
                f"{self._label} cannot be relied on to obey the setting {setting}. Leave it out, "
                f"give the solver's own limits in `options`, or choose one of: {watched}."
            )

    def _request(self, tolerance: float, warm: bool, max_iterations: int) -> Request:
        return Request(self._profile.margin * tolerance, warm, min(max_iterations, NO_LIMIT))

    def _all_options(self, request: Request) -> Options:
        ours = self._profile.options(request) if self._profile.options else {}
        if "qpsol" in self._options:  # ours are for another QP solver
            ours["qpsol_options"] = {"error_on_fail": False}
        return nested(_COMMON, ours, self._options)

    def _solver(self, request: Request) -> Any:
        options = self._all_options(request)
        if (key := repr(options)) not in self._solvers:
            with off_the_clock(), self._turn, casadi_turn(), muted():
                self._solvers[key] = casadi.nlpsol("solver", self._name, self._nlp, options | self._fixed)
            self._kept.append(self._solvers[key])
        return self._solvers[key]

    @casadi_turn()
    def _try_options(self, request: Request) -> None:
        """Some solvers read their options only when they run, so run on a problem of one stage."""
        y = casadi.SX.sym("y", 3)
        nlp = {"x": y, "f": casadi.sumsqr(y - 1), "g": y[2] - y[1] - y[0]}
        no_banner = c_output_dropped if self._profile.prints_banner else contextlib.nullcontext
        try:
            with muted(), no_banner():
                trial = casadi.nlpsol("trial", self._name, nlp, self._all_options(request))
                trial(lbg=0, ubg=0)
            fault = "Invalid_Option" if _stats(trial).get("return_status") == "Invalid_Option" else None
        except (RuntimeError, NotImplementedError) as error:
            fault = _reason(error)
        if fault:
            raise ConfigurationError(
                f"{self._label} cannot run with the options {self._options}: {fault} "
                f"Options are those of casadi.nlpsol: see casadi.doc_nlpsol({self._name!r})."
            )

    def _minimize(self, session: Session) -> Outcome:
        run, model, weight = session.run, self._program.model, session.weight
        n, share = model.layout.n_variables, self._profile.relaxation
        request = self._request(session.tightening * run.tolerance, session.warm, run.max_iterations)
        solver = self._solver(request)
        arguments = {"x0": run.point.y, "p": self._data(weight)}
        arguments["lbx"], arguments["ubx"] = _narrowed(model.lower[:n], model.upper[:n], share)
        arguments["lbg"], arguments["ubg"] = _narrowed(*self._rows.limits(), share)
        if session.warm:
            arguments["lam_x0"] = weight * run.duals.bounds
            arguments["lam_g0"] = weight * self._rows.multipliers(run.duals)
        try:
            with self._turn, self._watch.reporting_to(session), muted(self._quiet):
                solution = solver(**arguments)
        except (RuntimeError, SystemError) as error:
            return Outcome(Status.STALLED, f"{self._name} failed: {_reason(error)}")
        stats = _stats(solver)
        code = stats.get("return_status", stats.get("unified_return_status", "no status"))
        status = self._profile.statuses.get(code, Status.CONVERGED if stats.get("success") else Status.STALLED)
        y, multipliers = (solution[key].full().ravel() for key in ("x", "lam_g"))
        return Outcome(status, f"{self._name} ended with {code!r}.", y, multipliers)


def _narrowed(lower: Array, upper: Array, share: float) -> tuple[Array, Array]:
    """Limits that FATROP's relaxation, min(1e-4, share · max(1, |limit|)), widens to the true ones."""
    inward = [share * np.clip(np.abs(limit), 1.0, 1e4) for limit in (lower, upper)]
    room = upper - lower > 2 * (inward[0] + inward[1])
    return lower + room * inward[0], upper - room * inward[1]


def _stats(solver: Any) -> dict[str, Any]:
    try:
        return solver.stats()
    except RuntimeError:  # the solver ended before it set them
        return {}


def _reason(error: Exception) -> str:
    """CasADi's message without its call stack and source places."""
    innermost = re.split(r"\S+\.[ch]pp:\d+:", str(error))[-1]
    return " ".join(innermost.split())[:300].rstrip(".") + "."
