"""Bring a lightly damped spring to rest. The plant is SciPy's StateSpace; one of python-control serves as well."""

from scipy.signal import StateSpace

from docpcore import Problem, solve
from docptools import discretize

plant = StateSpace([[0, 1], [-4, -0.1]], [[0], [1]], [[1, 0]], [[0]])
task = {"horizon": 30, "x0": [1, 0], "x_final": [0, 0], "nu": 1, "stage_cost": lambda x, u: u @ u}

continuous = solve(discretize(plant, duration=3, **task))
sampled = solve(Problem(dynamics=plant.to_discrete(0.1), **task))
print(f"cost {continuous.cost:.3f} by integration, and {sampled.cost:.3f} by the sampled system")
