"""A solver's last solve, for a tool that goes on from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.point import Duals, Point
from ..program.program import Program
from .result import Result


@dataclass(frozen=True, eq=False)
class LastSolve:
    """What `Solver.last_solve` gives. All is in the problem's own units, with the auxiliary states and controls.

    `point` and `duals` are copies, to keep. Only `point.y` is set: `program.differentiate(point)` gives the rest.
    `program` is the solver's own: it holds that solve's data, and serves only within the `with` block.
    """

    result: Result  # the very object that the solve returned
    program: Program
    point: Point
    duals: Duals
    binding: NDArray[np.bool_]  # for each of `point.rows`: it is an equality, or its multiplier outweighs its gap
    matrix: Any  # the pipeline's matrix solver, or None
