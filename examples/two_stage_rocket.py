"""Fly as high as two stages can. The first is dropped when it is empty, and each burn takes as long as suits it."""

import numpy as np

from docpcore import solve
from docptools import Unknown, by_phase, discretize, phases


def flight(x, u, p):
    height, speed, mass = x
    drag = 0.3 * np.exp(-height / 8000) * speed**2
    return [speed, (u[0] - drag) / mass - 9.81, -u[0] / p.exhaust]


def stage(thrust, exhaust, **ends):
    return discretize(
        flight,
        horizon=30,
        duration=Unknown(40.0),
        nu=1,
        u_bounds=(thrust / 2, thrust),
        parameters={"exhaust": exhaust},
        state_names=["height", "speed", "mass"],
        control_names=["thrust"],
        **ends,
    )


free = [None, None, None]
problem = phases(
    {
        "first": stage(60e3, 2500, x0=[0, 0, 2000], x_final=[None, None, 1000]),
        "second": stage(15e3, 3000, x0=free, x_final=[None, None, 400]),
        "coast": stage(0, 3000, x0=free, terminal_cost=lambda x: -x[0]),
    },
    jumps=[lambda x: x - [0, 0, 300], None],
)
result = solve(problem)
for name, phase in by_phase(problem, result).items():
    print(f"{name}: {phase.duration:.0f} s, to {phase['height'][-1] / 1000:.1f} km at {phase['speed'][-1]:.0f} m/s")
