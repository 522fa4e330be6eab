"""The calls into OSQP, whose form and signs are those of `SparseQP`."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from docpcore import ConfigurationError
from docpcore.plugin import QPStatus

from .sparse import Answer, SparseQP

_DEFAULTS = {
    "verbose": False,
    "polishing": True,
    "polish_refine_iter": 10,
    "max_iter": 10_000,
    "eps_prim_inf": 1e-8,
    "eps_dual_inf": 1e-8,
}
_CLAIMS = {
    osqp.SolverStatus.OSQP_SOLVED: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE: QPStatus.INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE: QPStatus.INFEASIBLE,
    osqp.SolverStatus.OSQP_DUAL_INFEASIBLE: QPStatus.UNBOUNDED,
    osqp.SolverStatus.OSQP_DUAL_INFEASIBLE_INACCURATE: QPStatus.UNBOUNDED,
}
_LONGEST = 1e10  # OSQP's own default time limit
# A solve swaps the process's Ctrl-C handler for its own; two at once would not put it back.
_TURN = threading.Lock()


class OsqpLibrary:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        self._solver = osqp.OSQP()
        self._loaded: Any = None  # the Hessian whose pattern `_solver` has
        for name, value in options.items():
            _check_setting(name, value)

    def solve(self, qp: SparseQP, tolerance: float, seconds: float) -> Answer:
        limits = {name: self._options.get(name, tolerance) for name in ("eps_abs", "eps_rel")}
        limits["time_limit"] = min(seconds, self._options.get("time_limit", _LONGEST))
        try:
            solver = self._load(qp, limits)
        except osqp.OSQPException:
            return Answer(QPStatus.FAILED, 0)
        if self._options.get("warm_starting", True):
            solver.warm_start(np.zeros(qp.gradient.size), qp.estimate)
        with _TURN:
            result = solver.solve(raise_error=False)
        claim = result.info.status_val
        if claim != osqp.SolverStatus.OSQP_SOLVED:  # its scaling and step size may no longer suit
            self._loaded = None
        if claim == osqp.SolverStatus.OSQP_SIGINT:  # OSQP has caught Ctrl-C
            raise KeyboardInterrupt
        return Answer(_CLAIMS.get(claim, QPStatus.FAILED), result.info.iter, np.array(result.x), np.array(result.y))

    def _load(self, qp: SparseQP, limits: dict[str, float]) -> osqp.OSQP:
        """Keep OSQP's analysis and step size, unless the pattern has changed or the start is cold.

        `update` only prints when it rejects its data. Ours are convex with ordered limits, and the
        caller checks the answer.
        """
        if self._loaded is qp.hessian and qp.estimate.any():
            self._solver.update(q=qp.gradient, l=qp.lower, u=qp.upper, Px=qp.hessian.data, Ax=qp.matrix.data)
            self._solver.update_settings(**limits)
        else:
            self._solver, self._loaded = osqp.OSQP(), None
            settings = _DEFAULTS | self._options | limits
            self._solver.setup(qp.hessian, qp.gradient, qp.matrix, qp.lower, qp.upper, **settings)
            self._loaded = qp.hessian
        return self._solver


def _check_setting(name: str, value: Any) -> None:
    one = csc_matrix(np.ones((1, 1)))
    try:
        osqp.OSQP().setup(one, np.zeros(1), one, np.zeros(1), np.ones(1), **{name: value, "verbose": False})
    except (ValueError, TypeError, AssertionError, osqp.OSQPException):
        raise ConfigurationError(
            f"qp 'osqp': OSQP refuses the setting {name} = {value!r}. Its settings and their ranges are at "
            "https://osqp.org/docs/interfaces/solver_settings.html."
        ) from None
