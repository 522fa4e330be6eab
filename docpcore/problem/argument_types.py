"""The types of what a problem and a solve take, for editors and type checkers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .constraint import Constraint


class Columns(Protocol):
    """Values by name: a dict, or a pandas DataFrame."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


Entries: TypeAlias = ArrayLike | Sequence[float | None]  # None leaves an entry free
Limit: TypeAlias = Entries | Sequence[Sequence[float | None]] | None
Bounds: TypeAlias = Sequence[Limit] | np.ndarray  # (lower, upper)
Function: TypeAlias = Callable[..., Any]  # of (x, u) or (x, u, p); or without u
DateLike: TypeAlias = date | np.datetime64 | str


class ProblemKeywords(TypedDict, total=False):
    """The arguments of `Problem` but `dynamics`, for a function that hands them on."""

    horizon: int
    x0: Entries
    nu: int
    stage_cost: Function | None
    terminal_cost: Function | None
    x_final: Entries | None
    x_bounds: Bounds | None
    u_bounds: Bounds | None
    constraints: Iterable[Constraint]
    terminal_constraints: Iterable[Constraint]
    parameters: Mapping[str, ArrayLike] | None
    series: Columns | None
    x_guess: ArrayLike | None
    u_guess: ArrayLike | None
    x_scale: Entries | None
    u_scale: Entries | None
    state_names: Sequence[str] | None
    control_names: Sequence[str] | None
    name: str | None
    outputs: Mapping[str, Function] | None
    references: Mapping[str, str | float] | None
    dates: Iterable[DateLike] | None
    time: ArrayLike | Function | None
    auxiliary: tuple[int, int]
    carried: Sequence[int]
