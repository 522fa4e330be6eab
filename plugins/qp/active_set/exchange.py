"""Goldfarb and Idnani's iteration on the regularised QP.

It moves between *S-pairs*: solutions of equality subproblems whose multipliers all have the right sign.
Each has a higher objective than the last, so none comes twice, and the first that is feasible is optimal.
"""

import numpy as np

from docpcore.plugin import Array

from .working_set import Sides, Solution, Subproblems, WeakRegularization

# With fewer violated rows than this, single steps are cheaper.
_LEAST_BLOCK = 4
# Steps that rounding may keep from raising the objective.
_MOST_IDLE = 50


def find_optimum(subproblems: Subproblems, guess: Sides, slack: float, block_steps: bool) -> Solution:
    """The S-pair at which no row is violated by more than `slack`."""
    pair = drop_wrong_signs(subproblems, subproblems.solve(guess))
    futile = np.zeros(guess.size, dtype=bool)  # rows whose violation proved to be rounding error
    highest, idle, pause, next_pause = pair.objective, 0, 0, 1
    while True:
        excess = subproblems.violations(pair)
        excess[futile | (np.abs(excess) <= slack)] = 0.0
        violated = np.count_nonzero(excess)
        if not violated or idle > _MOST_IDLE + violated:
            return pair
        if block_steps and violated >= _LEAST_BLOCK and pause <= 0:
            if (trial := block_step(subproblems, pair, excess)) is not None:
                pair, next_pause = trial, 1
                continue
            pause, next_pause = next_pause, 2 * next_pause
        row = int(np.abs(excess).argmax())
        pair = add_row(subproblems, pair, row, 1 if excess[row] > 0.0 else -1)
        futile[row] = pair.sides[row] == 0
        highest, idle = (pair.objective, 0) if pair.objective > highest else (highest, idle + 1)
        pause -= 1


def add_row(subproblems: Subproblems, pair: Solution, row: int, side: int) -> Solution:
    """Raise the multiplier of a violated row until the row holds, dropping each row whose own reaches zero.

    Between drops the multipliers move in a straight line towards the solution with the row held.
    """
    sides, multipliers = pair.sides.copy(), pair.multipliers
    sides[row] = side
    while True:
        target = subproblems.solve(sides)
        blocking = np.flatnonzero(target.wrong_signs())
        if not blocking.size:
            return target
        now = np.maximum(sides[blocking] * multipliers[blocking], 0.0)
        lengths = now / (now + np.abs(target.multipliers[blocking]))
        first = lengths.argmin()
        multipliers = multipliers + lengths[first] * (target.multipliers - multipliers)
        sides = sides.copy()
        sides[blocking[first]] = 0


def block_step(subproblems: Subproblems, pair: Solution, excess: Array) -> Solution | None:
    """Hold many violated rows at once. Returns the S-pair that is left of them, if it is a higher one."""
    try:
        trial = subproblems.solve(pair.sides + np.sign(excess).astype(np.int8))
        trial = drop_wrong_signs(subproblems, trial, floor=pair.objective)
    except WeakRegularization:
        return None
    return trial if trial.objective > pair.objective else None


def drop_wrong_signs(subproblems: Subproblems, solution: Solution, floor: float = -np.inf) -> Solution:
    """Drop rows until an S-pair is left, or the objective, which each drop lowers, is down to `floor`."""
    while solution.objective > floor and (wrong := solution.wrong_signs()).any():
        solution = subproblems.solve(solution.sides * ~wrong)
    return solution
