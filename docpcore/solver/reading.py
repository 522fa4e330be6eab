"""Build the fields of a Result from its record, each when it is first read."""

import copy
from typing import Any

import numpy as np

from ..data.arrays import Array
from ..data.native.words import label_number
from ..data.point import Multipliers
from ..data.status import Iteration, Residuals, Status
from ..problem.model import Model
from ..program.history import read_lines
from ..program.program import COUNTED
from . import record
from .record import RecordLayout


class Reader:
    """A method for each field, of the record and any rows of history that it lacks. It keeps no array of the solver."""

    def __init__(self, model: Model, parts: RecordLayout, description: dict[str, Any]) -> None:
        self._layout, self._problem, self._parts, self._description = model.layout, model.problem, parts, description
        self._blocks, self._final_blocks = model.constraints, model.final_constraints
        self._nx, self._nu = model.problem._own_nx, model.problem._own_nu

    def _source(self, numbers: Array, given: tuple[Any, ...]) -> tuple[Any, ...]:
        """The fields of the report's `SolveData`."""
        return self._problem, numbers[record.SIZES + 1 :][: self._layout.nz], *given

    def message(self, numbers: Array, rows: Array | None) -> str:
        """Of a solve that did not fail."""
        if numbers[record.STATUS] == label_number(Status.CONVERGED):
            return f"The KKT conditions hold to {self._description['tolerance']:g}."
        return "The planned iterations were made."

    def cost(self, numbers: Array, rows: Array | None) -> float:
        return float(numbers[record.COST])

    def gap(self, numbers: Array, rows: Array | None) -> float:
        return float(numbers[record.GAP])

    def iterations(self, numbers: Array, rows: Array | None) -> int:
        return max(int(numbers[record.REPORTS]) - 1, 0)

    def qp_iterations(self, numbers: Array, rows: Array | None) -> int:
        return int(numbers[record.QP_ITERATIONS])

    def time(self, numbers: Array, rows: Array | None) -> float:
        return float(numbers[record.TIME])

    def residuals(self, numbers: Array, rows: Array | None) -> Residuals:
        return Residuals(*numbers[record.RESIDUALS : record.COUNTS].tolist())

    def evaluation_counts(self, numbers: Array, rows: Array | None) -> dict[str, int]:
        return dict(zip(COUNTED, map(int, numbers[record.COUNTS : record.HISTORY]), strict=True))

    def x(self, numbers: Array, rows: Array | None) -> Array:
        layout = self._layout
        return np.ndarray((layout.horizon + 1, self._nx), float, numbers, 8 * self._parts.y, (8 * layout.nz, 8))

    def u(self, numbers: Array, rows: Array | None) -> Array:
        layout = self._layout
        return np.ndarray(
            (layout.horizon, self._nu), float, numbers, 8 * (self._parts.y + layout.nx), (8 * layout.nz, 8)
        )

    def auxiliary(self, numbers: Array, rows: Array | None) -> dict[str, Array]:
        y, problem, nx, nu = numbers[self._parts.y : self._parts.duals], self._problem, self._nx, self._nu
        x, u = self._layout.states(y), self._layout.controls(y)
        states = {name: x[:, i] for i, name in enumerate(problem.state_names[nx:], nx)}
        return states | {name: u[:, i] for i, name in enumerate(problem.control_names[nu:], nu)}

    def multipliers(self, numbers: Array, rows: Array | None) -> Multipliers:
        layout, duals, nx = self._layout, numbers[self._parts.duals : self._parts.kinks], self._nx
        costates, forces = duals[: layout.n_dynamics].reshape(-1, layout.nx), duals[layout.n_dynamics :]
        constraints = {block.name: layout.stage_constraints(forces)[:, block.rows] for block in self._blocks}
        terminal = {}
        for block in self._final_blocks:
            values = layout.final_constraints(forces)[block.rows]
            if block.terminal:
                terminal[block.name] = values
            else:
                before = constraints.get(block.name, np.zeros((layout.horizon, block.size)))
                constraints[block.name] = np.vstack([before, values])
        bounds = layout.states(forces)[:, :nx], layout.controls(forces)[:, : self._nu]
        return Multipliers(costates[:, :nx], *bounds, constraints, terminal)

    def history(self, numbers: Array, rows: Array | None) -> list[Iteration]:
        few = numbers[record.HISTORY : record.SIZES].reshape(record.LINES, -1)
        return read_lines(few[: int(numbers[record.REPORTS])] if rows is None else rows)

    def pipeline(self, numbers: Array, rows: Array | None) -> dict[str, Any]:
        return copy_tables(self._description)

    def state_names(self, numbers: Array, rows: Array | None) -> tuple[str, ...]:
        return self._problem.state_names[: self._nx]

    def control_names(self, numbers: Array, rows: Array | None) -> tuple[str, ...]:
        return self._problem.control_names[: self._nu]


FIELDS = {name: method for name, method in vars(Reader).items() if not name.startswith("_")}


def copy_tables(table: dict[str, Any]) -> dict[str, Any]:
    copied = table.copy()
    for key, value in table.items():
        if type(value) is dict:
            copied[key] = copy_tables(value)
        elif type(value) is list:
            copied[key] = copy.deepcopy(value)
    return copied
