"""Solve in units in which no state or control is tiny or huge, if the problem shows that one is.

Margins, proximal terms and weights suit variables of size 1 to 1,000. With y = s·ŷ, a method sees ŷ, and
the core still judges y. Each s is a power of two, so the change rounds nothing.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Duals, NLPMethod, Point, Program, Run, StageMatrix

from ..native.jit import kernel

_TINY, _HUGE = 2.0**-7, 2.0**12


class Rescaling:
    """The method of `make`, on the program itself or on a rescaled one."""

    def __init__(self, program: Program, point: Point, make: Callable[[Program, Point], NLPMethod]) -> None:
        self._program, self._make, self._plain = program, make, make(program, point)
        self._sizes, self._slopes = np.zeros(program.layout.nz), np.zeros(point.dynamics.sparsity.stage.size)

    def solve(self, run: Run) -> Status:
        program, point = self._program, run.point
        a, defects = point.dynamics, point.defects.reshape(-1, point.layout.nx)
        limits, sizes = (program.lower, program.upper), self._sizes
        tiny = _find_tiny(point.y, *limits, defects, a.stages, a.entries, self._slopes, sizes)
        if _find_huge(point.y, defects, sizes):
            _extend_huge(point, sizes)
        elif not tiny:
            return self._plain.solve(run)
        scaled, method = self._scaled
        scaled.begin(run, np.exp2(np.round(np.log2(sizes))))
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

    def begin(self, run: Run, sizes: Array) -> None:
        layout, point = self._source.layout, self.point
        self._y = y = np.resize(sizes, layout.n_variables)
        rows, defects = np.append(y, np.ones(layout.n_constraints)), np.resize(sizes[: layout.nx], layout.n_dynamics)
        (a_rows, a_columns), c_columns = point.dynamics.coordinates(), point.jacobian.coordinates()[1]
        # Each of these takes a plain vector to its scaled form.
        self._values, self._duals = 1.0 / np.append(rows, defects), np.append(defects, rows)
        self._derivatives = np.concatenate([y, y[a_columns] / defects[a_rows], y[c_columns]])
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


def _extend_huge(point: Point, sizes: Array) -> None:
    """Beside one huge state, so are those that start huge, or that the controls drive as far."""
    layout = point.layout
    drives = layout.horizon * np.abs(point.dynamics.blocks()[0][:, :, layout.nx :]).max(axis=(0, 2))
    reach, own = np.maximum(np.abs(point.x).max(axis=0), drives), sizes[: layout.nx]
    np.copyto(own, np.minimum(reach / 16, sizes.max()), where=(own == 1.0) & (reach > _HUGE))


@kernel
def _find_tiny(
    y: Array, lower: Array, upper: Array, defects: Array, a: Array, entries: np.ndarray, slopes: Array, sizes: Array
) -> bool:
    """Set each variable's size if it is tiny, and 1 if not. True if one is.

    A control is tiny if its bounds are. A state is, if its bounds are, or else both its guess and how far the
    controls and the other states can drive it: a state that merely starts near 0 is not.
    """
    (horizon, nx), nz, suspects = defects.shape, sizes.size, 0
    for j in range(nz):
        sizes[j] = 0.0
        for i in range(j, y.size, nz):
            sizes[j] = max(sizes[j], abs(y[i]) if j < nx else max(-lower[i], upper[i]))
            if sizes[j] >= _TINY:
                break
        suspects += sizes[j] < _TINY
    if not suspects:
        sizes[:] = 1.0
        return False
    for e in range(slopes.size):
        slopes[e] = 0.0
        for k in range(0, horizon, 1 + horizon // 16):
            slopes[e] = max(slopes[e], abs(a[k, e]))
    for j in range(nz):
        sizes[j] = sizes[j] if sizes[j] < _TINY else 1.0
        for k in range(horizon if j < nx and sizes[j] < _TINY else 0):
            sizes[j] = max(sizes[j], abs(defects[k, j]))
    for _ in range(nx):
        grown = False
        for e in range(slopes.size):
            row, column = entries[0, e], entries[1, e]
            reach = min(horizon * slopes[e] * sizes[column], 1.0)
            # A chain of states passes a size on, but a loop of them must not inflate it.
            if row != column and reach > sizes[row] * (1.0 if column >= nx else 1e3):
                sizes[row], grown = reach, True
        if not grown:
            break
    found = False
    for j in range(nz):
        bound = 0.0
        for i in range(j, y.size, nz):
            bound = max(bound, -lower[i], upper[i])
            if bound >= _TINY:
                break
        size = min(sizes[j], bound) if bound < _TINY else sizes[j]
        sizes[j] = size if 1e-100 < size < _TINY else 1.0
        found |= sizes[j] < 1.0
    return found


@kernel
def _find_huge(y: Array, defects: Array, sizes: Array) -> bool:
    """A state is huge if its guess is, and also varies or misses the dynamics by that much: it is no mere offset."""
    (horizon, nx), found = defects.shape, False
    for j in range(nx):
        size = change = 0.0
        for k in range(0, horizon, 1 + horizon // 16):
            value = y[(k + 1) * sizes.size + j]
            size, change = max(size, abs(value)), max(change, abs(value - y[j]), horizon * abs(defects[k, j]))
        if min(size, change) > _HUGE:
            sizes[j], found = min(size, change) / 16, True
    return found
