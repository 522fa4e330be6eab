"""Solve in units in which no state, control or constraint is tiny or huge, if the problem shows that one is.

Margins, proximal terms and weights suit variables of size 1 to 100. With y = s·ŷ, a method sees ŷ, and
the core still judges y. Each s is a power of two, so the change rounds nothing.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Duals, NLPMethod, Point, Program, Run, StageMatrix

from .units import Units


class Rescaling:
    """The method of `make`, on the program itself or on a rescaled one."""

    def __init__(self, program: Program, point: Point, make: Callable[[Program, Point], NLPMethod]) -> None:
        self._program, self._make, self._plain = program, make, make(program, point)
        self._units = Units(program, point)

    def prepare(self) -> None:
        self._plain.prepare()  # type: ignore[attr-defined]

    def solve(self, run: Run) -> Status:
        if not self._units.find(warm=run.warm):
            return self._plain.solve(run)
        scaled, method = self._scaled
        scaled.begin(run, *(np.exp2(np.round(np.log2(own))) for own in (self._units.variables, self._units.rows)))
        try:
            return method.solve(cast(Run, _ScaledRun(run, scaled)))
        finally:
            scaled.export(run)

    @cached_property
    def _scaled(self) -> tuple["_Scaled", NLPMethod]:
        scaled = _Scaled(self._program)
        return scaled, self._make(scaled.program, scaled.point)


class _Scaled:
    """An evaluator of the program in ŷ, with the iterate in those units."""

    def __init__(self, source: Program) -> None:
        self._source, self._plain, self._plain_duals = source, source.new_point(), Duals(source.layout)
        inner = source.evaluator
        self.dynamics_sparsity, self.constraint_sparsity = inner.dynamics_sparsity, inner.constraint_sparsity
        self.tolerance = inner.tolerance
        self.program = program = copy.copy(source)
        program.evaluator, program.lower, program.upper = cast(Any, self), source.lower.copy(), source.upper.copy()
        self.point, self.duals = program.new_point(), Duals(source.layout)

    @property
    def hessian_sparsity(self) -> Any:
        return self._source.evaluator.hessian_sparsity

    def begin(self, run: Run, sizes: Array, row_sizes: Array) -> None:
        layout, point = self._source.layout, self.point
        self._y = y = np.resize(sizes, layout.n_variables)
        constraints = np.append(np.tile(row_sizes[: layout.nc], layout.horizon), row_sizes[layout.nc :])
        rows, defects = np.append(y, constraints), np.resize(sizes[: layout.nx], layout.n_dynamics)
        (a_rows, a_columns), (c_rows, c_columns) = point.dynamics.coordinates(), point.jacobian.coordinates()
        # Each of these takes a plain vector to its scaled form.
        self._values, self._duals = 1.0 / np.append(rows, defects), np.append(defects, rows)
        self._derivatives = np.concatenate([y, y[a_columns] / defects[a_rows], y[c_columns] / constraints[c_rows]])
        self._hessian: Array | None = None
        self.program.lower[:], self.program.upper[:] = self._source.lower / rows, self._source.upper / rows
        self._load(run.point, point)
        self.duals.data[:] = run.duals.data * self._duals

    def export(self, run: Run) -> None:
        run.point.cost = self.point.cost
        np.divide(self.point.values, self._values, out=run.point.values)
        np.divide(self.point.derivatives, self._derivatives, out=run.point.derivatives)
        np.divide(self.duals.data, self._duals, out=run.duals.data)

    def _load(self, plain: Point, point: Point, *, derivatives: bool = True) -> None:
        point.cost = plain.cost
        np.multiply(plain.values, self._values, out=point.values)
        if derivatives:
            np.multiply(plain.derivatives, self._derivatives, out=point.derivatives)

    def _at(self, point: Point) -> Point:
        np.multiply(point.y, self._y, out=self._plain.y)
        return self._plain

    def evaluate(self, point: Point) -> None:
        self._source.evaluator.evaluate(self._at(point))
        self._load(self._plain, point, derivatives=False)

    def differentiate(self, point: Point) -> None:
        self._source.evaluator.differentiate(self._at(point))
        self._load(self._plain, point)

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        np.divide(duals.data, self._duals, out=self._plain_duals.data)
        self._source.evaluator.hessian(self._at(point), self._plain_duals, cost_weight, out)
        if self._hessian is None:
            self._hessian = np.prod(self._y[np.array(out.coordinates())], axis=0)
        out.data *= self._hessian


class _ScaledRun:
    """The run, but for its point and multipliers."""

    _run: Run
    _scaled: _Scaled

    def __init__(self, run: Run, scaled: _Scaled) -> None:
        vars(self).update(_run=run, _scaled=scaled, point=scaled.point, duals=scaled.duals)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._run, name, value)

    def report(self, **line: Any) -> Status | None:
        self._scaled.export(self._run)
        return self._run.report(**line)
