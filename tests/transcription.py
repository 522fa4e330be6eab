"""IPOPT on a multiple-shooting transcription that shares no code with docpcore's tracer or solvers."""

import inspect
import operator
from types import SimpleNamespace

import casadi
import numpy as np

_OPTIONS = {"tol": 1e-11, "bound_relax_factor": 0.0, "max_iter": 500, "print_level": 0, "sb": "yes"}


def _lifted(operation, *, reflected=False):
    def method(*operands):
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented
        return _Scalar(operation(*map(_unwrapped, operands[::-1] if reflected else operands)))

    return method


def _unwrapped(value):
    return value.symbol if isinstance(value, _Scalar) else float(value)


class _Scalar:
    """A CasADi scalar that leaves arrays to NumPy; a bare SX would turn them into CasADi matrices."""

    def __init__(self, symbol):
        self.symbol = symbol

    __add__ = __radd__ = _lifted(operator.add)
    __mul__ = __rmul__ = _lifted(operator.mul)
    __sub__, __rsub__ = _lifted(operator.sub), _lifted(operator.sub, reflected=True)
    __truediv__, __rtruediv__ = _lifted(operator.truediv), _lifted(operator.truediv, reflected=True)
    __pow__, __neg__ = _lifted(operator.pow), _lifted(operator.neg)
    sin, cos, exp, sqrt = map(_lifted, (casadi.sin, casadi.cos, casadi.exp, casadi.sqrt))


def solve_with_ipopt(problem):
    """The optimum from the problem's own guess: its `cost`, `x`, `u` and `iterations`."""
    n = problem.horizon
    x, u = casadi.MX.sym("x", problem.nx, n + 1), casadi.MX.sym("u", problem.nu, n)

    def along(function, stages, *, takes_u):
        controls = u[:, stages] if takes_u else casadi.DM(problem.nu, len(stages))
        mapped = _symbolic(problem, function, takes_u).map(len(stages))
        return mapped(x[:, stages], controls, _series_rows(problem, stages))

    running, cost = list(range(n)), 0
    if problem.stage_cost:
        cost += casadi.sum2(along(problem.stage_cost, running, takes_u=True))
    if problem.terminal_cost:
        cost += along(problem.terminal_cost, [n], takes_u=False)
    rows = [(along(problem.dynamics, running, takes_u=True) - x[:, 1:], 0.0, 0.0)]
    assert not problem.terminal_constraints
    for constraint in problem.constraints:
        assert constraint.stages is None
        takes_u = _arity(constraint.fun) > 1
        values = along(constraint.fun, running if takes_u else [*running, n], takes_u=takes_u)
        rows.append((values, constraint.lower, constraint.upper))

    nlp = {"x": casadi.veccat(x, u), "f": cost, "g": casadi.veccat(*(row[0] for row in rows))}
    solver = casadi.nlpsol("oracle", "ipopt", nlp, {"ipopt": _OPTIONS, "print_time": False})
    lbg, ubg = (np.concatenate([np.full(row[0].numel(), row[side]) for row in rows]) for side in (1, 2))
    found = solver(x0=_guess(problem), lbx=_bound(problem, 0), ubx=_bound(problem, 1), lbg=lbg, ubg=ubg)
    assert solver.stats()["return_status"] == "Solve_Succeeded", solver.stats()["return_status"]
    states, controls = np.split(found["x"].full().ravel(), [x.numel()])
    return SimpleNamespace(
        cost=float(found["f"]),
        x=states.reshape(n + 1, -1),
        u=controls.reshape(n, -1),
        iterations=solver.stats()["iter_count"],
    )


def _symbolic(problem, function, takes_u):
    """Call a NumPy model function on object arrays of CasADi scalars."""
    widths = [table[0].size for table in problem.series.values()]
    x, u, row = (casadi.SX.sym("s", size) for size in (problem.nx, problem.nu, sum(widths)))
    p = SimpleNamespace(**{name: value[()] for name, value in problem.parameters.items()})
    vars(p).update(zip(problem.series, np.split(_entries(row), np.cumsum(widths)), strict=False))
    arguments = [_entries(x), _entries(u), p] if takes_u else [_entries(x), p]
    value = function(*arguments[: _arity(function)])
    return casadi.Function("stage", [x, u, row], [casadi.vertcat(*map(_unwrapped, np.ravel(value)))])


def _arity(function):
    return len(inspect.signature(function).parameters)


def _entries(symbol):
    return np.array([_Scalar(symbol[i]) for i in range(symbol.numel())], dtype=object)


def _series_rows(problem, stages):
    rows = [table[np.minimum(stages, len(table) - 1)] for table in problem.series.values()]
    return np.column_stack(rows).T if rows else casadi.DM(0, len(stages))


def _bound(problem, side):
    states = np.array(problem.x_bounds[side])
    for stage, end in ((0, problem.x0), (-1, problem.x_final)):
        fixed = np.array(end, dtype=float)
        states[stage] = np.where(np.isnan(fixed), states[stage], fixed)
    return np.concatenate([states.ravel(), problem.u_bounds[side].ravel()])


def _guess(problem):
    u = np.zeros((problem.horizon, problem.nu)) if problem.u_guess is None else problem.u_guess
    last = [start if end is None else end for start, end in zip(problem.x0, problem.x_final, strict=True)]
    x = np.linspace(problem.x0, last, problem.horizon + 1) if problem.x_guess is None else problem.x_guess
    return np.concatenate([x.ravel(), u.ravel()])
