"""Stage 0 of a problem, with a step's data: the model of the plant from one sample to the next."""

from collections.abc import Mapping
from typing import Any

from docpcore import Result
from docpcore.plugin import Array, Model
from docpcore.tool import StageData

from .modelling.time_axis import all_variables


def first_stage(model: Model, data: Mapping[str, Any], result: Result | None = None) -> tuple[Array, Array, StageData]:
    """(x, u, p) with the auxiliary entries, from the keywords of a solve and its result, or else from the guess."""
    model.set_data(parameters=data.get("parameters"), series=data.get("series"))
    x, u, p = model.arguments(model.guess, 0)
    if result is None:
        return x.copy(), u.copy(), p
    x, u = all_variables(model.problem, result)
    return x[0], u[0], p
