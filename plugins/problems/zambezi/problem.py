"""The six variants of the Zambezi problem. They differ only in data, so they share one compiled model."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np

from docpcore import Problem
from docpcore.plugin import Option

from . import model, record, scenario, starts


class Variant(NamedTuple):
    first_year: int
    longest_horizon: int
    phi: float  # weight of the final volumes' distance from v_ref
    nu: float  # weight of the energy stored at the end
    psi: float  # weight of the flows' distance from their references
    v0: tuple[float, ...]
    v_ref: tuple[float, ...]


VARIANTS = {
    "zambezi": Variant(1931, 420, 1e-10, 1, 100, (50, 4, 2, 40), model.V_MAX),
    "zambezi8": Variant(1948, 216, 50, 0, 100, (50, 5, 2.5, 45), (50, 5, 2.5, 45)),
    "zambezi9": Variant(1960, 72, 100, 0, 100, (50, 4.5, 2.5, 45), (50, 4.5, 2.5, 45)),
    "zambezi10": Variant(1960, 72, 1e-10, 1, 100, (50, 4, 2, 40), model.V_MAX),
    "zambezi11": Variant(1930, 432, 1e-10, 1, 100, (30, 3, 1, 20), model.V_MAX),
    "zambezi12": Variant(1945, 252, 1e-10, 1, 0, (50, 4, 2, 40), model.V_MAX),
}


def zambezi(
    variant: Annotated[
        Literal["zambezi", "zambezi8", "zambezi9", "zambezi10", "zambezi11", "zambezi12"],
        Option("The first year, the initial volumes and the weights of the cost."),
    ] = "zambezi12",
    horizon: Annotated[int | None, Option("Months; by default the variant's longest.", ge=1)] = None,
    start: Annotated[
        Literal["balance", "inflow"], Option("The guess: constant releases, or each month's inflow.")
    ] = "balance",
    inflows: Annotated[
        str | Path | None, Option("A CSV file or workbook of monthly inflows, in place of the record.", path=True)
    ] = None,
    first_year: Annotated[
        int | None, Option("The year of stage 0; by default the variant's, or the file's first.")
    ] = None,
) -> Problem:
    """Release water from four reservoirs on the Zambezi, month by month, to make the most energy."""
    chosen = VARIANTS[variant]
    horizon = chosen.longest_horizon if horizon is None else horizon
    if inflows is None:
        inflow = record.historical_inflows(chosen.first_year if first_year is None else first_year, horizon)
    else:
        inflow = scenario.read_inflows(inflows, horizon, first_year, usual_year=chosen.first_year)
    month = np.arange(horizon) % 12
    lower_by_month = np.array([[*model.Q_MIN, 0, f2_min, 0, 0] for f2_min in model.F2_MIN])
    evaporation_by_month = np.column_stack([model.EVAPORATION_123, model.EVAPORATION_4])
    if start == "inflow":
        u_guess = starts.pass_inflows_on(inflow)
    else:
        u_guess = starts.balance_volumes(inflow, np.subtract(chosen.v_ref, chosen.v0))
    x0 = [*chosen.v0, model.F2_USUAL, model.F2_USUAL]
    return Problem(
        name=variant,
        horizon=horizon,
        x0=x0,
        nu=len(model.CONTROL_NAMES),
        dynamics=model.dynamics,
        stage_cost=model.stage_cost,
        terminal_cost=model.terminal_cost,
        x_bounds=([*model.V_MIN, -np.inf, -np.inf], [*model.V_MAX, np.inf, np.inf]),
        u_bounds=(lower_by_month[month], [*model.Q_MAX, *model.F_MAX]),
        parameters={"phi": chosen.phi, "nu": chosen.nu, "psi": chosen.psi, "v_ref": chosen.v_ref},
        series={"inflow": inflow, "evaporation": evaporation_by_month[month]},
        x_guess=x0,
        u_guess=u_guess,
        state_names=model.STATE_NAMES,
        control_names=model.CONTROL_NAMES,
    )
