"""Iterative refinement: an approximate inverse made to solve the true system."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from docpcore.plugin import Array

Operator = Callable[[Array], Array]
# From the matrix, the approximate inverse and a residual, ever better corrections.
Corrections = Callable[[Any, Operator, Array], Iterator[Array]]

# A residual below this share of the terms that it sums is rounding error.
_ROUNDING = 4 * np.finfo(float).eps
# After it has gained this much, a Krylov space holds more rounding error than residual.
_CYCLE_GAIN = 1e-6


def plain_corrections(matrix: Any, inverse: Operator, residual: Array) -> Iterator[Array]:
    yield inverse(residual)


def least_residual_corrections(matrix: Any, inverse: Operator, residual: Array) -> Iterator[Array]:
    """One cycle of flexible GMRES, which can also remove a shift that is larger than some eigenvalues."""
    length = np.linalg.norm(residual)
    basis, directions, hessenberg = [residual / length], [], np.zeros((1, 0))
    while True:
        directions.append(inverse(basis[-1]))
        image, column = matrix @ directions[-1], np.zeros(len(basis) + 1)
        for i, vector in enumerate(basis):
            column[i] = vector @ image
            image -= column[i] * vector
        column[-1] = np.linalg.norm(image)
        if not np.isfinite(column[-1]):
            return
        hessenberg = np.column_stack([np.vstack([hessenberg, np.zeros(len(basis) - 1)]), column])
        target = np.eye(1, column.size)[0]
        mixture = np.linalg.lstsq(hessenberg, target)[0]
        yield (length * mixture) @ np.array(directions)
        if column[-1] == 0.0 or np.linalg.norm(hessenberg @ mixture - target) < _CYCLE_GAIN:
            return
        basis.append(image / column[-1])


def refine(
    matrix: Any, inverse: Operator, corrections: Corrections, rhs: Array, limits: Array, max_steps: int
) -> tuple[Array, Array]:
    """A solution and its residual, each entry of which is within `limits` if that can be had."""
    best = inverse(rhs)
    residual = rhs - matrix @ best
    steps = 0
    while steps < max_steps and (np.abs(residual) > limits).any():
        start, reachable = best, np.maximum(limits, _ROUNDING * (abs(matrix) @ np.abs(best)))
        least = _errors(residual, reachable)
        if not least[0] > 1.0:
            break
        for correction in corrections(matrix, inverse, residual):
            trial = start + correction
            trial_residual = rhs - matrix @ trial
            errors, steps = _errors(trial_residual, reachable), steps + 1
            # A small gain may be rounding error, bought with a vast step along a null vector.
            if errors[0] <= 1.0 or (errors < 0.7 * least).any():
                best, residual, least = trial, trial_residual, np.minimum(least, errors)
            if steps == max_steps or errors[0] <= 1.0:
                break
        if best is start:
            break
    return best, residual


def _errors(residual: Array, limits: Array) -> Array:
    """How far the worst entry is beyond its limit, and the length."""
    return np.array([np.abs(residual / limits).max(), np.linalg.norm(residual)])
