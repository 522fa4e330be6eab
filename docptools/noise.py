"""Gaussian noise, as the user states it: by a variance, one for each entry, or a covariance matrix."""

from typing import Any

import numpy as np

from docpcore import ProblemError
from docpcore.plugin import Array
from docpcore.tool import numbers

_ROUNDING = 1e-9  # by which a computed matrix of correlations may miss being symmetric and semidefinite


def covariance_root(name: str, variance: Any, size: int) -> Array:
    """A (size, size) matrix G whose G Gᵀ is the covariance. It is diagonal if that is."""
    given = numbers(name, variance)
    if given.shape not in ((), (size,), (size, size)):
        raise ProblemError(
            f"{name} must be a number, a list of {size}, or a {size} × {size} covariance matrix; "
            f"got shape {given.shape}."
        )
    covariance = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
    variances = np.diag(covariance)
    if (variances < 0).any():
        raise ProblemError(f"{name} has a variance below 0. Give the square of each standard deviation.")
    deviations = np.sqrt(variances)
    if np.array_equal(covariance, np.diag(variances)):
        return np.diag(deviations)
    # Correlations are free of units, so a small variance is not lost beside a large one.
    units = np.where(deviations > 0, deviations, 1.0)
    correlations = covariance / np.outer(units, units)
    values, vectors = np.linalg.eigh(correlations)
    if np.abs(correlations - correlations.T).max() > _ROUNDING or values[0] < -_ROUNDING:
        raise ProblemError(f"{name} is no covariance matrix: it must be symmetric, with no eigenvalue below 0.")
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))
