"""What the core does for a diff back end that is plain Python."""

import numpy as np

from ..data.arrays import Array
from ..data.point import Point
from ..problem.model import Model
from .evaluator import Evaluator


def simulate(model: Model, point: Point, gains: Array | None, reference: Array | None, *, clipped: bool) -> None:
    """`Program.rollout` by the model's own function, without the values."""
    layout = model.layout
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


class Forgiving:
    """An `Explorer` for any evaluator."""

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        self._model, self._evaluator = model, evaluator

    def differentiate(self, point: Point) -> None:
        try:
            self._evaluator.differentiate(point)
        except Exception:
            point.cost = np.nan

    def simulate_within_bounds(self, point: Point) -> None:
        try:
            simulate(self._model, point, None, None, clipped=True)
            self._evaluator.evaluate(point)
        except Exception:
            point.cost = np.nan
