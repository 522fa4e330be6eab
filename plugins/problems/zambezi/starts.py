"""The two guesses for the controls (Q1, Q3, Q4, F1, F2, F3, F4), from rows of inflows (Z1, Z2, Z4)."""

import numpy as np

from docpcore.plugin import Array

from .model import F2_MIN, Q_MAX, Q_MIN, Z3


def pass_inflows_on(inflow: Array) -> Array:
    """Each month, release the natural inflow of the reservoir and of those just upstream."""
    z1, z2, z4 = inflow.T
    none = np.zeros(len(inflow))
    return np.column_stack([z1, Z3 + z2, z4 + z1 + Z3, none, z2, none, none])


def balance_volumes(inflow: Array, volume_gain: Array) -> Array:
    """Constant releases that, evaporation apart, change the volumes by `volume_gain` over the horizon."""
    surplus = np.insert(inflow.mean(axis=0), 2, Z3) - volume_gain / len(inflow)
    q1, f1 = _share(surplus[0], turbine=0)
    f2 = max(surplus[1], min(F2_MIN))
    q3, f3 = _share(surplus[2] + f2, turbine=1)
    q4, f4 = _share(surplus[3] + q1 + f1 + q3 + f3, turbine=2)
    return np.array([q1, q3, q4, f1, f2, f3, f4])


def _share(release: float, turbine: int) -> tuple[float, float]:
    """The turbine takes what its bounds allow, and the excess spills."""
    return min(max(release, Q_MIN[turbine]), Q_MAX[turbine]), max(release - Q_MAX[turbine], 0.0)
