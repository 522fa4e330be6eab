"""A model joined to the back end that evaluates it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..data.arrays import Array
from ..data.loops import CoreLoop
from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..problem.model import Model
from .evaluator import Evaluator


class Scales(NamedTuple):
    """What one unit of a program is in the user's units."""

    variables: Array  # of each state and control
    rows: Array  # of each constraint row of a stage, and then of the final stage
    cost: float


class Program:
    """The nonlinear program that a driver sees. Each evaluation is counted, and says if it is finite."""

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        self.model, self.evaluator = model, evaluator
        self.layout, self.lower, self.upper = model.layout, model.lower, model.upper
        self.counts = {"values": 0, "derivatives": 0, "hessians": 0}
        self.scales = Scales(np.ones(self.layout.nz), np.ones(self.layout.nc + self.layout.nc_final), 1.0)
        self._finite = all_finite.run

    def use(self, scales: Scales) -> None:
        """Take the model's present limits; a scaled program takes these scales too."""

    def to_scaled(self, point: Point, duals: Duals) -> None:
        """Bring a differentiated point and its multipliers from the user's units to the program's."""

    def to_plain(self, y: Array, duals: Array | None = None) -> None:
        """Bring y, and the data of a `Duals`, from the program's units to the user's."""

    def new_point(self) -> Point:
        return Point(self.layout, self.evaluator.dynamics_sparsity, self.evaluator.constraint_sparsity)

    def new_hessian(self) -> StageMatrix:
        return StageMatrix(self.layout.horizon, self.evaluator.hessian_sparsity, symmetric=True)

    def evaluate(self, point: Point) -> bool:
        """Set the point's values from `point.y`."""
        self.counts["values"] += 1
        self.evaluator.evaluate(point)
        return math.isfinite(point.cost) and self._finite(point.values)

    def differentiate(self, point: Point) -> bool:
        """Set the point's values and first derivatives from `point.y`."""
        self.counts["derivatives"] += 1
        self.evaluator.differentiate(point)
        if not (math.isfinite(point.cost) and self._finite(point.values)):
            return False
        return self._finite(point.derivatives) or self._excuse_fixed_variables(point)

    def explore(self, point: Point) -> bool:
        """`differentiate` at a point of the core's own choosing, where a black box that raises is just undefined."""
        with suppress(Exception):
            return self.differentiate(point)
        return False

    def _excuse_fixed_variables(self, point: Point) -> bool:
        fixed = self._fixed()
        point.gradient[fixed & ~np.isfinite(point.gradient)] = 0.0
        for matrix in (point.dynamics, point.jacobian):
            matrix.data[fixed[matrix.coordinates()[1]] & ~np.isfinite(matrix.data)] = 0.0
        return self._finite(point.derivatives)

    def rollout(self, point: Point, gains: Array | None = None, reference: Array | None = None) -> bool:
        """Set the states from x⁰ and the controls, and then the point's values.

        With `gains`, (N, nu, nx), each control first becomes u + K (x − x̄), clipped to its bounds;
        x̄ is read from `reference`, a vector like `y`. A back end may offer its own `rollout`, with
        these arguments, to set the states and controls; otherwise the dynamics are called in Python.
        """
        self.simulate(point, gains, reference)
        return self.evaluate(point)

    def simulate(
        self, point: Point, gains: Array | None = None, reference: Array | None = None, *, clipped: bool = False
    ) -> None:
        """`rollout` in the user's units, without the values. With `clipped`, each state is kept within its bounds;
        a back end may offer that as `clipped_rollout(point)`.
        """
        if clipped and hasattr(self.evaluator, "clipped_rollout"):
            return self.evaluator.clipped_rollout(point)
        if not clipped and hasattr(self.evaluator, "rollout"):
            return self.evaluator.rollout(point, gains, reference)
        model, layout = self.model, self.layout
        lower, upper = layout.controls(model.lower), layout.controls(model.upper)
        floors, ceilings = layout.states(model.lower), layout.states(model.upper)
        for k in range(layout.horizon):
            with np.errstate(all="ignore"):
                if gains is not None and reference is not None:
                    change = gains[k] @ (point.x[k] - layout.states(reference)[k])
                    point.u[k] = np.clip(point.u[k] + change, lower[k], upper[k])
                point.x[k + 1] = model.dynamics.evaluate(*model.arguments(point.y, k), layout.nx)
            if clipped:
                np.clip(point.x[k + 1], floors[k + 1], ceilings[k + 1], out=point.x[k + 1])
            if not np.isfinite(point.x[k + 1]).all():
                return

    def hessian(self, point: Point, duals: Duals, out: StageMatrix, cost_weight: float = 1.0) -> bool:
        """out = ∇²(cost_weight · J + λᵀf + νᵀc), in a matrix from `new_hessian`.

        Entries that are not finite become 0: success depends on first derivatives alone.
        """
        self.counts["hessians"] += 1
        self.evaluator.hessian(point, duals, cost_weight, out)
        if self._finite(out.data):
            return True
        fixed, (rows, columns) = self._fixed(), out.coordinates()
        undefined = ~np.isfinite(out.data)
        out.data[undefined] = 0.0
        return bool((fixed[rows] | fixed[columns])[undefined].all())

    def _fixed(self) -> np.ndarray:
        # A fixed variable never moves, so its derivative may be undefined: √level in an empty tank.
        n = self.layout.n_variables
        return self.lower[:n] == self.upper[:n]


@CoreLoop
def all_finite(array: Array) -> bool:
    finite = True
    for i in range(array.size):
        finite &= abs(array[i]) < np.inf
    return finite
