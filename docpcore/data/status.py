"""How a solve stands, and how it ended."""

import enum
from typing import NamedTuple

import msgspec
import numpy as np

from .arrays import Array


class Status(enum.StrEnum):
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INVALID_NUMBER = "invalid_number"
    INTERRUPTED = "interrupted"


class Iteration(msgspec.Struct, frozen=True):
    """One line of the history. Iteration 0 is the starting point."""

    iteration: int
    cost: float
    feasibility: float
    stationarity: float
    complementarity: float
    step: float  # the step length that led here
    qp_iterations: int
    time: float
    note: str


class Iterate(Iteration, frozen=True):
    """What a callback receives: the history line, with copies of the trajectories."""

    x: Array
    u: Array


class Residuals(NamedTuple):
    """The scaled KKT residuals, which must all be within the tolerance, and the plain violation."""

    feasibility: float
    stationarity: float
    complementarity: float
    violation: float

    @property
    def error(self) -> float:
        return max(self.feasibility, self.stationarity, self.complementarity)

    def _raised_to(self, other: "Residuals") -> "Residuals":
        return Residuals(
            max(self.feasibility, other.feasibility),
            max(self.stationarity, other.stationarity),
            max(self.complementarity, other.complementarity),
            max(self.violation, other.violation),
        )


UNKNOWN = Residuals(np.inf, np.inf, np.inf, np.inf)
