"""A model joined to the back end that evaluates it."""

import math
from collections.abc import Iterator, MutableMapping
from typing import NoReturn

import numpy as np

from ..data.arrays import Array, Indices
from ..data.layout import Layout
from ..data.native.marks import rare_kernel, scalar_kernel
from ..data.native.shared import Shared
from ..data.native.vectors import add_multiple, all_finite
from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..problem.model import Model
from .evaluator import Evaluator, Explorer
from .scales import Scales, are_equal
from .simulation import Forgiving, simulate
from .units import Units

COUNTED = ("values", "derivatives", "hessians")
_VALUES, _DERIVATIVES, _HESSIANS = range(3)


class Counts(MutableMapping[str, int]):
    """The evaluations of the solve in hand."""

    def __init__(self, tallies: Indices) -> None:
        self._tallies, self._places = tallies, {name: i for i, name in enumerate(COUNTED)}

    def __getitem__(self, name: str) -> int:
        return int(self._tallies[self._places[name]])

    def __setitem__(self, name: str, count: int) -> None:
        self._tallies[self._places[name]] = count

    def __delitem__(self, name: str) -> NoReturn:
        raise TypeError("A count cannot be removed. Set it to 0.")

    def __iter__(self) -> Iterator[str]:
        return iter(COUNTED)

    def __len__(self) -> int:
        return len(COUNTED)

    def __repr__(self) -> str:
        return repr(self.copy())

    def copy(self) -> dict[str, int]:
        return dict(self)


