"""Paige and Saunders's SYMMLQ.

Lanczos gives A V = V T + β v eᵀ with T tridiagonal. Reflections from the right make T lower
triangular, with the diagonals (ε, δ, γ), and turn V into orthonormal directions w. The iterate Σ ζw
has an error that never grows; a last step along the unfinished direction gives the Galerkin point.
A bar marks what the next reflection will change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from docpcore.plugin import Array

from .base import KrylovSolver


@dataclass(frozen=True)
class Symmlq(KrylovSolver):
    """Preconditioned SYMMLQ: an error that never grows, by the short recurrence of a symmetric matrix."""

    def iterate(self, operator: Any, rhs: Array, tolerance: float) -> Array:
        x, w_bar = np.zeros_like(rhs), rhs
        cosine, sine, delta_bar = -1.0, 0.0, 0.0
        zeta, known = 0.0, 1.0  # the last ζ, and the next row's right side less its ε term
        for alpha, beta, v in islice(_lanczos(operator, rhs), self.max_iterations):
            delta, gamma_bar = cosine * delta_bar + sine * alpha, sine * delta_bar - cosine * alpha
            remainder = known - delta * zeta
            if gamma_bar:
                zeta_bar = remainder / gamma_bar
                if beta * abs(sine * zeta - cosine * zeta_bar) <= tolerance:  # the Galerkin point's residual
                    return x + zeta_bar * w_bar
            if not beta:
                break
            known, delta_bar = -sine * beta * zeta, -cosine * beta
            gamma = math.hypot(gamma_bar, beta)
            cosine, sine, zeta = gamma_bar / gamma, beta / gamma, remainder / gamma
            x += zeta * (cosine * w_bar + sine * v)
            w_bar = sine * w_bar - cosine * v
        return x


def _lanczos(operator: Any, start: Array) -> Iterator[tuple[float, float, Array]]:
    """T's next diagonal entry α, the β below it, and the next vector of V."""
    previous, v, beta = start, start, 0.0
    while True:
        image = operator.matvec(v) - beta * previous
        alpha = float(v @ image)
        image -= alpha * v
        beta = float(np.linalg.norm(image))
        previous, v = v, image / beta if beta else image
        yield alpha, beta, v
