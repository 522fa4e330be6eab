"""Judge a trajectory by the problem's own Python functions, whichever solver gave it."""

import math
from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array, Model

MOST_VIOLATION = 1e-6  # the solvers aim at 1e-8, each in its own scaling


class Audit(NamedTuple):
    cost: float
    violation: float  # the largest of a defect, a bound or a constraint, relative to max(1, the quantity)

    @property
    def passed(self) -> bool:
        return math.isfinite(self.cost) and self.violation <= MOST_VIOLATION


def audit(model: Model, x: Array, u: Array) -> Audit:
    layout, horizon = model.layout, model.layout.horizon
    values, following = np.zeros(layout.n_rows), np.empty((horizon, layout.nx))
    y = values[: layout.n_variables]
    layout.states(y)[...], layout.controls(y)[...] = x, u
    if not np.isfinite(y).all():
        return Audit(math.nan, math.inf)
    cost = 0.0
    for k in range(horizon + 1):
        arguments = model.arguments(y, k)
        if k < horizon:
            following[k] = model.dynamics.evaluate(*arguments)
            function, blocks, rows = model.stage_cost, model.constraints, layout.stage_constraints(values)[k]
        else:
            function, blocks, rows = model.terminal_cost, model.final_constraints, layout.final_constraints(values)
        cost += function.evaluate(*arguments).item()
        for block in blocks:
            if block.holds[k]:
                rows[block.rows] = block.function.evaluate(*arguments)
    have = np.append(values, layout.states(y)[1:])
    wanted = np.append(np.clip(values, model.lower, model.upper), following)
    return Audit(cost, float(np.max(np.abs(have - wanted) / np.maximum(1.0, np.abs(have)))))
