"""Constraints: as the user writes them, and as checked against a horizon."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, shown
from .functions import ModelFunction

FOLLOWED = ("x_bounds", "u_bounds", "x_final")


class Follows(NamedTuple):
    """A constraint has taken over the problem's "x_bounds", "u_bounds" or "x_final".

    A new value of that `argument`, given to a solve or to `replace`, then sets no bound. `limits` gets it, checked
    and for the user's own variables: (lower, upper) with a row for each stage, or x_final with NaN where it is
    free. It returns the constraint's new (lower, upper), or raises a ProblemError.
    """

    argument: str
    limits: Callable[[Any], tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= fun(x, u) <= upper on `stages` (by default all). Equal limits make an equality.

    A limit is a scalar, a value for each output of `fun`, or a row of them for each stage.
    A function of x alone may also hold at the final stage N, and by default it does. With `state_only`,
    so does one that reads data: its parameters are then (x, p), not (x, u).

    Two fields serve modelling aids. `follows` lets the limits follow new bounds. `part_of_dynamics` marks
    equations that fix auxiliary controls which the dynamics read, as those of an implicit step do.
    """

    fun: Callable[..., Any]
    lower: Any = -np.inf
    upper: Any = np.inf
    stages: Iterable[int] | int | None = None
    name: str | None = None
    state_only: bool = False
    follows: Follows | None = field(default=None, kw_only=True)
    part_of_dynamics: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.stages, Iterable) and not isinstance(self.stages, range | str):
            object.__setattr__(self, "stages", tuple(self.stages))


class CheckedConstraint:
    """A constraint with its `name`, `function` and `stages` resolved. `final` marks a terminal one."""

    def __init__(self, constraint: Constraint, default_name: str, horizon: int, *, final: bool) -> None:
        if not isinstance(constraint, Constraint):
            raise ProblemError(f"{default_name} must be a Constraint(fun, lower, upper), not {shown(constraint)}.")
        self.name = str(constraint.name or default_name)
        self.label = f"constraint {self.name!r}"
        self.final = final
        if not isinstance(constraint.state_only, bool | np.bool_):
            raise ProblemError(f"{self.label}: `state_only` must be True or False, not {shown(constraint.state_only)}.")
        self.function = ModelFunction(self.label, constraint.fun, final=final or constraint.state_only, x_alone=True)
        self.lower = arrays.limit(f"{self.label} (lower)", constraint.lower, -np.inf)
        self.upper = arrays.limit(f"{self.label} (upper)", constraint.upper, np.inf)
        self.follows = follows = constraint.follows
        if follows is not None and not (
            isinstance(follows, Follows) and follows.argument in FOLLOWED and callable(follows.limits)
        ):
            raise ProblemError(f"{self.label}: `follows` must be Follows(one of {FOLLOWED}, a function).")
        if follows is None and np.all(self.lower == -np.inf) and np.all(self.upper == np.inf):
            raise ProblemError(
                f"{self.label} has no limit. Give `lower`, `upper`, or both; lower=0, upper=0 means fun = 0."
            )
        self.stage_count = horizon if self.function.takes_u else horizon + 1
        if final and constraint.stages is not None:
            raise ProblemError(f"{self.label} is terminal, so it takes no `stages`.")
        self.stages = np.array([horizon]) if final else self._resolve_stages(constraint.stages)
        if self.lower.ndim == self.upper.ndim == 0:
            arrays.check_order(self.label, self.lower[None, None], self.upper[None, None], ["its function"])

    def _resolve_stages(self, stages: Any) -> NDArray[np.int64]:
        count = self.stage_count
        if stages is None:
            return np.arange(count)
        if arrays.first_masked(stages) is not None:
            raise ProblemError(f"{self.label}: `stages` has a masked or missing entry. Fill it in, or leave it out.")
        chosen = np.atleast_1d(np.asarray(stages))
        if chosen.dtype == bool and chosen.shape == (count,):
            return np.flatnonzero(chosen)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise ProblemError(f"{self.label}: `stages` must be whole numbers, not {shown(stages)}.")
        outside = chosen[(chosen < -count) | (chosen >= count)]
        if outside.size:
            raise ProblemError(
                f"{self.label}: stage {outside[0]} is outside 0…{count - 1}. The final stage has no "
                "control: constrain it in `terminal_constraints`, or with a function of x alone, "
                "or of (x, p) with state_only=True."
            )
        return chosen.astype(np.int64) % count

    def limits(self, size: int, horizon: int, new: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Its own lower and upper limits, or `new` ones, in the shape (N+1, size): infinite on the stages left out."""
        lower, upper = np.full((horizon + 1, size), -np.inf), np.full((horizon + 1, size), np.inf)
        for side, given, table in zip(("lower", "upper"), new or (self.lower, self.upper), (lower, upper), strict=True):
            name, chosen = f"{self.label} ({side})", len(self.stages)
            by_stage = given.ndim == 2 or (given.ndim == 1 and size == 1)
            if by_stage and len(given) == self.stage_count != chosen:
                table[self.stages] = arrays.per_stage(name, given, self.stage_count, size)[self.stages]
            else:
                table[self.stages] = arrays.per_stage(name, given, chosen, size)
        arrays.check_order(self.label, lower, upper, [f"entry {i}" for i in range(size)])
        return lower, upper
