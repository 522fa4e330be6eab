"""The Kalman filter's two updates in square-root form, on a model that is linearised at given states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from docpcore.plugin import Array


class Belief(NamedTuple):
    """A Gaussian with the covariance root @ root.T, which may be singular."""

    mean: Array
    root: Array


class Linearization(NamedTuple):
    """At the state `x` of one sample. The residual r = R^(−1/2) (y − h(x)) is 0 in each entry that is missing."""

    x: Array
    residual: Array
    residual_slope: Array
    following: Array  # f(x)
    slope: Array


def _triangle(tall: Array) -> Array:
    """The square S with SᵀS = tallᵀ tall."""
    return np.asarray(np.linalg.qr(tall, "r"))


def _innovation(belief: Belief, at: Linearization) -> Array:
    return at.residual + at.residual_slope @ (belief.mean - at.x)


def corrected(belief: Belief, at: Linearization) -> Belief:
    """With J = r′ L and SᵀS = I + JᵀJ, the new root is L S⁻¹, and the mean moves by −P⁺ r′ᵀ r(mean)."""
    factor = _triangle(np.vstack([np.eye(len(belief.root)), at.residual_slope @ belief.root]))
    root = np.asarray(np.linalg.solve(factor.T, belief.root.T).T, float)
    return Belief(belief.mean - root @ ((at.residual_slope @ root).T @ _innovation(belief, at)), root)


def advanced(belief: Belief, at: Linearization, noise_root: Array) -> Belief:
    """P ← A P Aᵀ + Q."""
    root = _triangle(np.hstack([at.slope @ belief.root, noise_root]).T).T
    return Belief(at.following + at.slope @ (belief.mean - at.x), root)


def forecasts(belief: Belief, stages: list[Linearization], noise_root: Array) -> Iterator[Belief]:
    """The belief at each sample, before its measurement."""
    yield belief
    for stage in stages[:-1]:
        yield (belief := advanced(corrected(belief, stage), stage, noise_root))


def surprise(belief: Belief, at: Linearization) -> tuple[float, int]:
    """The normalised innovation squared, rᵀ(I + JJᵀ)⁻¹r, and the degrees of freedom of its chi-square law."""
    innovation = _innovation(belief, at)
    factor = _triangle(np.vstack([np.eye(innovation.size), (at.residual_slope @ belief.root).T]))
    return float(np.sum(np.linalg.solve(factor.T, innovation) ** 2)), int(np.count_nonzero(innovation))


def widened(belief: Belief, at: Linearization, extra_root: Array) -> Array:
    """The root of a multiple of P + extra, in which a state that explains the measurement is within one deviation."""
    root = _triangle(np.hstack([belief.root, extra_root]).T).T
    deviations = np.linalg.lstsq(at.residual_slope @ root, _innovation(belief, at))[0]
    return root * max(1.0, float(np.linalg.norm(deviations)))
