"""The quadratic subproblem, and what a QP solver reports."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Array
from .layout import Layout
from .native.shared import Shared
from .newton_system import require_shapes
from .stage_matrix import StageMatrix


@dataclass(eq=False, init=False)
class QuadraticProgram(Shared, public=True):
    """minimise ½ dᵀHd + gᵀd  subject to  A dᵏ + bᵏ − d_xᵏ⁺¹ = 0  and  lower <= (d, Cd) <= upper.

    d is laid out like y, and `lower` and `upper` like the rows of `Layout`. A limit may be infinite, and equal
    limits make an equality. The multipliers are those of `Duals`: Hd + g + Āᵀλ + (I; C)ᵀν = 0, where
    (Ād)ᵏ = A dᵏ − d_xᵏ⁺¹, and ν is positive at an upper limit.

    Between solves the owner rewrites all the values in place, matrices and `cost_scale` too, and keeps the
    patterns. Which limits are finite or equal may change. A solver changes nothing here.

    `cost_scale` is the size of a typical gradient, and may be far from 1. A tolerance applies to the primal
    residuals as they are, and to the dual residual and each product ν · gap divided by `cost_scale`.

    With `convex`, H is positive semidefinite on the null space of the dynamics and equalities, though its blocks
    need not be. Without, which only a plugin that declares `corrects_inertia` meets, H is any symmetric matrix,
    and a local minimum will do, as will FAILED. H's pattern has the whole diagonal.
    """

    layout: Layout
    hessian: StageMatrix  # H
    gradient: Array  # g
    dynamics: StageMatrix  # A
    defects: Array  # b
    jacobian: StageMatrix  # C
    lower: Array
    upper: Array
    cost_scale: float
    convex: bool
    # γ. A solver may miss an equality, but those of the dynamics and x⁰, by γ times the change in its multiplier.
    # That keeps the multipliers finite where equalities depend on each other.
    proximal: float

    def __init__(
        self,
        layout: Layout,
        hessian: StageMatrix,
        gradient: Array,
        dynamics: StageMatrix,
        defects: Array,
        jacobian: StageMatrix,
        lower: Array,
        upper: Array,
        cost_scale: float = 1.0,
        convex: bool = True,
        proximal: float = 0.0,
    ) -> None:
        require_shapes(layout, hessian, dynamics, jacobian)
        sizes = layout.n_variables, layout.n_dynamics, layout.n_rows, layout.n_rows
        if (given := (len(gradient), len(defects), len(lower), len(upper))) != sizes:
            raise ValueError(f"For {layout}, gradient, defects, lower and upper need the sizes {sizes}, not {given}.")
        self.layout, self.hessian, self.dynamics, self.jacobian = layout, hessian, dynamics, jacobian
        self.gradient, self.defects, self.lower, self.upper = gradient, defects, lower, upper
        self.cost_scale, self.convex, self.proximal = cost_scale, convex, proximal


class QPStatus(enum.StrEnum):
    """INFEASIBLE and UNBOUNDED need evidence. FAILED is any other end, such as a limit on iterations or time."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class QPOutcome(NamedTuple):
    """What `QPMethod.solve` returns. `iterations` is this solve's own count."""

    status: QPStatus
    iterations: int
