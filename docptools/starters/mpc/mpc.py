"""Model predictive control: make a car's speed follow a target, up a hill that the model does not know.

Run it with `python mpc.py`. `docp solve mpc.toml` solves the controller's problem once.
"""

from pathlib import Path

import numpy as np

from docptools import Controller, closed_loop, discretize, soften, with_rate

SAMPLE, HORIZON = 0.2, 20  # seconds, and samples


def acceleration(x, u, p):
    return u - p.drag * x**2


def make():
    problem = discretize(
        acceleration,
        running_cost=lambda x, u, p: (x[0] - p.target) ** 2 + 0.1 * u[0] ** 2,
        duration=SAMPLE * HORIZON,
        horizon=HORIZON,
        x0=[10.0],
        nu=1,
        x_bounds=(0, 22),
        u_bounds=(-4, 3),
        parameters={"drag": 0.002},
        series={"target": np.full(HORIZON, 20.0)},
        name="cruise control",
        state_names=["speed"],
        control_names=["pedal"],
        outputs={"power": lambda x, u: x[0] * u[0]},  # per kg
        references={"speed": "target"},
    )
    problem = with_rate(problem, lower=-0.5, upper=0.5, previous=0.0)
    return soften(problem, "x_bounds", l1=1e3)  # so that a disturbance never leaves the controller without a plan


def plant(x, u, k):
    """The true car, one sample on. In a real loop, call `controller.step(x)` with each measurement instead."""
    return x + SAMPLE * (u - 0.002 * x**2 - 0.3)


if __name__ == "__main__":
    controller = Controller(make(), series={"target": [20.0] * 50 + [25.0] * 30 + [15.0]})
    run = closed_loop(controller, 120, plant=plant)
    picture = Path(__file__).with_name("run.png")
    run.plot(picture, references={"speed": "target"})
    print(f"{run.statuses[-1]}: final speed {run.x[-1, 0]:.2f}, median step {1e3 * np.median(run.times):.2f} ms")
    print(f"The picture is in {picture}.")
