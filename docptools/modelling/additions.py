"""What the aids have added to a problem, so that `Problem.replace` loses none of it in silence."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.tool import warn_of_input

_FUNCTIONS = ("dynamics", "stage_cost", "terminal_cost")
_LISTS = ("constraints", "terminal_constraints")
_REMEDY = "Make the change first, in the problem or the call of discretize, and apply the aids after it."


class Additions(NamedTuple):
    """The names of the aids' parameters and series, and of their constraints. The dynamics carry this."""

    data: frozenset[str] = frozenset()
    constraints: frozenset[str | None] = frozenset()

    def __call__(self, problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `replace`, with the data and equations that the model cannot do without."""
        changes = dict(changes)
        if changes.get("horizon", problem.horizon) != problem.horizon:
            self._require_any_horizon(problem, changes)
        for kind in {"parameters", "series"} & changes.keys():
            if hasattr(given := {} if changes[kind] is None else changes[kind], "items"):
                kept = {key: value for key, value in getattr(problem, kind).items() if key in self.data}
                changes[kind] = dict(given.items()) | {key: value for key, value in kept.items() if key not in given}
        for kind in _LISTS:
            if kind in changes:
                changes[kind] = self._with_equations(kind, getattr(problem, kind), changes[kind])
        for key in _FUNCTIONS:
            if changes.get(key, old := getattr(problem, key)) is not old:
                _warn(f"The new {key} also replaces what the aids put in it, and sees their states and controls.")
        return changes

    def _require_any_horizon(self, problem: Problem, changes: Mapping[str, Any]) -> None:
        guesses = (getattr(problem, key) for key in ("x_guess", "u_guess") if key not in changes)
        kept = (own for own in problem.constraints if own.name in self.constraints and "constraints" not in changes)
        if (
            (self.data & problem.series.keys()).difference(getattr(changes.get("series"), "keys", tuple)())
            or any(guess is not None and np.ptp(guess, axis=0).any() for guess in guesses)
            or any(np.ndim(own.lower) == 2 and len(own.lower) > 1 for own in kept)
        ):
            raise ProblemError(f"The aids have made tables for a horizon of {problem.horizon}. {_REMEDY}")

    def _with_equations(self, kind: str, old: Iterable[Constraint], given: Any) -> list[Any]:
        new = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
        left = self.constraints - {getattr(own, "name", None) for own in new}
        lost = [own for own in old if own.name in left]
        if names := ", ".join(repr(own.name) for own in lost if not own.part_of_dynamics):
            _warn(f"The new {kind} drop {names}, which an aid added. Give [*problem.{kind}, ...] to keep them.")
        return new + [own for own in lost if own.part_of_dynamics]


def additions(problems: Iterable[Problem], data: Iterable[str], constraints: Iterable[Constraint]) -> Additions:
    """Those of some problems, and more."""
    known = [getattr(problem.dynamics, "amend_changes", Additions()) for problem in problems]
    return Additions(
        frozenset(data).union(*(own.data for own in known)),
        frozenset(own.name for own in constraints).union(*(own.constraints for own in known)),
    )


def _warn(message: str) -> None:
    warn_of_input(f"{message} {_REMEDY}")
