"""The arrays that the compiled recursion works on."""

from typing import Final, Protocol

import numpy as np

from docpcore.native import Array3, Entries, Indices2, Shared, in_python, scalar_kernel
from docpcore.plugin import Array, Indices, Layout, Model, NewtonSystem

# A pivot counts as positive above this share of the diagonal entry that it came from.
PIVOT_NOISE = 2e-15

# Outcomes of a factorisation.
CORRECT, WRONG, OUT_OF_ROOM = 0, 1, 2

# Columns of `Fronts.records`.
PLAIN_FROM, ROWS_IN, ROWS_OUT, STEPS, FLOATS_AT, INTEGERS_AT = range(6)

_FIRST_FRONTS = 64  # that there is room for at first: a final state is met within a few stages, as a rule


class Blocks(Shared):
    """The system. Each matrix is its flat data, its entries, and the count of them in a stage."""

    horizon: Final[int]
    nx: Final[int]
    nu: Final[int]
    nc: Final[int]
    h: Array
    h_entries: Entries
    h_count: Final[int]
    a: Array
    a_entries: Entries
    c: Array
    c_entries: Entries
    c_count: Final[int]
    weights: Array
    regularization: Array  # δ, γ
    value: Array3  # V, (N+1, nx, nx) or padded: only lower triangles are read

    def __init__(self, system: NewtonSystem, value: Array3) -> None:
        layout, h, a, c = system.layout, system.hessian, system.dynamics, system.jacobian
        self.horizon, self.nx, self.nu, self.nc = layout.horizon, layout.nx, layout.nu, layout.nc
        self.h, self.h_entries, self.h_count = h.data, h.entries, h.stage_size
        self.c, self.c_entries, self.c_count = c.data, c.entries, c.stage_size
        self.a, self.a_entries, self.weights, self.regularization = a.data, a.entries, system.weights, np.zeros(2)
        self.value = value


class PlainStages(Protocol):
    """The classical Riccati step, on the stages first <= k < last."""

    blocks: Blocks

    def factor(self, first: int, last: int) -> bool:
        """False if a pivot is not positive."""

    def sweep_back(self, first: int, last: int, rhs: Array, out: Array) -> None: ...

    def sweep_forward(self, first: int, last: int, rhs: Array, out: Array) -> None: ...

    def residual(self, rhs: Array, solution: Array, out: Array) -> None:
        """out = rhs − K · solution on stages 0…N−1, but for the equalities and the −λ in the rows of x."""


class Fronts(Shared):
    """The equalities and their elimination. Front k + 1 is stage k, and front 0 is the choice of x⁰."""

    starts: Indices  # front f owns equalities[starts[f] : starts[f + 1]]
    equalities: Indices2  # rows of: place in ν; variable j of the stage, or nz + constraint row; stage
    records: Indices2  # one row a front
    floats: Array  # the factors of the fronts, one after another
    integers: Indices
    used: Indices  # of those two
    work: Array3  # (4, n, n) for the largest front
    roles: Indices
    _layout: Layout

    def __init__(self, layout: Layout) -> None:
        self._layout, largest = layout, 2 * layout.nz + layout.nx + max(layout.nc, layout.nc_final)
        self.starts, self.used = np.zeros(layout.horizon + 3, dtype=np.int64), np.zeros(2, dtype=np.int64)
        self.equalities = np.zeros((layout.n_rows, 3), dtype=np.int64)
        self.records = np.zeros((layout.horizon + 3, INTEGERS_AT + 1), dtype=np.int64)
        self.work, self.roles = np.zeros((4, largest, largest)), np.zeros(largest, dtype=np.int64)
        self._make_room(np.full(min(_FIRST_FRONTS, layout.horizon + 2), layout.nx + max(layout.nc, layout.nc_final)))

    def _make_room(self, rows: Indices) -> None:
        """For fronts with these numbers of rows."""
        n = self._layout.nz + rows
        self.floats = np.zeros((rows * (self._layout.nx + rows) + (3 + n + rows) * n).sum())
        self.integers = np.zeros(2 * (n + rows).sum(), dtype=np.int64)

    def prepare_export(self, model: Model) -> None:
        """Room for the model's equalities, each carried back to x⁰, and for any controls to be fixed besides."""
        layout = self._layout
        fronts = [self._place(row)[0] for row in np.flatnonzero(model.lower == model.upper).tolist()]
        own = np.bincount(np.array(fronts, dtype=np.int64), minlength=layout.horizon + 2)
        own[0] = 0  # the entries of x⁰ are no rows
        carried = np.minimum(own.sum() - own.cumsum(), layout.nx)
        self._make_room(own + carried + layout.nu)

    @in_python
    def grow(self) -> bool:
        """Room for the worst case would be far too much on a long horizon. An export cannot grow, and gets False."""
        self.floats = np.empty(max(self.floats.size, 4 * self.used[0]))
        self.integers = np.empty(max(self.integers.size, 4 * self.used[1]), dtype=np.int64)
        return True

    @scalar_kernel
    def sort(self, rows: Indices) -> None:
        """Group the equalities by front."""
        starts = self.starts
        starts.fill(0)
        for row in rows:
            starts[self._place(row)[0] + 1] += 1
        total = 0
        for front in range(1, starts.size):  # each is set to the start of the front before, and then counts up
            starts[front], total = total, total + starts[front]
        for e in range(rows.size):
            front, local, k = self._place(rows[e])
            entry = self.equalities[starts[front + 1]]
            entry[0], entry[1], entry[2] = e, local, k
            starts[front + 1] += 1

    def _place(self, row: int) -> tuple[int, int, int]:
        """A row's front, its place there, and its stage."""
        layout, offset = self._layout, row - self._layout.n_variables
        if offset < 0:
            return 0 if row < layout.nx else row // layout.nz + 1, row % layout.nz, row // layout.nz
        k = offset // layout.nc if offset < layout.horizon * layout.nc else layout.horizon
        return k + 1, layout.nz + offset - k * layout.nc, k
