"""A stage structure with a control added to every dynamics row, to absorb its defect.

The final stage has no controls, so it becomes an ordinary stage, and an idle final stage follows it.
"""

import numpy as np

from docpcore.plugin import Array, Indices, Layout, Point, Sparsity, StageMatrix


class Relaxation:
    def __init__(self, point: Point) -> None:
        old = point.layout
        nx, nz, nc = old.nx, old.nz, max(old.nc, old.nc_final)
        self.layout = layout = Layout(old.horizon + 1, nx, old.nu + nx, nc)
        self.dynamics = self._widen(point.dynamics.sparsity, np.eye(nx))
        self.jacobian = self._widen(point.jacobian.sparsity, np.zeros((nc, nx)))
        self.hessian = StageMatrix(layout.horizon, Sparsity.from_masks(np.eye(layout.nz), np.eye(nx)), symmetric=True)

        places = np.arange(layout.n_rows)
        variables, constraints = layout.stages(places), layout.stage_constraints(places)
        parts = (variables[:-1, :nz], variables[-1, :nx], constraints[:-1, : old.nc], constraints[-1, : old.nc_final])
        # Where the old rows, the old variables and the new controls lie among the new rows.
        self.rows: Indices = np.concatenate([part.ravel() for part in parts])
        self.variables = self.rows[: old.n_variables]
        self.absorbers = variables[:, nz:].ravel()

    def _widen(self, sparsity: Sparsity, absorbers: Array) -> StageMatrix:
        layout = self.layout
        block = np.zeros((len(absorbers), layout.nz))
        block[:, layout.nz - absorbers.shape[1] :] = absorbers
        mask = _union(sparsity, *block.shape) | (block != 0)
        matrix = StageMatrix(layout.horizon, Sparsity.from_masks(mask, np.zeros((0, layout.nx))))
        matrix.stages[:] = block[mask]
        return matrix

    @staticmethod
    def load(target: StageMatrix, source: StageMatrix) -> None:
        """Copy a matrix of the old structure into its widened form."""
        stage, final = source.sparsity
        target.stages[:-1, target.sparsity.stage.slots(stage.rows, stage.columns)] = source.stages
        target.stages[-1, target.sparsity.stage.slots(final.rows, final.columns)] = source.final


def _union(sparsity: Sparsity, rows: int, columns: int) -> np.ndarray:
    mask = np.zeros((rows, columns), dtype=bool)
    for pattern in sparsity:
        mask[pattern.rows, pattern.columns] = True
    return mask
