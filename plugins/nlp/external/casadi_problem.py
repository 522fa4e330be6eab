"""A model over its whole horizon, as CasADi expressions."""

from typing import Any

import casadi
import numpy as np

from docpcore import ConfigurationError
from docpcore.plugin import Model

from ...shared.tracing import casadi_functions
from .rows import Rows


def transcribe(model: Model, rows: Rows, parameters: Any, series: Any) -> dict[str, Any]:
    """The `x`, `f` and `g` of casadi.nlpsol. The data are SX or DM; `series` has a column a stage."""
    layout = model.layout
    horizon, nx, split = layout.horizon, layout.nx, layout.horizon * layout.nz
    stage, final = casadi_functions(model)
    y = casadi.SX.sym("y", layout.n_variables)
    z, last = casadi.reshape(y[:split], layout.nz, horizon), y[split:]
    successors, costs, constraints = stage.map(horizon)(
        z[:nx, :], z[nx:, :], parameters, series[:, :horizon], np.arange(horizon, dtype=float)[None]
    )
    _, final_cost, final_constraints = final(last, casadi.SX(0, 1), parameters, series[:, horizon], horizon)
    gaps = casadi.horzcat(z[:nx, 1:], last) - successors
    values = casadi.vertcat(y, casadi.vec(constraints), final_constraints, casadi.vec(gaps))
    return {"x": y, "f": casadi.sum2(costs) + final_cost, "g": values[rows.places.tolist()]}


def stage_structure(model: Model, rows: Rows) -> dict[str, Any]:
    """The options that tell FATROP the stages."""
    layout = model.layout
    return {
        "structure_detection": "manual",
        "N": layout.horizon,
        "nx": [layout.nx] * (layout.horizon + 1),
        "nu": [layout.nu] * layout.horizon + [0],
        "ng": rows.counts.tolist(),
    }


def require_room_for_equalities(model: Model) -> None:
    """FATROP aborts on a stage with more equalities, fixed variables included, than variables."""
    layout, equal = model.layout, (model.lower == model.upper).astype(float)
    excess = np.append(
        layout.stages(equal).sum(axis=1) + layout.stage_constraints(equal).sum(axis=1) - layout.nz,
        layout.states(equal)[-1].sum() + layout.final_constraints(equal).sum() - layout.nx,
    )
    for k in np.flatnonzero(excess > 0):
        raise ConfigurationError(
            f"nlp 'nlpsol' with solver 'fatrop': stage {k} has more equalities and fixed values than "
            "variables, which FATROP cannot take. Remove the redundant ones, or choose nlp = 'barrier'."
        )
