"""The calls into OSQP, whose form and signs are those of `SparseQP`.

OSQP multiplies its step size ρ by the root of (primal residual / ‖Mx‖∞) / (dual residual / size of the forces),
so ρ depends on where the origin is. Our x is a correction: it tends to zero while the forces do not, and ρ would
grow until the iterates freeze. So OSQP gets one more variable, the anchor, coupled to nothing and fixed at the
largest root mean square of a correction since the cold start. ‖Mx‖∞ then stays at the scale on which x moves.
"""

import threading
from collections.abc import Mapping
from time import perf_counter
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
    "time_limit": 1e10,  # OSQP's own default
    "warm_starting": True,
    "eps_prim_inf": 1e-8,
    "eps_dual_inf": 1e-8,
}
_FORMER_NAMES = {"polish": "polishing", "warm_start": "warm_starting"}  # which OSQP still takes
_CLAIMS = {
    osqp.SolverStatus.OSQP_SOLVED: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED: QPStatus.SOLVED,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE: QPStatus.INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE: QPStatus.INFEASIBLE,
    osqp.SolverStatus.OSQP_DUAL_INFEASIBLE: QPStatus.UNBOUNDED,
    osqp.SolverStatus.OSQP_DUAL_INFEASIBLE_INACCURATE: QPStatus.UNBOUNDED,
}
_LEAST_ANCHOR = 10.0  # the longest step of SQP, whose variables are of size 1
_FIRST_ACCURACY = 1e-3  # OSQP's own default, at which polishing often succeeds
_TIGHTENING = 0.1  # each polish costs a factorisation, so one is tried for each digit
# Once one residual is below 1e-10, OSQP takes a polished point that betters the other, however it spoils that one.
_FINEST_POLISHED = 1e-9
_INSTANT = 1e-9  # seconds; OSQP refuses a time limit of zero
# A solve swaps the process's Ctrl-C handler for its own; two at once would not put it back.
_TURN = threading.Lock()


class OsqpLibrary:
    def __init__(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            _check_setting(name, value)
        self._settings = _DEFAULTS | {_FORMER_NAMES.get(name, name): value for name, value in options.items()}
        self._solver = osqp.OSQP()
        self._loaded: Any = None  # the Hessian whose pattern `_solver` has
        self._anchor = _LEAST_ANCHOR

    def solve(self, qp: SparseQP, tolerance: float, seconds: float) -> Answer:
        deadline = perf_counter() + min(seconds, self._settings["time_limit"])
        if not qp.estimate.any():  # a cold start
            self._loaded, self._anchor = None, _LEAST_ANCHOR
        try:
            self._load(qp)
        except osqp.OSQPException:
            return Answer(QPStatus.FAILED, 0)
        if self._settings["warm_starting"]:
            self._solver.warm_start(np.append(np.zeros(qp.gradient.size), self._anchor), np.append(qp.estimate, 0.0))
        result, iterations = self._tighten(tolerance, deadline)
        status = _CLAIMS.get(result.info.status_val, QPStatus.FAILED)
        answer = Answer(status, iterations, np.array(result.x[:-1]), np.array(result.y[:-1]))
        if self._loaded is not None:  # it has converged
            self._anchor = max(self._anchor, float(np.sqrt(np.mean(answer.x**2))))
        return answer

    def _tighten(self, tolerance: float, deadline: float) -> tuple[Any, int]:
        """Iterate to ever tighter accuracies until the residuals meet `tolerance`. Gives the iterations too.

        OSQP polishes only when it stops. The active set is mostly right long before ADMM reaches a tight
        tolerance, and the polished point is then exact.
        """
        settings, iterations = self._settings, 0
        gradual = settings["warm_starting"] and settings.keys().isdisjoint({"eps_abs", "eps_rel"})
        accuracy = max(tolerance, _FIRST_ACCURACY) if gradual else tolerance
        while True:
            self._solver.update_settings(
                eps_abs=settings.get("eps_abs", accuracy),
                eps_rel=settings.get("eps_rel", accuracy / self._anchor),  # the anchor must not loosen the test
                polishing=settings["polishing"] and (accuracy >= _FINEST_POLISHED or not gradual),
                max_iter=settings["max_iter"] - iterations,
                time_limit=max(deadline - perf_counter(), _INSTANT),
            )
            with _TURN:
                result = self._solver.solve(raise_error=False)
            info = result.info
            iterations += info.iter
            # At the iteration limit OSQP keeps the status of its last call, if the data are the same.
            if info.status_val != osqp.SolverStatus.OSQP_SOLVED or iterations >= settings["max_iter"]:
                self._loaded = None  # its scaling and step size may no longer suit
                if info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # OSQP has caught Ctrl-C
                    raise KeyboardInterrupt
                return result, iterations
            if (reached := min(accuracy, max(info.prim_res, info.dual_res))) <= tolerance:
                return result, iterations
            accuracy = max(tolerance, _TIGHTENING * reached)

    def _load(self, qp: SparseQP) -> None:
        """Keep OSQP's analysis and step size, unless the pattern has changed or the start is cold.

        `update` only prints when it rejects its data. Ours are convex with ordered limits, and the
        caller checks the answer.
        """
        gradient = np.append(qp.gradient, 0.0)
        lower, upper = np.append(qp.lower, self._anchor), np.append(qp.upper, self._anchor)
        if self._loaded is qp.hessian:
            self._solver.update(q=gradient, l=lower, u=upper, Px=qp.hessian.data, Ax=np.append(qp.matrix.data, 1.0))
        else:
            self._solver, self._loaded = osqp.OSQP(), None
            hessian, matrix = _bordered(qp.hessian, []), _bordered(qp.matrix, [1.0])
            self._solver.setup(hessian, gradient, matrix, lower, upper, **self._settings)
            self._loaded = qp.hessian


def _bordered(matrix: csc_matrix, corner: list[float]) -> csc_matrix:
    """With one more row and column, empty but for the corner, if it has an entry. Stored zeros stay."""
    rows, columns = matrix.shape
    data = np.append(matrix.data, corner)
    indices = np.append(matrix.indices, np.full(len(corner), rows))
    return csc_matrix((data, indices, np.append(matrix.indptr, data.size)), shape=(rows + 1, columns + 1))


def _check_setting(name: str, value: Any) -> None:
    one = csc_matrix(np.ones((1, 1)))
    try:
        osqp.OSQP().setup(one, np.zeros(1), one, np.zeros(1), np.ones(1), **{name: value, "verbose": False})
    except (ValueError, TypeError, AssertionError, osqp.OSQPException):
        raise ConfigurationError(
            f"qp 'osqp': OSQP refuses the setting {name} = {value!r}. Its settings and their ranges are at "
            "https://osqp.org/docs/interfaces/solver_settings.html."
        ) from None