class Program(Shared, public=True):
    """The nonlinear program that a driver sees. Each evaluation is counted, and says if it is finite.

    A scaled program takes and gives ŷ, in the units of `scales`. Each evaluation converts the point in place, and back.
    """

    native_open = ("evaluate", "differentiate", "hessian", "rollout", "new_point", "new_hessian")

    layout: Layout
    lower: Array
    upper: Array
    scales: Scales
    evaluator: Evaluator
    _explorer: Explorer
    _units: Units | None
    _tallies: Indices
    _takes_offsets: bool

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        self.model, self.evaluator, self._units = model, evaluator, None
        self._explorer = evaluator if hasattr(evaluator, "simulate_within_bounds") else Forgiving(model, evaluator)  # type: ignore[assignment]
        self.layout, self.lower, self.upper, self.scales = model.layout, model.lower, model.upper, Scales(model.layout)
        self._uniform = self._second_order = False
        self._tallies = np.zeros(len(COUNTED), dtype=np.int64)
        self.counts: MutableMapping[str, int] = Counts(self._tallies)

    def _scaled(self, takes_offsets: bool = False) -> "Program":
        """The same program in other units. The two count together, and this one then serves the core alone.

        If the dynamics' Jacobian is uniform, it is computed for one stage. Only the scaled program spreads it.
        """
        scaled = Program(self.model, self.evaluator)
        scaled._uniform = self._uniform = getattr(self.evaluator, "uniform_dynamics", False)
        scaled._takes_offsets, scaled._second_order = takes_offsets, self._second_order
        scaled._units = units = Units(self.model, self.evaluator)
        scaled.lower, scaled.upper, scaled._tallies, scaled.counts = (
            units.lower,
            units.upper,
            self._tallies,
            self.counts,
        )
        return scaled

    @scalar_kernel
    def use(self, scales: Scales) -> None:
        """Take the model's present limits; a scaled program takes these scales too."""
        units = self._units
        if units is not None:
            count = scales.data.size - (0 if self._takes_offsets else scales.offsets.size)
            if not are_equal(scales.data[:count], self.scales.data):
                self.scales.data[:count] = scales.data[:count]
                units.set(self.scales)
            units.take_limits()

    def to_scaled(self, point: Point, duals: Duals) -> None:
        """Bring a differentiated point and its multipliers from the user's units to the program's."""
        units = self._units
        if units is not None:
            point.cost /= self.scales.cost
            add_multiple(point.y, -1.0, units.offsets)
            units.values.apply(point.values)
            units.scale_derivatives(point)
            units.duals.apply(duals.data)
            if not math.isnan(point._differentiated_at[0]):
                point._differentiated_at[:] = point.y

    def to_plain(self, y: Array, duals: Array | None = None) -> None:
        """Bring y, and the data of a `Duals`, from the program's units to the user's."""
        units = self._units
        if units is not None:
            units.to_plain(y)
            if duals is not None:
                units.duals.undo(duals)

    def _require_own(self, point: Point) -> None:
        layout = self.layout
        if point.y.size != layout.n_variables or point.values.size != layout.n_rows + layout.n_dynamics:
            raise ValueError("the point is not this program's: use new_point()")

    def new_point(self) -> Point:
        point = Point(self.layout, self.evaluator.dynamics_sparsity, self.evaluator.constraint_sparsity)
        point.dynamics.uniform = self._uniform
        return point

    def new_hessian(self) -> StageMatrix:
        return StageMatrix(self.layout.horizon, self.evaluator.hessian_sparsity, symmetric=True)

    @scalar_kernel
    def evaluate(self, point: Point) -> bool:
        """Set the point's values from `point.y`."""
        self._tallies[_VALUES] += 1
        self._require_own(point)
        self.to_plain(point.y)
        self.evaluator.evaluate(point)
        return self._take_values(point)

    @scalar_kernel
    def differentiate(self, point: Point) -> bool:
        """Set the point's values and first derivatives from `point.y`."""
        self._require_own(point)
        self.to_plain(point.y)
        self.evaluator.differentiate(point)
        return self._take_derivatives(point)

    @rare_kernel
    def explore(self, point: Point) -> bool:
        """`differentiate` at a point of the core's own choosing, where a black box that raises is just undefined."""
        self._require_own(point)
        self.to_plain(point.y)
        self._explorer.differentiate(point)
        return self._take_derivatives(point)

    def _simulate_within_bounds(self, point: Point) -> bool:
        """For a program in the user's units."""
        self._tallies[_VALUES] += 1
        self._explorer.simulate_within_bounds(point)
        return self._take_values(point)

    @scalar_kernel
    def _take_values(self, point: Point) -> bool:
        units, point._differentiated_at[0], point._revision = self._units, math.nan, point._revision + 1
        if units is None:
            return math.isfinite(point.cost) and all_finite(point.values)
        point.cost /= self.scales.cost
        finite = units.values.apply(point.values)
        point.y[:] = units.kept
        return finite and math.isfinite(point.cost)

    @scalar_kernel
    def _take_derivatives(self, point: Point) -> bool:
        units = self._units
        self._tallies[_DERIVATIVES] += 1
        if not self._take_values(point):
            return False
        point._differentiated_at[:] = point.y
        if point.has_finite_derivatives() if units is None else units.scale_derivatives(point):
            return True
        # A fixed variable never moves, so its derivative may be undefined: √level in an empty tank.
        for i in range(point.gradient.size):
            if self.lower[i] == self.upper[i] and not math.isfinite(point.gradient[i]):
                point.gradient[i] = 0.0
        for matrix in (point.dynamics, point.jacobian):
            self._excuse_fixed_variables(matrix)
        return point.has_finite_derivatives()

    @rare_kernel
    def _excuse_fixed_variables(self, matrix: StageMatrix) -> bool:
        """Zero their undefined entries, or in a Hessian all that are undefined. False if there were others."""
        data, count, excused = matrix.data, matrix.stage_size, True
        for i in range(data.size):
            if not math.isfinite(data[i]):
                k = i // count if i < matrix.horizon * count else matrix.horizon
                e = i - k * count + (count if k == matrix.horizon else 0)
                row, column = (
                    k * matrix.stage_width + matrix.entries[0, e],
                    k * matrix.stage_width + matrix.entries[1, e],
                )
                fixed = self._is_fixed(column) or (matrix.symmetric and self._is_fixed(row))
                data[i], excused = 0.0 if fixed or matrix.symmetric else data[i], excused and fixed
        return excused

    def _is_fixed(self, variable: int) -> bool:
        return self.lower[variable] == self.upper[variable]

    @scalar_kernel
    def hessian(self, point: Point, duals: Duals, out: StageMatrix, cost_weight: float = 1.0) -> bool:
        """out = ∇²(cost_weight · J + λᵀf + νᵀc), in a matrix from `new_hessian`.

        Entries that are not finite become 0.
        """
        self._tallies[_HESSIANS] += 1
        return self._find_hessian(point, duals, out, cost_weight)

    @scalar_kernel
    def _find_hessian(self, point: Point, duals: Duals, out: StageMatrix, cost_weight: float) -> bool:
        units = self._units
        self._require_own(point)
        if duals.data.size != point.values.size or out.shape[1] != point.y.size:
            raise ValueError("the multipliers or the matrix are of another program: use Duals() and new_hessian()")
        if units is None:
            self.evaluator.hessian(point, duals, cost_weight, out)
            return all_finite(out.data) or self._excuse_fixed_variables(out)
        units.plain_duals.data[:] = duals.data
        self.to_plain(point.y, units.plain_duals.data)
        self.evaluator.hessian(point, units.plain_duals, cost_weight, out)
        point.y[:] = units.kept
        return units.hessian.apply(out.data) or self._excuse_fixed_variables(out)

    def rollout(self, point: Point, gains: Array | None = None, reference: Array | None = None) -> bool:
        """Set the states from x⁰ and the controls, and then the point's values.

        With `gains`, (N, nu, nx), each control first becomes u + K (x − x̄), clipped to its bounds;
        x̄ is read from `reference`, a vector like `y`. A back end may offer its own `rollout`, with
        these arguments, to set the states and controls; otherwise the dynamics are called in Python.
        """
        units, sizes, nx = self._units, self.scales.variables, self.layout.nx
        if units is not None and gains is not None and reference is not None:
            gains, reference = gains * (sizes[nx:, None] / sizes[:nx]), units.offsets + reference * units.sizes
        self._require_own(point)
        self.to_plain(point.y)
        if hasattr(self.evaluator, "rollout"):
            self.evaluator.rollout(point, gains, reference)
        else:
            simulate(self.model, point, gains, reference, clipped=False)
        if units is not None:
            units.rescale_changed(point.y)
        return self.evaluate(point)
