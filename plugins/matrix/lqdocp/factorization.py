"""The arrays of one Riccati factorisation, and the calls into the compiled recursion."""

import numpy as np

from docpcore.plugin import Array, Inertia, NewtonSystem
from docpnative.jit import pinned
from docpnative.simd import padded

from . import generated, recursion
from .blocked import Dense
from .data import CORRECT, INTEGERS_AT, OUT_OF_ROOM, Blocks, Fronts

# Beyond this, straight-line code is no faster than the blocked loops, and is slow to compile.
_LARGEST_GENERATED = 2000
_FLOAT = np.dtype(float)


class RiccatiFactorization:
    def __init__(self, system: NewtonSystem, kernel: str, max_refinements: int) -> None:
        self._system, self._max_refinements = system, max_refinements
        layout, h, a, c = system.layout, system.hessian, system.dynamics, system.jacobian
        if kernel == "auto":
            kernel = "generated" if generated.operation_count(system) <= _LARGEST_GENERATED else "blocked"
        self._dense = Dense.for_layout(layout) if kernel == "blocked" else None
        value = np.zeros((layout.horizon + 1, layout.nx, padded(layout.nx) if self._dense else layout.nx))
        self._regularization = np.zeros(2)
        self._blocks = Blocks(
            layout.horizon, layout.nx, layout.nu, layout.nc,
            h.data, h.entries, h.sparsity.stage.size, a.data, a.entries, c.data, c.entries, c.sparsity.stage.size,
            system.weights, self._regularization, value,
        )  # fmt: skip
        self._tables = np.zeros((1, 1), dtype=np.int64) if self._dense else self._bind_generated(value)
        self._records = np.zeros((layout.horizon + 3, INTEGERS_AT + 1), dtype=np.int64)
        self._floats, self._integers = np.empty(1 << 14), np.empty(1 << 12, dtype=np.int64)
        self._used = np.zeros(2, dtype=np.int64)
        self._scratch = np.empty((2, 0))
        self._factored = False
        self._sort_equalities()
        self._factor = pinned(recursion.factor, *self._arguments, self._used)
        self._solve = pinned(recursion.solve, *self._arguments, self._scratch, h.data, h.data, 0.0, 0)

    def _bind_generated(self, value: Array) -> np.ndarray:
        system = self._system
        library = generated.compile_steps(system)
        arrays = dict.fromkeys((*generated.VECTORS, "solution", "solution_dynamics"), value)  # set at each solve
        arrays |= {
            "h": system.hessian.data,
            "a": system.dynamics.data,
            "c": system.jacobian.data,
            "bound_weights": system.weights,
            "row_weights": system.weights[system.layout.n_variables :],
            "regularization": self._regularization,
            "value": value,
            "factors": np.zeros((system.layout.horizon, library.notes)),
        }
        self._bindings = [library.bind(name, **arrays) for name in generated.LOOPS]
        return np.array([binding.table for binding in self._bindings])

    def _sort_equalities(self) -> None:
        """Group the equalities by front."""
        system, layout = self._system, self._system.layout
        rows = system.equalities
        offsets = rows - layout.n_variables
        of_constraint = np.minimum(offsets // layout.nc, layout.horizon) if layout.nc else layout.horizon
        stages = np.where(offsets < 0, rows // layout.nz, of_constraint)
        local = np.where(offsets < 0, rows - stages * layout.nz, layout.nz + offsets - stages * layout.nc)
        fronts = np.where(rows < layout.nx, 0, stages + 1)
        order = np.argsort(fronts, kind="stable")
        counts = np.bincount(fronts, minlength=layout.horizon + 2)
        largest = layout.nz + layout.nx + int(counts.max())
        fronts_data = Fronts(
            np.append(0, np.cumsum(counts)),
            np.column_stack([order, local[order], stages[order]]),
            self._records,
            self._floats,
            self._integers,
            np.zeros((4, largest, largest)),
            np.zeros(largest, dtype=np.int64),
        )
        if self._scratch.shape[1] < system.size:
            self._scratch = np.empty((2, system.size + system.size // 8))
        self._arguments = self._blocks, fronts_data, self._tables, self._dense
        self._revision, self._shape = system.revision, (system.size,)

    def factor(self) -> Inertia:
        system = self._system
        if self._revision != system.revision:
            self._sort_equalities()
        self._regularization[0] = system.primal_regularization
        self._regularization[1] = system.dual_regularization
        while (outcome := self._factor(*self._arguments, self._used)) == OUT_OF_ROOM:
            self._floats = np.empty(max(self._floats.size, 4 * self._used[0]))
            self._integers = np.empty(max(self._integers.size, 4 * self._used[1]), dtype=np.int64)
            self._sort_equalities()
        self._factored = outcome == CORRECT
        return Inertia.CORRECT if self._factored else Inertia.WRONG

    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        # The compiled code takes bare addresses.
        if not (
            self._factored
            and rhs.shape == out.shape == self._shape
            and rhs.strides == out.strides == (8,)
            and rhs.dtype == out.dtype == _FLOAT
        ):
            raise ValueError("solve needs a successful factor(), and contiguous float vectors of the system's size.")
        self._solve(*self._arguments, self._scratch, rhs, out, accuracy, self._max_refinements)
