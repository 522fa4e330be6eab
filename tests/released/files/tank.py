import os
import signal

from docpcore import Constraint, Problem


def make(horizon: int = 4, fragile: bool = False):
    def cost(x, u, p):
        if fragile and os.environ.get("TANK_TERMINATE") and isinstance(u[0], float) and u[0] > 0.5:
            signal.raise_signal(signal.SIGTERM)
        return p.price * (u[0] - p.demand) ** 2 + p.weights[0] * x[0] ** 2 + p.weights[1] * u[0] + p.toll * u[0]

    return Problem(
        horizon=horizon,
        x0=[2.0],
        nu=1,
        dynamics=lambda x, u, p: x + p.inflow - u,
        stage_cost=cost,
        u_bounds=(0, 1.5),
        constraints=[Constraint(lambda x, u: x[0] - u[0], lower=0.5, name="reserve")],
        terminal_constraints=[Constraint(lambda x: x[0], lower=1.8, name="refilled")],
        parameters={"price": 1.0},
        series={"inflow": [1.0] * horizon, "demand": [1.0] * horizon, "toll": [0.0] * horizon}
        | {"weights": [[0.0, 0.0]] * horizon},
        state_names=["level"],
        control_names=["release"],
    )
