"""Stage 0 of a problem, with a step's data: the model of the plant from one sample to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from docpcore import Result
from docpcore.plugin import Array, Model
from docpcore.tool import StageData


def first_stage(model: Model, data: Mapping[str, Any], result: Result | None = None) -> tuple[Array, Array, StageData]:
    """(x, u, p) with the auxiliary entries, from the keywords of a solve and its result, or else from the guess."""
    model.set_data(parameters=data.get("parameters"), series=data.get("series"))
    x, u, p = model.arguments(model.guess, 0)
    if result is None:
        return x.copy(), u.copy(), p
    problem, auxiliary = model.problem, result.auxiliary
    x = np.append(result.x[0], [auxiliary[name][0] for name in problem.state_names[result.x.shape[1] :]])
    u = np.append(result.u[0], [auxiliary[name][0] for name in problem.control_names[result.u.shape[1] :]])
    return x, u, p
