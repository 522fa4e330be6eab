"""Freund and Nachtigal's symmetric QMR: conjugate gradients, smoothed to a quasi-minimal residual τ."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from docpcore.plugin import Array

from .base import KrylovSolver

# The recurrence divides by qᵀAq. Below this share of |q| |Aq|, it would lose too many digits.
_BREAKDOWN = 1e-5


@dataclass(frozen=True)
class Sqmr(KrylovSolver):
    """Preconditioned symmetric QMR, by coupled two-term recurrences, restarted at a breakdown."""

    def iterate(self, operator: Any, rhs: Array, tolerance: float) -> Array:
        x, residual, left = np.zeros_like(rhs), rhs, self.max_iterations
        while (used := _run(operator, x, residual, tolerance, left)) is not None:
            # rᵀAr = 0 is usual in a saddle system, so restart from elsewhere: a least-residual step along Ar.
            residual = rhs - operator.matvec(x)
            direction = operator.matvec(residual)
            image = operator.matvec(direction)
            if not image @ image > 0.0:
                break
            length = (residual @ image) / (image @ image)
            x += length * direction
            residual, left = residual - length * image, left - used
        return x


def _run(operator: Any, x: Array, r: Array, tolerance: float, limit: int) -> int | None:
    """Improve x, whose residual is r. After a breakdown, returns the number of iterations used."""
    q, step, rho = r, np.zeros_like(r), float(r @ r)
    tau, theta = math.sqrt(rho), 0.0
    for iteration in range(1, limit + 1):
        if not tau > tolerance:
            break
        image = operator.matvec(q)
        sigma = float(q @ image)
        if abs(sigma) <= _BREAKDOWN * np.linalg.norm(q) * np.linalg.norm(image):
            return iteration
        alpha = rho / sigma
        r = r - alpha * image
        previous_rho, rho = rho, float(r @ r)
        previous_theta, theta = theta, math.sqrt(rho) / tau
        cosine = 1.0 / math.hypot(1.0, theta)
        tau *= theta * cosine
        step = (cosine * previous_theta) ** 2 * step + cosine * cosine * alpha * q
        x += step
        q = r + rho / previous_rho * q
    return None
