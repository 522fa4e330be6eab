"""Try a point along a step, and move there.

A linear model's derivatives cost next to nothing. So its trials are differentiated, and need no second evaluation.
"""

from docpcore.native import exchange, scalar_kernel, step_within
from docpcore.plugin import Array, Point, Program


@scalar_kernel
def visit(program: Program, point: Point, alpha: float, step: Array, trial: Point) -> bool:
    """False if the model is undefined there."""
    step_within(point.y, alpha, step, program.lower, program.upper, trial.y)
    return program.differentiate(trial) if trial.dynamics.uniform else program.evaluate(trial)


@scalar_kernel
def move_to(program: Program, point: Point, trial: Point) -> bool:
    """To the last trial, unless its derivatives are not finite."""
    if trial.dynamics.uniform:
        point.copy_from(trial)
        return True
    exchange(point.y, trial.y)
    if program.differentiate(point):
        return True
    exchange(point.y, trial.y)
    program.differentiate(point)
    return False
