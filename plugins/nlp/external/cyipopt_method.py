"""Set Ipopt up through cyipopt, and run it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np

from docpcore import ConfigurationError, Status
from docpcore.plugin import Program, Run

from .cyipopt_callbacks import Callbacks, IpoptStructure
from .ipopt_terms import QUIET, RETURN_CODES, SETTINGS, ipopt_options, refuse_settings
from .rows import Rows
from .session import Outcome, Session

_INVALID_OPTION = -12


class CyipoptMethod:
    def __init__(self, program: Program, options: Mapping[str, Any], *, exact: bool) -> None:
        self._program, self._rows = program, Rows(program.model)
        self._options = _checked(options)
        self._structure = IpoptStructure(program, self._rows, exact=exact)
        # Where Ipopt shows its multipliers the core's check ends the solve, so its own test can be tight.
        self._margin = 1e-3 if exact else 1e-1

    def solve(self, run: Run) -> Status:
        # The margin leaves room for a small cost to stay unscaled, so Ipopt takes the path that its own users see.
        return Session(self._program, self._rows, run).solve(self._minimize, self._margin)

    def _minimize(self, session: Session) -> Outcome:
        run, rows, n = session.run, self._rows, self._program.layout.n_variables
        lower, upper, (g_lower, g_upper) = self._program.lower[:n], self._program.upper[:n], rows.limits()
        # Ipopt refuses more equalities than free variables, and ignores the cost if there are as many,
        # even when some are redundant. Spare variables, which enter nothing, keep it from both.
        spare = max(0, int(np.sum(g_lower == g_upper) - np.sum(lower < upper)) + 1)
        zeros, callbacks = np.zeros(spare), Callbacks(self._program, rows, self._structure, session, spare)
        lower, upper = np.append(lower, zeros - np.inf), np.append(upper, zeros + np.inf)

        # Ipopt's C interface fixes the limits when a problem is made.
        problem = cyipopt.Problem(n + spare, rows.size, callbacks, lower, upper, g_lower, g_upper)
        tolerance = self._margin * session.tightening * run.tolerance
        for name, value in (ipopt_options(tolerance, warm=session.warm) | self._options).items():
            problem.add_option(name, value)
        bounds = np.append(session.weight * run.duals.bounds, zeros)
        try:
            y, info = problem.solve(
                np.append(run.point.y, zeros),
                lagrange=session.weight * rows.multipliers(run.duals),
                zl=np.maximum(-bounds, 0.0),
                zu=np.maximum(bounds, 0.0),
            )
        finally:
            problem.close()
        name, status = RETURN_CODES.get(info["status"], (f"code {info['status']}", Status.STALLED))
        callbacks.report_waiting(y, info["mult_g"])
        return Outcome(status, f"Ipopt ended with {name}.", y[:n], info["mult_g"])


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the types that Ipopt takes, after a trial on min y²."""
    refuse_settings("nlp 'ipopt'", options, SETTINGS)
    parabola = SimpleNamespace(
        objective=lambda y: y @ y, gradient=lambda y: 2.0 * y, hessian=lambda y, multipliers, factor: [2.0 * factor]
    )
    trial = cyipopt.Problem(1, 0, parabola)
    for name, value in QUIET.items():
        trial.add_option(name, value)
    trial.solve(np.zeros(1))  # print_level now holds, so a refused option is not printed
    checked = {name: _accepted_form(trial, name, value) for name, value in options.items()}
    for name, value in (QUIET | {"output_file": "", "max_iter": 1}).items():
        trial.add_option(name, value)
    if trial.solve(np.ones(1))[1]["status"] == _INVALID_OPTION:
        raise ConfigurationError(
            f"nlp 'ipopt': this build of Ipopt cannot run with the options {checked}. "
            "It may lack a linear solver that they name; 'mumps' is the usual one."
        )
    return checked


def _accepted_form(trial: Any, name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    forms = [value]
    if isinstance(value, bool):
        forms = ["yes" if value else "no"]
    elif isinstance(value, int):
        forms.append(float(value))
    for form in forms:
        try:
            trial.add_option(name, form)
        except (TypeError, OverflowError):
            continue
        return form
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    raise ConfigurationError(
        f"nlp 'ipopt': Ipopt {version} has no option {name!r}, or it cannot be {value!r}. "
        "See https://coin-or.github.io/Ipopt/OPTIONS.html for the names and values."
    )
