"""The constraints g(y) as a library sees them."""

import numpy as np

from docpcore.plugin import Array, Duals, Indices, Model, Point


class Rows:
    """g = (x¹ − f⁰, c⁰, x² − f¹, c¹, …, c^N), without the constraints that do not hold at a stage.

    FATROP needs this order and sign. `counts`, (N+1,), is the number of rows of c at each stage.
    """

    def __init__(self, model: Model) -> None:
        self._model, layout = model, model.layout
        horizon, nx, n = layout.horizon, layout.nx, layout.n_variables
        kept = np.ones((horizon, nx + layout.nc), dtype=bool)
        for block in model.constraints:
            kept[:, nx:][:, block.rows] = block.holds[:-1, None]
        self.counts = np.append(kept[:, nx:].sum(axis=1), layout.nc_final)

        rows = np.arange(layout.n_rows)
        defects = layout.n_rows + np.arange(layout.n_dynamics).reshape(horizon, nx)
        stages = np.hstack([defects, layout.stage_constraints(rows)])
        # The places in `Point.values`, which is (y, c, defects), and in `Duals.data`, which is (λ, ν).
        self.places: Indices = np.append(stages[kept], rows[n + horizon * layout.nc :])
        self._dual_places: Indices = (self.places + layout.n_dynamics) % (layout.n_rows + layout.n_dynamics)
        self.is_dynamics = self.places >= layout.n_rows
        self._signs = np.where(self.is_dynamics, -1.0, 1.0)
        self.size = self.places.size

    def limits(self) -> tuple[Array, Array]:
        model = self._model
        zeros = np.zeros(model.layout.n_dynamics)
        return np.append(model.lower, zeros)[self.places], np.append(model.upper, zeros)[self.places]

    def values(self, point: Point) -> Array:
        return self._signs * point.values[self.places]

    def multipliers(self, duals: Duals) -> Array:
        return self._signs * duals.data[self._dual_places]

    def set_multipliers(self, duals: Duals, multipliers: Array) -> None:
        """The inverse of `multipliers`; those of the bounds become zero."""
        duals.data.fill(0.0)
        duals.data[self._dual_places] = self._signs * multipliers
