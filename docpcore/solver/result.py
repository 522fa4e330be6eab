"""What a solve returns."""

import os
from dataclasses import dataclass, field, fields
from typing import Any

from ..data.arrays import Array
from ..data.point import Multipliers
from ..data.status import Iteration, Residuals, Status
from ..program.kkt import Sizes
from . import result_file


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
    _flat: tuple[object, Array, Array, Sizes, Array | None] | None = field(default=None, init=False, repr=False)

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
        result_file.write(path, self.summary(), {name: getattr(self, name) for name in _STORED})

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote, for example to use as a guess."""
        return Result(**result_file.read(path, _STORED))


_STORED = [own.name for own in fields(Result) if own.init]
