"""The quadratic subproblem, and what a QP solver reports."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Array
from .layout import Layout
from .stage_matrix import StageMatrix


@dataclass(eq=False)
class QuadraticProgram:
    """minimise ½ dᵀHd + gᵀd  subject to  A dᵏ + bᵏ − d_xᵏ⁺¹ = 0  and  lower <= (d, Cd) <= upper.

    The owner rewrites the arrays in place between solves. Equal limits make an equality. H is
    positive semidefinite on the null space of the dynamics and equalities, though its blocks need
    not be, and its pattern has the whole diagonal.
    """

    layout: Layout
    hessian: StageMatrix  # H
    gradient: Array  # g
    dynamics: StageMatrix  # A
    defects: Array  # b
    jacobian: StageMatrix  # C
    lower: Array
    upper: Array
    # Dual residuals and complementarity are measured in this unit: the size of a cost gradient.
    cost_scale: float = 1.0
    # False only for a plugin that declares `corrects_inertia`: H is then any matrix, and a local solution will do.
    convex: bool = True


class QPStatus(enum.StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class QPOutcome(NamedTuple):
    status: QPStatus
    iterations: int
