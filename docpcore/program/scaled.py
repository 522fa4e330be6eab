"""The program in units in which every state, control and constraint, and the cost, is of size 1."""

import numpy as np

from ..data.arrays import Array, Indices
from ..data.loops import CoreLoop, Indices2
from ..data.point import Duals, Point
from ..data.stage_matrix import Sparsity, StageMatrix
from .program import Program, Scales

_LEAST_RUN = 64  # entries: a stage's factors are repeated to this length, so that the loop can use SIMD


class Factors:
    """Multiplies a flat vector whose parts repeat a short pattern, each entry by a product of three scales."""

    def __init__(self, parts: list[tuple[int, list[Indices | int]]]) -> None:
        """A part is its length, and for each factor its places in the table of scales."""
        segments, places, start, first = [], [np.zeros((3, 0), dtype=np.int64)], 0, 0
        for length, factors in parts:
            pattern = np.array(np.broadcast_arrays(*factors), dtype=np.int64)
            if length:
                places.append(np.tile(pattern, -(-_LEAST_RUN // pattern.shape[1])))
                segments.append((start, start + length, first, first + places[-1].shape[1]))
                start, first = start + length, first + places[-1].shape[1]
        self._segments, self._places = np.array(segments, dtype=np.int64), np.hstack(places).copy(order="C")
        self._factors, self._inverses = np.ones((2, first))

    def set(self, table: Array) -> None:
        _products.run(table, self._places, self._factors, self._inverses)

    def apply(self, vector: Array) -> bool:
        """False if an entry is not finite."""
        return _multiply.run(vector, self._segments, self._factors)

    def undo(self, vector: Array) -> None:
        _multiply.run(vector, self._segments, self._inverses)


class ScaledProgram(Program):
    """With the user's y = s·ŷ, it takes and gives ŷ. Each evaluation converts the point in place, and back."""

    def __init__(self, plain: Program) -> None:
        super().__init__(plain.model, plain.evaluator)
        self._plain, self.counts, layout = plain, plain.counts, plain.layout
        self.lower, self.upper = plain.lower.copy(), plain.upper.copy()
        self._kept, self._plain_duals = np.zeros(layout.n_variables), Duals(layout)
        # The table holds 1, the cost's scale, the variables' and the rows'; and then their inverses in reverse.
        horizon, one, cost = layout.horizon, 0, 1
        z, c, c_final = np.split(2 + np.arange(layout.nz + self.scales.rows.size), [layout.nz, layout.nz + layout.nc])
        rows = [(layout.n_variables, z), (horizon * layout.nc, c), (layout.nc_final, c_final)]
        defects = [(layout.n_dynamics, z[: layout.nx])]

        def blocks(sparsity: Sparsity, left: Indices, left_final: Indices, third: int) -> list[tuple[int, list]]:
            sides = zip((horizon, 1), sparsity, (left, left_final), strict=True)
            return [(count * p.size, [own[p.rows], z[p.columns], third]) for count, p, own in sides]

        self._rows = Factors([(length, [-own, one, one]) for length, own in rows])
        self._values = Factors([(length, [-own, one, one]) for length, own in rows + defects])
        self._duals = Factors([(length, [own, -cost, one]) for length, own in defects + rows])
        self._derivatives = Factors(
            [
                (layout.n_variables, [z, -cost, one]),
                *blocks(self.evaluator.dynamics_sparsity, -z, -z, one),
                *blocks(self.evaluator.constraint_sparsity, -c, -c_final, one),
            ]
        )
        self._hessian = Factors(blocks(self.evaluator.hessian_sparsity, z, z, -cost))
        self._stage_sizes = np.ones((horizon + 1, layout.nz))
        self._sizes = self._stage_sizes.reshape(-1)[: layout.n_variables]

    def use(self, scales: Scales) -> None:
        """Take these scales, and the model's present limits."""
        if scales is not self.scales:
            self.scales, table = scales, np.concatenate([[1.0, scales.cost], scales.variables, scales.rows])
            table = np.concatenate([table, 1.0 / table[:0:-1]])
            for factors in (self._rows, self._values, self._duals, self._derivatives, self._hessian):
                factors.set(table)
            self._stage_sizes[:] = scales.variables
        self.lower[:], self.upper[:] = self._plain.lower, self._plain.upper
        self._rows.apply(self.lower)
        self._rows.apply(self.upper)

    def to_scaled(self, point: Point, duals: Duals) -> None:
        point.cost /= self.scales.cost
        self._values.apply(point.values)
        self._derivatives.apply(point.derivatives)
        self._duals.apply(duals.data)

    def to_plain(self, y: Array, duals: Array | None = None) -> None:
        _unscale.run(y, self._sizes, self.lower, self.upper, self._plain.lower, self._plain.upper, self._kept)
        if duals is not None:
            self._duals.undo(duals)

    def evaluate(self, point: Point) -> bool:
        self.counts["values"] += 1
        self.to_plain(point.y)
        try:
            self.evaluator.evaluate(point)
        finally:
            finite = self._scale_values(point)
        return finite

    def differentiate(self, point: Point) -> bool:
        self.counts["derivatives"] += 1
        self.to_plain(point.y)
        try:
            self.evaluator.differentiate(point)
        finally:
            finite = self._scale_values(point)
        return finite and (self._derivatives.apply(point.derivatives) or self._excuse_fixed_variables(point))

    def _scale_values(self, point: Point) -> bool:
        point.cost /= self.scales.cost
        finite = self._values.apply(point.values)
        point.y[:] = self._kept
        return finite and abs(point.cost) < np.inf

    def hessian(self, point: Point, duals: Duals, out: StageMatrix, cost_weight: float = 1.0) -> bool:
        self._plain_duals.data[:] = duals.data
        self.to_plain(point.y, self._plain_duals.data)
        try:
            finite = self._plain.hessian(point, self._plain_duals, out, cost_weight)
        finally:
            point.y[:] = self._kept
        self._hessian.apply(out.data)
        return finite

    def rollout(self, point: Point, gains: Array | None = None, reference: Array | None = None) -> bool:
        sizes, nx = self.scales.variables, self.layout.nx
        if gains is not None and reference is not None:
            gains, reference = gains * (sizes[nx:, None] / sizes[:nx]), reference * self._sizes
        self.to_plain(point.y)
        try:
            self._plain.simulate(point, gains, reference)
        finally:
            _rescale_changed.run(
                self._kept, sizes, self.lower, self.upper, self._plain.lower, self._plain.upper, point.y
            )
        return self.evaluate(point)


@CoreLoop
def _products(table: Array, places: Indices2, factors: Array, inverses: Array) -> None:
    for i in range(factors.size):
        factors[i] = table[places[0, i]] * table[places[1, i]] * table[places[2, i]]
        inverses[i] = 1.0 / factors[i]


@CoreLoop
def _multiply(vector: Array, segments: Indices2, factors: Array) -> bool:
    finite = True
    for s in range(segments.shape[0]):
        pattern = factors[segments[s, 2] : segments[s, 3]]
        for start in range(segments[s, 0], segments[s, 1], pattern.size):
            part = vector[start : min(start + pattern.size, segments[s, 1])]
            for i in range(part.size):
                part[i] *= pattern[i]
                finite &= abs(part[i]) < np.inf
    return finite


@CoreLoop
def _unscale(y: Array, sizes: Array, lower: Array, upper: Array, low: Array, high: Array, kept: Array) -> None:
    """Rounding must neither move a variable off a bound, nor across one. `low` and `high` are the user's."""
    for i in range(y.size):
        scaled, least, most, floor, ceiling = y[i], lower[i], upper[i], low[i], high[i]
        plain = scaled * sizes[i]
        plain = floor if (scaled == least) | ((scaled > least) & (plain < floor)) else plain
        kept[i], y[i] = scaled, ceiling if (scaled == most) | ((scaled < most) & (plain > ceiling)) else plain


@CoreLoop
def _rescale_changed(
    before: Array, sizes: Array, lower: Array, upper: Array, plain_lower: Array, plain_upper: Array, y: Array
) -> None:
    """Scale y after a simulation. What is on a bound, or has not changed, comes back exactly."""
    for i in range(y.size):
        value = y[i] / sizes[i % sizes.size]
        value = before[i] if abs(value - before[i]) <= 1e-15 * abs(value) else value
        y[i] = lower[i] if y[i] == plain_lower[i] else upper[i] if y[i] == plain_upper[i] else value
