"""Judge the reduced Hessian with a matrix solver that cannot tell the inertia.

A solve with the right side (f, 0, 0) gives d = Pf, P = Z (ZᵀWZ)⁻¹ Zᵀ, a step in the null space Z of the
equalities. Curvature dᵀWd <= 0 proves that ZᵀWZ is not positive definite. Passing proves nothing.
"""

import numpy as np

from docpcore.native import dot, scalar_kernel
from docpcore.plugin import Array, Factorization, NewtonSystem

ACCURACY = 1e-10  # of the solves: a step that leaves the null space meets curvature that does not count
_THOROUGH = 30  # directions, each of which costs a solve
_EXHAUSTED = 1e-6  # a residual that has shrunk so far holds little but the solves' errors


def curves_upward(system: NewtonSystem, step: Array, least: float = 0.0) -> bool:
    """Chiang and Zavala's test: dᵀWd >= least · dᵀd along a tangential step. False for NaN."""
    return curvature(system, step, np.empty(system.weights.size)) >= least * dot(step, step)


@scalar_kernel
def curvature(system: NewtonSystem, step: Array, work: Array) -> float:
    """dᵀWd. `work` has room for the rows."""
    weights, n = system.weights, step.size
    work[: weights.size] = 0.0
    system.hessian.add_product(step, work)
    system.jacobian.add_product(step, work[n:])
    total = dot(step, work) + system.primal_regularization * dot(step, step)
    for i in range(weights.size):
        total += weights[i] * (step[i] if i < n else work[i]) ** 2
    return total


def seems_definite(
    system: NewtonSystem, factorization: Factorization, sizes: Array, directions: int = _THOROUGH
) -> bool:
    """That test along the directions of conjugate gradients on SPS, with S = diag(1/sizes), from a generic start.

    The residual cannot lose its part along a negative eigenvalue while all the directions curve upward.
    """
    rhs, solution = np.zeros((2, system.size))
    step = solution[: sizes.size]

    def times(vector: Array) -> Array:
        rhs[: sizes.size] = vector / sizes
        factorization.solve(rhs, solution, ACCURACY)
        return step / sizes

    residual = times(np.cos(np.arange(sizes.size) ** 2.0))  # in the range of SPS, so the iteration can converge
    direction = residual.copy()
    first = square = dot(residual, residual)
    for _ in range(directions):
        if not curves_upward(system, step):
            return False
        if square <= _EXHAUSTED**2 * first:
            return True
        image = times(direction)
        if not (slope := dot(direction, image)) > 0.0:
            break
        residual -= square / slope * image
        square, before = dot(residual, residual), square
        direction = residual + square / before * direction
    return curves_upward(system, step)
