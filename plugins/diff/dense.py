"""Between a point's arrays and dense tables whose rows are stages and whose columns are (f, cost, c)."""

import numpy as np

from docpcore.plugin import Array, Duals, Point


def store_values(point: Point, stages: Array, final: Array) -> None:
    """`stages` is (N, nx + 1 + nc), and `final` is (1, 1 + nc_final)."""
    layout, nx = point.layout, point.layout.nx
    with np.errstate(all="ignore"):
        point.cost = float(stages[:, nx].sum() + final[0, 0])
        point.defects[:] = (stages[:, :nx] - point.x[1:]).ravel()
    layout.stage_constraints(point.rows)[...] = stages[:, nx + 1 :]
    layout.final_constraints(point.rows)[...] = final[0, 1:]


def store_derivatives(point: Point, stages: Array, final: Array) -> None:
    """As `store_values`, with a last axis for the stage's variables."""
    nx = point.layout.nx
    point.gradient[:] = np.append(stages[:, nx], final[0, 0])
    point.dynamics.set_blocks(stages[:, :nx], final[0, :0])
    point.jacobian.set_blocks(stages[:, nx + 1 :], final[0, 1:])


def lagrangian_weights(point: Point, duals: Duals, cost_weight: float) -> tuple[Array, Array]:
    layout = point.layout
    cost = np.full((layout.horizon, 1), float(cost_weight))
    stages = np.hstack([duals.costates, cost, layout.stage_constraints(duals.rows)])
    return stages, np.append(cost_weight, layout.final_constraints(duals.rows))[None]
