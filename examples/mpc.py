"""Steer a car's speed up a hill that the model does not know, with a limit on the pedal's rate."""

import numpy as np

from docptools import Controller, closed_loop, discretize, soften, with_rate

problem = discretize(
    lambda x, u: u - 0.002 * x**2,
    running_cost=lambda x, u, p: (x[0] - p.target) ** 2 + 0.1 * u[0] ** 2,
    duration=4.0,
    horizon=20,
    x0=[10.0],
    nu=1,
    x_bounds=(0, 22),
    u_bounds=(-4, 3),
    series={"target": np.full(20, 20.0)},
    state_names=["speed"],
    control_names=["pedal"],
)
problem = soften(with_rate(problem, lower=-0.5, upper=0.5, previous=0.0), "x_bounds", l1=1e3)

run = closed_loop(
    Controller(problem, series={"target": [20.0] * 60 + [25.0]}),  # it slides along this, and stays at the end
    100,
    plant=lambda x, u, k: x + 0.2 * (u - 0.002 * x**2 - 0.3),
    measurement_variance=0.02**2,
)
print(f"{run.statuses[-1]}: final speed {run.x[-1, 0]:.2f}, median step {1e3 * np.median(run.times):.2f} ms")
figure = run.plot(references={"speed": "target"})  # give a path to save it
