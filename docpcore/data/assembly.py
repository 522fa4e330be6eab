"""The Newton system as one SciPy matrix: the pattern is built once, and the values refreshed."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .arrays import Array, Indices
from .layout import Layout
from .stage_matrix import StageMatrix

# Entries of the lower triangle: rows, columns, and a function for their present values.
Part = tuple[Indices, Indices, Callable[[], ArrayLike]]


class System(Protocol):
    layout: Layout
    hessian: StageMatrix
    dynamics: StageMatrix
    jacobian: StageMatrix
    weights: Array
    equalities: Indices
    primal_regularization: float
    dual_regularization: float
    size: int


class Assembly:
    def __init__(self, system: System, full: bool) -> None:
        parts = [*_common_parts(system), *(_full_parts(system) if full else _reduced_parts(system))]
        size = system.size + (system.layout.n_constraints if full else 0)
        rows, columns = (np.concatenate([part[axis] for part in parts]) for axis in (0, 1))
        self._values = np.zeros(rows.size)
        ends = np.cumsum([len(part[0]) for part in parts])
        self._sources = list(zip(np.split(self._values, ends[:-1]), (part[2] for part in parts), strict=True))

        mirrored = np.flatnonzero(rows != columns)
        keys = np.concatenate([columns * size + rows, (rows * size + columns)[mirrored]])
        unique, slots = np.unique(keys, return_inverse=True)
        sources = np.append(np.arange(rows.size), mirrored)
        self._gather = sparse.csr_array((np.ones(slots.size), (slots, sources)), (unique.size, rows.size))
        starts = np.searchsorted(unique, np.arange(size + 1) * size)
        self._matrix = sparse.csc_array(
            (np.zeros(unique.size), (unique % size).astype(np.int32), starts.astype(np.int32)), (size, size)
        )

    def refresh(self) -> sparse.csc_array:
        for target, source in self._sources:
            target[:] = source()
        self._matrix.data[:] = self._gather @ self._values
        return self._matrix


def _common_parts(system: System) -> list[Part]:
    layout, equalities = system.layout, system.equalities
    n = layout.n_variables
    variables, costates = np.arange(n), n + np.arange(layout.n_dynamics)
    multipliers = n + layout.n_dynamics + np.arange(equalities.size)
    next_states = (np.arange(1, layout.horizon + 1)[:, None] * layout.nz + np.arange(layout.nx)).ravel()
    a_rows, a_columns = system.dynamics.coordinates()
    c_rows, c_columns = system.jacobian.coordinates()
    fixed = equalities < n
    chosen = np.flatnonzero(np.isin(n + c_rows, equalities))
    chosen_rows = multipliers[np.searchsorted(equalities, n + c_rows[chosen])]
    return [
        (*system.hessian.coordinates(), lambda: system.hessian.data),
        (variables, variables, lambda: system.weights[:n] + system.primal_regularization),
        (n + a_rows, a_columns, lambda: system.dynamics.data),
        (costates, next_states, lambda: -1.0),
        (costates, costates, lambda: 0.0),
        (multipliers[fixed], equalities[fixed], lambda: 1.0),
        (chosen_rows, c_columns[chosen], lambda: system.jacobian.data[chosen]),
        (multipliers, multipliers, lambda: -system.dual_regularization * (equalities >= layout.nx)),
    ]


def _full_parts(system: System) -> list[Part]:
    rows, columns = system.jacobian.coordinates()
    weights = system.weights[system.layout.n_variables :]
    extra = system.size + np.arange(weights.size)
    return [(extra[rows], columns, lambda: np.sqrt(weights)[rows] * system.jacobian.data), (extra, extra, lambda: -1.0)]


def _reduced_parts(system: System) -> list[Part]:
    jacobian, horizon = system.jacobian, system.layout.horizon
    rows, columns = jacobian.coordinates()
    stage, final = (np.array(np.nonzero(np.tril(p.rows[:, None] == p.rows))) for p in jacobian.sparsity)
    count = jacobian.sparsity.stage.size
    offsets = np.arange(horizon)[:, None] * count
    # Each pair of entries in one row of C gives a term of Cᵀ diag(weights) C.
    left, right = (np.append(offsets + stage[i], horizon * count + final[i]) for i in (0, 1))
    pair_rows = system.layout.n_variables + rows[left]
    data = jacobian.data
    return [(columns[left], columns[right], lambda: system.weights[pair_rows] * data[left] * data[right])]
