"""Bryson and Denham's problem: turn a mass round within 1/9 m with the least effort. The exact cost is 4."""

from docptools import discretize, refine

problem = discretize(
    lambda x, u: [x[1], u[0]],
    running_cost=lambda x, u: u[0] ** 2 / 2,
    horizon=10,
    duration=1,
    x0=[0, 1],
    x_final=[0, -1],
    nu=1,
    x_bounds=(None, [1 / 9, None]),
)
refined = refine(problem, tolerance=1e-4)
for step in refined.rounds:
    print(f"{step.horizon:4} stages: cost {step.cost:.5f}, error {step.error:.0e}, {step.iterations} iterations")
