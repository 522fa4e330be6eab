"""Steer a cart of unknown mass to a set-point, from noisy measurements of its position alone."""

from docptools import Controller, Estimator, Unknown, closed_loop, discretize

problem = discretize(
    lambda x, u, p: [x[1], u[0] / p.mass],
    running_cost=lambda x, u, p: (x[0] - p.target) ** 2 + 0.1 * x[1] ** 2 + 0.01 * u[0] ** 2,
    duration=2.0,
    horizon=20,
    x0=[0, 0],
    nu=1,
    u_bounds=(-4, 4),
    parameters={"mass": 2.5},  # the simulated plant's; the controller gets the estimate instead
    series={"target": [1.0] * 20},
    state_names=["position", "speed"],
    control_names=["force"],
)
noise = {"process_variance": [0, 0.003**2], "measurement_variance": 0.01**2}
estimator = Estimator(
    problem,
    lambda x: x[0],
    window=10,
    x0_variance=0.1**2,
    constants={"mass": Unknown(1.5, lower=0.5)},
    constant_variance=1.0,
    **noise,
)
run = closed_loop(Controller(problem, series={"target": [1.0] * 40 + [-1.0]}), 90, estimator=estimator, **noise)
print(f"position {run.x[-1, 0]:.2f}, estimated mass {run.constants['mass'][-1]:.2f}")
