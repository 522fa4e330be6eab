"""Convert to and from units in which every state, control and constraint, and the cost, is of size 1."""

import numpy as np

from ..data.arrays import Array, Indices
from ..data.native.arrays import Indices2
from ..data.native.marks import kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import add_multiple
from ..data.point import Duals, Point
from ..data.stage_matrix import Sparsity
from ..problem.model import Model
from .evaluator import Evaluator
from .scales import Scales

_LEAST_RUN = 96  # entries: a stage's factors are repeated to this length, so that the loop can use SIMD
_UNCHANGED = 1e-15  # a value that differs by this share has only been rounded, there and back


class Factors(Shared):
    """Multiplies a flat vector whose parts repeat a short pattern, each entry by a product of three scales."""

    _segments: Indices2
    _places: Indices2
    _factors: Array
    _inverses: Array

    def __init__(self, parts: list[tuple[int, list[Indices | int]]]) -> None:
        """A part is its length, and for each factor its places in the table of scales."""
        segments, places, start, first = [], [np.zeros((3, 0), dtype=np.int64)], 0, 0
        for length, factors in parts:
            pattern = np.array(np.broadcast_arrays(*factors), dtype=np.int64)
            if length:
                places.append(np.tile(pattern, -(-min(_LEAST_RUN, length) // pattern.shape[1])))
                segments.append((start, start + length, first, first + places[-1].shape[1]))
                start, first = start + length, first + places[-1].shape[1]
        self._segments, self._places = (
            np.array(segments, dtype=np.int64).reshape(-1, 4),
            np.hstack(places).copy(order="C"),
        )
        self._factors, self._inverses = np.ones((2, first))

    def set(self, table: Array) -> None:
        places, factors, inverses = self._places, self._factors, self._inverses
        for i in range(factors.size):
            factors[i] = table[places[0, i]] * table[places[1, i]] * table[places[2, i]]
            inverses[i] = 1.0 / factors[i]

    def apply(self, vector: Array) -> bool:
        """False if an entry is not finite."""
        return _multiply(vector, self._segments, self._factors)

    def undo(self, vector: Array) -> None:
        _multiply(vector, self._segments, self._inverses)


class Units(Shared):
    """The user's y is `offsets` + `sizes` · ŷ. `lower` and `upper` are the model's limits in these units."""

    lower: Array
    upper: Array
    sizes: Array
    offsets: Array
    kept: Array  # ŷ, as it was before the last `to_plain`
    plain_duals: Duals  # room for the Hessian's multipliers
    values: Factors
    duals: Factors
    hessian: Factors
    _gradient: Factors
    _dynamics: Factors
    _jacobian: Factors
    _rows: Factors
    _plain_lower: Array
    _plain_upper: Array
    _table: Array  # 1, the cost's scale, the variables' and the rows'; and then their inverses in reverse

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        layout, self._plain_lower, self._plain_upper = model.layout, model.lower, model.upper
        self.lower, self.upper, self.plain_duals = model.lower.copy(), model.upper.copy(), Duals(layout)
        self.sizes, (self.offsets, self.kept) = np.ones(layout.n_variables), np.zeros((2, layout.n_variables))
        horizon, one, cost, count = layout.horizon, 0, 1, layout.nz + layout.nc + layout.nc_final
        self._table = np.ones(3 + 2 * count)
        z, c, c_final = np.split(2 + np.arange(count), [layout.nz, layout.nz + layout.nc])
        rows = [(layout.n_variables, z), (horizon * layout.nc, c), (layout.nc_final, c_final)]
        defects = [(layout.n_dynamics, z[: layout.nx])]

        def blocks(sparsity: Sparsity, left: Indices, left_final: Indices, third: int) -> list[tuple[int, list]]:
            sides = zip((horizon, 1), sparsity, (left, left_final), strict=True)
            return [(count * p.size, [own[p.rows], z[p.columns], third]) for count, p, own in sides]

        self._rows = Factors([(length, [-own, one, one]) for length, own in rows])
        self.values = Factors([(length, [-own, one, one]) for length, own in rows + defects])
        self.duals = Factors([(length, [own, -cost, one]) for length, own in defects + rows])
        self._gradient = Factors([(layout.n_variables, [z, -cost, one])])
        self._dynamics = Factors(blocks(evaluator.dynamics_sparsity, -z, -z, one))
        self._jacobian = Factors(blocks(evaluator.constraint_sparsity, -c, -c_final, one))
        self.hessian = Factors(blocks(evaluator.hessian_sparsity, z, z, -cost))

    def set(self, scales: Scales) -> None:
        table, sizes, offsets, nz = self._table, self.sizes, self.offsets, scales.variables.size
        for i in range(1 + scales.quantities.size):
            table[1 + i], table[table.size - 1 - i] = scales.data[i], 1.0 / scales.data[i]
        for factors in (
            self._rows,
            self.values,
            self.duals,
            self._gradient,
            self._dynamics,
            self._jacobian,
            self.hessian,
        ):
            factors.set(table)
        for i in range(sizes.size):
            sizes[i] = scales.variables[i] if i < nz else sizes[i - nz]
            offsets[i] = scales.offsets[i] if i < nz else offsets[i - nz]

    @scalar_kernel
    def scale_derivatives(self, point: Point) -> bool:
        """False if one is not finite."""
        finite = self._gradient.apply(point.gradient) & self._dynamics.apply(point.dynamics.distinct)
        point.dynamics.spread()
        return finite & self._jacobian.apply(point.jacobian.data)

    def take_limits(self) -> None:
        self.lower[:], self.upper[:] = self._plain_lower, self._plain_upper
        for limits in (self.lower, self.upper):
            add_multiple(limits[: self.offsets.size], -1.0, self.offsets)
            self._rows.apply(limits)

    @kernel
    def to_plain(self, y: Array) -> None:
        """Rounding must neither move a variable off a bound, nor across one."""
        lower, upper, low, high = self.lower, self.upper, self._plain_lower, self._plain_upper
        sizes, offsets, kept = self.sizes, self.offsets, self.kept
        if y.size > sizes.size:
            raise ValueError("y is longer than the program's")
        for i in range(y.size):
            scaled, least, most, floor, ceiling = y[i], lower[i], upper[i], low[i], high[i]
            plain = offsets[i] + scaled * sizes[i]
            plain = floor if (scaled == least) | ((scaled > least) & (plain < floor)) else plain
            kept[i], y[i] = scaled, ceiling if (scaled == most) | ((scaled < most) & (plain > ceiling)) else plain

    @scalar_kernel
    def rescale_changed(self, y: Array) -> None:
        """Scale y after a simulation. What is on a bound, or has not changed, comes back exactly."""
        lower, upper, low, high = self.lower, self.upper, self._plain_lower, self._plain_upper
        for i in range(y.size):
            value, before = (y[i] - self.offsets[i]) / self.sizes[i], self.kept[i]
            value = before if abs(value - before) * self.sizes[i] <= _UNCHANGED * abs(y[i]) else value
            y[i] = lower[i] if y[i] == low[i] else upper[i] if y[i] == high[i] else value


@kernel
def _multiply(vector: Array, segments: Indices2, factors: Array) -> bool:
    finite = True
    for s in range(segments.shape[0]):
        pattern = factors[segments[s, 2] : segments[s, 3]]
        for start in range(segments[s, 0], min(segments[s, 1], vector.size), pattern.size):
            part = vector[start : min(start + pattern.size, segments[s, 1])]
            for i in range(part.size):
                part[i] *= pattern[i]
                finite &= abs(part[i]) < np.inf
    return finite
