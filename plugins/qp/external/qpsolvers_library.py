"""The calls into qpsolvers: Ax = b, Gx <= h and lb <= x <= ub, with Px + q + Aᵀy + Gᵀz + z_box = 0."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from docpcore import ConfigurationError
from docpcore.native import largest
from docpcore.plugin import Array, QPStatus

from ..optimality import NEAR
from .dialects import DIALECTS
from .sparse import Answer, Refreshed, SparseQP


class _Split:
    """The patterns of P, A and G, which last while each row keeps its kind of limits."""

    def __init__(self, qp: SparseQP, kinds: np.ndarray, *, triangle: bool) -> None:
        self.source, self.kinds = qp.hessian, kinds
        self.equal, above, below = (np.flatnonzero(kind) for kind in kinds)
        self.unequal = np.append(above, below)
        self.signs = np.append(np.ones(above.size), -np.ones(below.size))
        self.a = Refreshed.from_rows(qp.matrix, self.equal)
        self.g = Refreshed.from_rows(qp.matrix, self.unequal, self.signs)
        rows, columns = qp.hessian.indices, np.repeat(np.arange(qp.gradient.size), np.diff(qp.hessian.indptr))
        above_diagonal = np.flatnonzero((rows != columns) & (not triangle))
        self.p = Refreshed(
            np.append(columns, rows[above_diagonal]),
            np.append(rows, columns[above_diagonal]),
            np.append(np.arange(rows.size), above_diagonal),
            qp.hessian.shape,
        )


class QpsolversLibrary:
    def __init__(self, solver: str, options: Mapping[str, Any]) -> None:
        self._solver, self._dialect = solver, DIALECTS[solver]()
        self._options = dict(self._convert(name, value) for name, value in options.items())
        self._split: _Split | None = None

    def _convert(self, name: str, value: Any) -> tuple[Any, Any]:
        try:
            return self._dialect.convert(name, value)
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise ConfigurationError(
                f"qp 'qpsolvers': {self._solver} refuses the setting {name} = {value!r}. "
                "Take its name and type from that solver's manual."
            ) from None

    def solve(self, qp: SparseQP, tolerance: float, seconds: float) -> Answer:
        deadline, split = perf_counter() + seconds, self._split_rows(qp)
        zoom = self._dialect.magnification(tolerance)
        magnified = replace(qp, gradient=zoom * qp.gradient, lower=zoom * qp.lower, upper=zoom * qp.upper)
        solution = self._call(self._pose(magnified, split), self._options, tolerance, seconds)
        if solution is None:
            return Answer(QPStatus.FAILED, 0)
        iterations, has_ray = self._dialect.report(solution)
        x = _vector(solution.x, qp.gradient.size) / zoom
        feasible = solution.found or _violation(qp, x) <= NEAR
        if not feasible and self._is_infeasible(self._pose(qp, split), deadline):
            return Answer(QPStatus.INFEASIBLE, iterations)
        if has_ray:
            return Answer(QPStatus.UNBOUNDED, iterations)
        y = np.zeros(qp.lower.size)
        y[split.equal] = _vector(solution.y, split.equal.size)
        np.add.at(y, split.unequal, split.signs * _vector(solution.z, split.signs.size))
        if self._dialect.takes_bounds:
            y[qp.bounds] += _vector(solution.z_box, x.size)
        return Answer(QPStatus.SOLVED, iterations, x, y / zoom)

    def _split_rows(self, qp: SparseQP) -> _Split:
        equal = qp.lower == qp.upper
        kinds = np.array([equal, ~equal & (qp.upper < np.inf), ~equal & (qp.lower > -np.inf)])
        if self._dialect.takes_bounds:
            kinds[1:, qp.bounds] = False
        split = self._split
        if split is None or split.source is not qp.hessian or not np.array_equal(split.kinds, kinds):
            split = self._split = _Split(qp, kinds, triangle=self._dialect.takes_triangle)
        return split

    def _pose(self, qp: SparseQP, split: _Split) -> qpsolvers.Problem:
        values = np.append(qp.matrix.data, -qp.matrix.data)
        parts = {"A": split.a.refresh(values), "b": qp.lower[split.equal]}
        if split.signs.size:
            limits = np.where(split.signs > 0.0, qp.upper[split.unequal], -qp.lower[split.unequal])
            parts |= {"G": split.g.refresh(values), "h": limits}
        if self._dialect.takes_bounds:
            fixed = split.kinds[0, qp.bounds]  # an interior-point method needs these as equalities
            parts["lb"] = np.where(fixed, -np.inf, qp.lower[qp.bounds])
            parts["ub"] = np.where(fixed, np.inf, qp.upper[qp.bounds])
        return qpsolvers.Problem(split.p.refresh(qp.hessian.data), qp.gradient, **parts)

    def _call(self, problem: qpsolvers.Problem, options: dict[Any, Any], tolerance: float, seconds: float) -> Any:
        self._dialect.prepare()
        keywords = self._dialect.keywords(options, tolerance, seconds)
        try:
            return qpsolvers.solve_problem(problem, self._solver, **keywords)
        except qpsolvers.QPError as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # it wraps whatever Clarabel's set-up raises
                raise error.__cause__ from None
            return None

    def _is_infeasible(self, problem: Any, deadline: float) -> bool:
        """Minimise the largest violation t. qpsolvers hides HiGHS's status, and any may be mistaken."""
        if (seconds := deadline - perf_counter()) <= 0.0:
            return False
        sides = [(problem.A, problem.b), (-problem.A, -problem.b), (problem.G, problem.h)]
        rows, limits = zip(*(side for side in sides if side[0] is not None), strict=True)
        h, n = np.concatenate(limits), problem.q.size
        g = sparse.bmat([[sparse.vstack(rows), -np.ones((h.size, 1))], [None, [[-1.0]]]], format="csc")
        box = {} if problem.lb is None else {"lb": np.append(problem.lb, 0.0), "ub": np.append(problem.ub, np.inf)}
        cost = np.append(np.zeros(n), 1.0)
        least = qpsolvers.Problem(sparse.csc_matrix((n + 1, n + 1)), cost, g, np.append(h, 0.0), **box)
        solution = self._call(least, {}, 0.01 * NEAR, seconds)
        return solution is not None and solution.found and solution.x[-1] > NEAR


def _vector(values: Any, size: int) -> Array:
    """A copy; NaN if the solver has left none."""
    vector = np.array([] if values is None else values, dtype=float).ravel()
    return vector if vector.size == size else np.full(size, np.nan)


def _violation(qp: SparseQP, x: Array) -> float:
    rows = qp.matrix @ x
    return largest(rows - np.clip(rows, qp.lower, qp.upper))
