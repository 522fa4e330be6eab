"""A model joined to the back end that evaluates it."""

import math

import numpy as np

from ..data.arrays import Array
from ..data.loops import CoreLoop
from ..data.point import Duals, Point
from ..data.stage_matrix import StageMatrix
from ..problem.model import Model
from .evaluator import Evaluator


class Program:
    """The nonlinear program that a driver sees. Each evaluation is counted, and says if it is finite."""

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        self.model, self.evaluator = model, evaluator
        self.layout, self.lower, self.upper = model.layout, model.lower, model.upper
        self.counts = {"values": 0, "derivatives": 0, "hessians": 0}
        self._finite = all_finite.run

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
        if self._finite(point.derivatives):
            return True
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
        getattr(self.evaluator, "rollout", self._plain_rollout)(point, gains, reference)
        return self.evaluate(point)

    def _plain_rollout(self, point: Point, gains: Array | None, reference: Array | None) -> None:
        model, layout = self.model, self.layout
        lower, upper = layout.controls(self.lower), layout.controls(self.upper)
        for k in range(layout.horizon):
            with np.errstate(all="ignore"):
                if gains is not None and reference is not None:
                    change = gains[k] @ (point.x[k] - layout.states(reference)[k])
                    point.u[k] = np.clip(point.u[k] + change, lower[k], upper[k])
                point.x[k + 1] = model.dynamics.evaluate(*model.arguments(point.y, k), layout.nx)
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
