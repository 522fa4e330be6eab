"""What a solve returns."""

import enum
import os
from dataclasses import dataclass, field
from typing import Any

import msgspec

from ._arrays import Array
from ._kkt import Residuals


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


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Multipliers of L = J + Σ λᵀ(f(x, u) − x⁺) + Σ νᵀ(limited quantity).

    ν is positive where an upper limit binds and negative where a lower one does, so raising a
    binding limit by ε changes the cost by −νε. Fixed entries of x0 and x_final are in `x_bounds`.
    """

    dynamics: Array  # λ, (N, nx): row k is the costate of x[k+1]
    x_bounds: Array  # (N+1, nx)
    u_bounds: Array  # (N, nu)
    constraints: dict[str, Array]  # (N, size), or (N+1, size) if it holds at stage N
    terminal_constraints: dict[str, Array]  # (size,)


@dataclass(frozen=True, eq=False)
class Result:
    """The point at which a solve ended, why it ended, and how good the point is."""

    status: Status
    message: str
    cost: float
    iterations: int
    qp_iterations: int
    time: float
    setup_time: float
    residuals: Residuals
    evaluation_counts: dict[str, int]
    x: Array = field(repr=False)
    u: Array = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    history: list[Iteration] = field(repr=False)
    pipeline: dict[str, Any] = field(repr=False)
    state_names: tuple[str, ...] = field(repr=False)
    control_names: tuple[str, ...] = field(repr=False)
    auxiliary: dict[str, Array] = field(repr=False)  # the trajectories of what modelling aids have added
    # The solver's own vectors, of which the arrays above are views: a quick and whole warm start.
    _flat: tuple[object, Array, Array] | None = field(default=None, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_flat": None}  # a copy's arrays are no views

    @property
    def success(self) -> bool:
        """True only if the core's KKT check holds at (x, u)."""
        return self.status is Status.CONVERGED

    @property
    def evaluations(self) -> int:
        """How often the cost was evaluated over the horizon, with or without its gradient."""
        return self.evaluation_counts["values"] + self.evaluation_counts["derivatives"]

    def summary(self) -> dict[str, Any]:
        """The scalar fields, with the residuals and the pipeline."""
        names = ("success", "status", "message", "cost", "iterations", "qp_iterations", "evaluations")
        summary = {name: getattr(self, name) for name in (*names, "time", "setup_time")}
        return summary | {"residuals": self.residuals._asdict(), "pipeline": self.pipeline}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as versioned JSON."""
        from ._result_file import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote, for example to use as a guess."""
        from ._result_file import load

        return load(path)
