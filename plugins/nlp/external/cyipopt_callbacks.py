"""The functions that cyipopt calls."""

from collections.abc import Callable
from typing import Any

import numpy as np
from cyipopt import CyIpoptEvaluationError

from docpcore.plugin import Array, Duals, Indices, Program

from .rows import Rows
from .session import Session

_RESTORATION = 1


class IpoptStructure:
    """The entries of ∂g/∂y and of the Hessian's lower triangle, and the arrays in which they are computed."""

    def __init__(self, program: Program, rows: Rows, *, exact: bool) -> None:
        layout = program.layout
        self.point, self.duals = program.new_point(), Duals(layout)
        self.hessian = program.new_hessian() if exact else None
        row_of = np.full(self.point.values.size, -1)
        row_of[rows.places] = np.arange(rows.size)
        dynamics_rows, dynamics_columns = self.point.dynamics.coordinates()
        constraint_rows, constraint_columns = self.point.jacobian.coordinates()
        constraint_rows = row_of[layout.n_variables + constraint_rows]
        self._held = constraint_rows >= 0
        defect_rows = row_of[layout.n_rows :]
        successors = layout.states(np.arange(layout.n_variables, dtype=float))[1:].ravel().astype(int)
        self._ones = np.ones(successors.size)
        self.jacobian_entries = (
            np.concatenate([defect_rows, defect_rows[dynamics_rows], constraint_rows[self._held]]),
            np.concatenate([successors, dynamics_columns, constraint_columns[self._held]]),
        )

    def jacobian_values(self) -> Array:
        return np.concatenate([self._ones, -self.point.dynamics.data, self.point.jacobian.data[self._held]])


class Callbacks:
    """One run of Ipopt on the variables (y, s), where the `spare` variables s add ½ sᵀs to the cost.

    Before version 3.14 Ipopt does not show its iterate. But it has always just differentiated there when it
    calls `intermediate`, and it asks next for the Hessian, with the multipliers. The report waits for that.
    """

    def __init__(self, program: Program, rows: Rows, structure: IpoptStructure, session: Session, spare: int) -> None:
        self._program, self._rows, self._structure, self._session = program, rows, structure, session
        self._point, self._n, self._spare = structure.point, program.layout.n_variables, spare
        self._known: dict[Callable[..., bool], bool] = {}  # what was computed at the point, and if finite
        self._iterate, self._count = session.run.point.y.copy(), 0
        self._waiting: dict[str, Any] | None = None

    def objective(self, y: Array) -> float:
        self._visit(y, self._program.evaluate)
        spare = y[self._n :]
        return self._session.weight * self._point.cost + 0.5 * float(spare @ spare)

    def constraints(self, y: Array) -> Array:
        self._visit(y, self._program.evaluate)
        return self._rows.values(self._point)

    def gradient(self, y: Array) -> Array:
        self._visit(y, self._program.differentiate)
        return np.append(self._session.weight * self._point.gradient, y[self._n :])

    def jacobian(self, y: Array) -> Array:
        self._visit(y, self._program.differentiate)
        self._iterate = y
        return self._structure.jacobian_values()

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._structure.jacobian_entries

    def hessian(self, y: Array, multipliers: Array, factor: float) -> Array:
        matrix, duals = self._structure.hessian, self._structure.duals
        assert matrix is not None
        self.report_waiting(y, multipliers / factor if factor else None)  # restoration has no cost
        self._visit(y, self._program.differentiate)
        self._rows.set_multipliers(duals, multipliers)
        if not self._guarded(self._program.hessian, duals, matrix, factor * self._session.weight):
            self._session.blame_hessian(self._point.y, multipliers)
            raise CyIpoptEvaluationError
        return np.append(matrix.data, np.full(self._spare, factor))

    def hessianstructure(self) -> tuple[Indices, Indices]:
        spare = self._n + np.arange(self._spare)
        if self._structure.hessian is None:
            return spare, spare
        rows, columns = self._structure.hessian.coordinates()
        return np.append(rows, spare), np.append(columns, spare)

    def intermediate(self, mode: int, count: int, *progress: float) -> bool:
        if count > self._count:
            self._count, step = count, progress[7]
            self._waiting = {"step": step, "note": "restoration" if mode == _RESTORATION else ""}
            if self._structure.hessian is None or mode == _RESTORATION:
                self.report_waiting(self._iterate, None)
        return not self._session.stopped

    def report_waiting(self, y: Array, multipliers: Array | None) -> None:
        if self._waiting is not None:
            waiting, self._waiting = self._waiting, None
            self._session.iterate(y[: self._n], multipliers, **waiting)

    def _visit(self, y: Array, compute: Callable[..., bool]) -> None:
        """An evaluation error makes Ipopt shorten its step, or end if it cannot."""
        if not np.array_equal(y[: self._n], self._point.y):
            self._point.y[:] = y[: self._n]
            self._known.clear()
        if compute not in self._known:
            self._known[compute] = self._guarded(compute)
        if not self._known[compute] or self._session.stopped:
            raise CyIpoptEvaluationError

    def _guarded(self, compute: Callable[..., bool], *arguments: Any) -> bool:
        if self._session.stopped:
            return False
        try:
            return compute(self._point, *arguments)
        except BaseException as error:
            self._session.error = error
            return False
