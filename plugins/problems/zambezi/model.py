"""Four reservoirs in monthly steps: their figures, water balances and costs.

Reservoir 2 feeds 3, two months downstream; 1 and 3 feed 4. V is a volume, Q the flow through a
turbine, F a spillage, Z a natural inflow. Reservoir 2 has no turbine.
"""

from typing import Any

import numpy as np

from docpcore.plugin import Array

STATE_NAMES = ("V1", "V2", "V3", "V4", "F2_lag1", "F2_lag2")
CONTROL_NAMES = ("Q1", "Q3", "Q4", "F1", "F2", "F3", "F4")

V_MIN, V_MAX = (0.05, 0.7, 0.02, 0.0), (70.97, 5.75, 3.0, 61.8)
Q_MIN, Q_MAX = (2.1, 0.3, 3.59), (3.8, 0.544, 4.78)
F_MAX = (8.1, 10.9, 10.9, 36.1)
F2_USUAL = 0.6
Z3 = -0.0388

# By month of the water year.
EVAPORATION_123 = (0.1672, 0.1158, 0.0, 0.0, 0.0, 0.0074, 0.0910, 0.1113, 0.0994, 0.0865, 0.1113, 0.1464)
EVAPORATION_4 = (0.1710, 0.1242, 0.0, 0.0, 0.0, 0.0404, 0.0989, 0.1119, 0.1011, 0.0866, 0.1128, 0.1471)
F2_MIN = (0.37, 0.37, 0.37, 0.37, 0.555, 0.8325, 0.555, 0.37, 0.37, 0.37, 0.37, 0.37)

# A row (A, B, C) for each reservoir's curve AV² + BV + C.
_AREA = np.array(
    [
        [-0.0000553, 0.02232, 4.361],
        [-0.0026236, 0.07353, 0.036],
        [-0.2653036, 1.42945, 0.214],
        [-0.0001706, 0.04366, 0.861],
    ]
)
_STORED_ENERGY = np.array(
    [[1.16, 668.74, -161.32], [2.03, 1690.16, -156.01], [2.03, 1690.16, -156.01], [0.82, 332.09, -154.73]]
)
_WITH_TURBINE = [0, 2, 3]
_HEAD = np.array([[-0.000372, 0.22463, 97.559], [-0.399511, 2.16826, 393.914], [-0.005591, 0.88079, 90.576]])

_ENERGY_PER_FLOW_AND_HEAD = 1.2285
_FINAL_VOLUME_WEIGHTS = np.array([1.0, 1.0, 20.0, 1.0])
_COST_SCALE = 1e-5


def _curve(coefficients: Array, volumes: Array) -> Array:
    a, b, c = coefficients.T
    return (a * volumes + b) * volumes + c


def _next_volumes(x: Array, u: Array, p: Any) -> Array:
    q1, q3, q4, f1, f2, f3, f4 = u
    z1, z2, z4 = p.inflow
    e123, e4 = p.evaporation
    gain = np.array([z1 - q1 - f1, z2 - f2, Z3 + x[5] - q3 - f3, z4 + q1 + f1 + q3 + f3 - q4 - f4])
    return x[:4] + gain - np.array([e123, e123, e123, e4]) * _curve(_AREA, x[:4])


def dynamics(x: Array, u: Array, p: Any) -> Array:
    return np.array([*_next_volumes(x, u, p), u[4], x[4]])


def stage_cost(x: Array, u: Array, p: Any) -> Any:
    """ψ |flows − their references|² less the energy made, with the head by the trapezoidal rule."""
    heads = _curve(_HEAD, x[_WITH_TURBINE]) + _curve(_HEAD, _next_volumes(x, u, p)[_WITH_TURBINE])
    deviation = np.sum((u[:3] - np.array(Q_MAX)) ** 2) + (u[4] - F2_USUAL) ** 2
    return _COST_SCALE * (p.psi * deviation - _ENERGY_PER_FLOW_AND_HEAD * np.sum(u[:3] * heads))


def terminal_cost(x: Array, p: Any) -> Any:
    """φ |V − Vref|² less ν times the energy still stored."""
    miss = _FINAL_VOLUME_WEIGHTS * (x[:4] - p.v_ref) ** 2
    return _COST_SCALE * (p.phi * np.sum(miss) - p.nu * np.sum(_curve(_STORED_ENERGY, x[:4])))
