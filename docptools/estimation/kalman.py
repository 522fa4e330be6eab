"""The Kalman filter's two updates in square-root form, on a model that is linearised at given states."""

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


def corrected(belief: Belief, at: Linearization) -> Belief:
    """With J = r′ L and SᵀS = I + JᵀJ, the new root is L S⁻¹, and the mean moves by −P⁺ r′ᵀ r(mean)."""
    factor = _triangle(np.vstack([np.eye(len(belief.root)), at.residual_slope @ belief.root]))
    root = np.asarray(np.linalg.solve(factor.T, belief.root.T).T, float)
    residual = at.residual + at.residual_slope @ (belief.mean - at.x)
    return Belief(belief.mean - root @ ((at.residual_slope @ root).T @ residual), root)


def advanced(belief: Belief, at: Linearization, noise_root: Array) -> Belief:
    """P ← A P Aᵀ + Q."""
    root = _triangle(np.hstack([at.slope @ belief.root, noise_root]).T).T
    return Belief(at.following + at.slope @ (belief.mean - at.x), root)
