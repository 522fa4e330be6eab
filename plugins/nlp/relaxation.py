"""A stage structure with a control added to every dynamics row, to absorb its defect.

The final stage has no controls, so it becomes an ordinary stage, and an idle final stage follows it.
"""

import numpy as np

from docpcore.native import Shared
from docpcore.plugin import Array, Indices, Layout, Point, Sparsity, StageMatrix


class Widened(Shared):
    """A matrix of the old structure, and its form in the new one."""

    matrix: StageMatrix
    _source: StageMatrix
    _slots: Indices  # in a stage of `matrix`, for each of the source's entries
    _constants: Array  # a stage's other values

    def __init__(self, source: StageMatrix, layout: Layout, absorbers: Array) -> None:
        block = np.zeros((len(absorbers), layout.nz))
        block[:, layout.nz - absorbers.shape[1] :] = absorbers
        mask, self._source = block != 0.0, source
        mask[*source.entries] = True
        final = np.eye(layout.nx if source.symmetric else 0, layout.nx)
        self.matrix = StageMatrix(layout.horizon, Sparsity.from_masks(mask, final), symmetric=source.symmetric)
        self.matrix.final[:] = 1.0
        self._slots, self._constants = self.matrix.sparsity.stage.slots(*source.entries).astype(np.int64), block[mask]

    def load(self) -> None:
        source, size, count = self._source, self.matrix.stage_size, self._source.stage_size
        for k in range(source.horizon + 1):
            stage = self.matrix.data[k * size : (k + 1) * size]
            slots = self._slots[:count] if k < source.horizon else self._slots[count:]
            stage[:] = self._constants
            for e in range(slots.size):
                stage[slots[e]] = source.data[k * count + e]


class Relaxation(Shared):
    layout: Layout
    dynamics: Widened
    jacobian: Widened
    hessian: Widened  # the violations' curvature, and 1 for each new control
    _old: Layout

    def __init__(self, point: Point, curvature: StageMatrix) -> None:
        self._old = old = point.layout
        nx, nc = old.nx, max(old.nc, old.nc_final)
        self.layout = layout = Layout(old.horizon + 1, nx, old.nu + nx, nc)
        self.dynamics = Widened(point.dynamics, layout, np.eye(nx))
        self.jacobian = Widened(point.jacobian, layout, np.zeros((nc, nx)))
        self.hessian = Widened(curvature, layout, np.eye(layout.nz, nx, -old.nz))

    def row(self, row: int) -> int:
        """Where an old row lies among the new ones."""
        old, offset = self._old, row - self._old.n_variables
        if offset < 0:
            return row + row // old.nz * old.nx
        k = offset // old.nc if offset < old.horizon * old.nc else old.horizon
        return self.layout.n_variables + offset + k * (self.layout.nc - old.nc)

    def absorber(self, defect: int) -> int:
        return defect + (defect // self._old.nx + 1) * self._old.nz

    def scatter(self, old: Array, new: Array) -> None:
        """The first of the old rows, such as the variables, to their places."""
        for i in range(old.size):
            new[self.row(i)] = old[i]

    def gather(self, new: Array, old: Array) -> None:
        for i in range(old.size):
            old[i] = new[self.row(i)]
