"""Build a problem from another, with more states and controls after its own."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Array, Indices, ModelFunction
from docpcore.tool import StageData, limit, numbers, straight_line, suggest

from .additions import additions

# A function of the new problem's (x, u, p); u is empty at the final stage.
Term = Callable[[Any, Any, Any], Any]
# The series of a problem with phases: each stage's phase, that phase's first stage, and 1 at the junction after it.
PHASE = "_phase"
END_OF_PHASE = "end of phase"  # the constraint that holds the x_final of each phase but the last


def phase_numbers(problem: Problem) -> Indices:
    if PHASE not in problem.series:
        return np.zeros(problem.horizon, np.int64)
    return problem.series[PHASE][:, 0].astype(np.int64)


def junctions(problem: Problem) -> NDArray[np.bool_]:
    """The stages between two phases. They take no time, and their controls mean nothing."""
    return problem.series[PHASE][:, 2] != 0 if PHASE in problem.series else np.zeros(problem.horizon, bool)


def extended(p: StageData, **more: Any) -> StageData:
    return StageData(vars(p) | more)


def composable(function: ModelFunction, problem: Problem) -> ModelFunction:
    """A function that still gets the same `p` column, if it is CasADi's, when the problem gains data."""
    function = copy.copy(function)
    if function.column_keys is None:
        function.column_keys = (*problem.parameters, *problem.series)
    return function


def as_constraint(term: Term, of_x_alone: bool) -> Callable[..., Any]:
    """A function for a Constraint. One of x alone takes (x, p), and needs `state_only`."""
    return (lambda x, p: term(x, x[:0], p)) if of_x_alone else lambda x, u, p: term(x, u, p)


def entries(name: str, value: Any, count: int, absent: float | None = None) -> Array:
    """A number for each of `count` things, from a scalar or a list. With `absent`, they are limits."""
    array = numbers(name, value) if absent is None else limit(name, value, absent)
    if array.shape not in ((), (count,)):
        raise ProblemError(f"{name} must be a number, or a list of {count}; got shape {array.shape}.")
    return np.broadcast_to(array, count)


def chosen_indices(kind: str, names: Sequence[str], chosen: Iterable[str | int] | str | int) -> list[int]:
    """The places among `names` of some states or controls, each given by its name or its index."""
    wanted = list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
    for entry in wanted:
        if isinstance(entry, bool | np.bool_):
            raise ProblemError(f"Choose each {kind} by its name or its index, not by a mask of True and False.")
        if entry not in (*names, *range(len(names))):
            raise ProblemError(f"The problem has no {kind} {entry!r}. {suggest(entry, names)}")
    if not wanted:
        raise ProblemError(f"This aid needs at least one {kind}, and there is none.")
    places = [names.index(entry) if isinstance(entry, str) else int(entry) for entry in wanted]
    for i in (i for i in places if places.count(i) > 1):
        raise ProblemError(f"The {kind} {names[i]} is chosen twice. Give its name or its index once.")
    return places


def control_indices(problem: Problem, chosen: Iterable[str | int] | str | int | None) -> list[int]:
    """By default all of the user's own controls."""
    names = problem.control_names[: problem.nu - problem.auxiliary[1]]
    return chosen_indices("control", names, names if chosen is None else chosen)


class Inside(NamedTuple):
    """What the user's functions see within a problem that aids have built. Its dynamics carry this as `inside`.

    `data(x, p)` is their p, which has the time and the constants. `quadrature(x, u, p)`, if there is a differential
    equation, lists (x, u, p, weight) at the points of the stage's rule for integrals.
    `phases` are those that it was joined from, if any.
    """

    data: Callable[[Any, StageData], StageData] = lambda x, p: p
    quadrature: Term | None = None
    phases: tuple[Any, ...] = ()


def inside(problem: Problem) -> Inside:
    found = getattr(problem.dynamics, "inside", None)
    return found if isinstance(found, Inside) else Inside()


class Extension:
    """Collects additions to `base`. `data(x, p)` gives the p that its functions see."""

    def __init__(self, base: Problem) -> None:
        if not isinstance(base, Problem):
            raise ProblemError(f"A modelling aid needs a docpcore.Problem, not {base!r:.80}.")
        self.base = base
        self.data: Callable[[Any, StageData], StageData] = lambda x, p: p
        self.quadrature: Term | None = None  # as in `Inside`; by default that of `base`
        self.series = dict(base.series)
        functions = base.functions
        self.dynamics: list[Term] = [self.lift(functions.dynamics)]
        self.stage_costs: list[Term] = [self.lift(functions.stage_cost)]
        self.terminal_costs: list[Term] = [self.lift(functions.terminal_cost)]
        self.constraints: list[Constraint] = []
        self.terminal_constraints: list[Constraint] = []
        for given, checked in zip(base.constraints + base.terminal_constraints, functions.constraints, strict=True):
            state_only = not checked.function.takes_u
            function = as_constraint(self.lift(checked.function), state_only)
            own = self.terminal_constraints if checked.final else self.constraints
            own.append(dataclasses.replace(given, fun=function, name=checked.name, state_only=state_only))
        self.outputs = {name: self._lift_whole(function) for name, function in functions.outputs.items()}
        self.time = base.time if functions.time is None else self._lift_whole(functions.time)
        self.x0, self.parameters, self.carried = base.x0, dict(base.parameters), list(base.carried)
        stages = base.horizon + 1
        ends = np.array([base.x0, base.x_final], float)
        x_guess = straight_line(ends[0], ends[1], stages) if base.x_guess is None else base.x_guess
        u_guess = np.zeros((base.horizon, base.nu)) if base.u_guess is None else base.u_guess
        # Each is lower bounds, upper bounds and guess, with the stage as second axis.
        self.states, self.controls = np.array([*base.x_bounds, x_guess]), np.array([*base.u_bounds, u_guess])
        self.state_names, self.control_names = list(base.state_names), list(base.control_names)

    def lift(self, function: ModelFunction) -> Term:
        nx, nu, inner = self.base.nx, self.base.nu, composable(function, self.base)
        return lambda x, u, p: inner.nested(x[:nx], u[:nu], self.data(x, p))

    def _lift_whole(self, function: ModelFunction) -> Callable[..., Any]:
        return as_constraint(self.lift(function), not function.takes_u)

    def add_states(self, names: Sequence[str], x0: Iterable[float | None], lower: Any, upper: Any, guess: Any) -> slice:
        """Their next values must be appended to `dynamics`."""
        self.x0 += list(x0)
        self.states = _widened(self.states, len(names), lower, upper, guess)
        return self._name(self.state_names, names)

    def add_controls(self, names: Sequence[str], lower: Any, upper: Any) -> slice:
        self.controls = _widened(self.controls, len(names), lower, upper, 0.0)
        return self._name(self.control_names, names)

    def add_series(self, name: str, table: Array) -> str:
        """Its key in `p`."""
        while name in self.series or name in self.parameters:
            name += "'"
        self.series[name] = table
        return name

    def _inside(self) -> Inside:
        nx, nu, data, (inner_data, inner_rule, phases) = self.base.nx, self.base.nu, self.data, inside(self.base)
        rule = None if inner_rule is None else lambda x, u, p: inner_rule(x[:nx], u[:nu], data(x, p))
        return Inside(lambda x, p: inner_data(x[:nx], data(x, p)), self.quadrature or rule, phases)

    def _name(self, known: list[str], names: Sequence[str]) -> slice:
        for name in names:
            while name in self.state_names + self.control_names:
                name += "'"
            known.append(name)
        return slice(len(known) - len(names), len(known))

    def build(self) -> Problem:
        base, dynamics, costs, final_costs = self.base, self.dynamics, self.stage_costs, self.terminal_costs
        nx, nu = len(self.state_names), len(self.control_names)

        def following(x: Any, u: Any, p: StageData) -> list[Any]:
            parts = [term(x, u, p) for term in dynamics]
            if PHASE not in base.series:
                return parts
            state = np.concatenate(parts)  # what an aid adds passes a junction unchanged
            return [state[: base.nx], np.where(p[PHASE][2] != 0, x[base.nx :], state[base.nx :])]

        data = {*self.parameters, *self.series} - {*base.parameters, *base.series}
        stated = {own.name for own in base.functions.constraints if not own.follows}
        added = [own for own in self.constraints + self.terminal_constraints if own.name not in stated]
        vars(following).update(inside=self._inside(), amend_changes=additions([base], data, added))
        return base.replace(
            x0=self.x0,
            x_final=base.x_final + [None] * (nx - base.nx),
            nu=nu,
            dynamics=following,
            stage_cost=lambda x, u, p: sum(term(x, u, p) for term in costs),
            terminal_cost=lambda x, p: sum(term(x, x[:0], p) for term in final_costs),
            constraints=self.constraints,
            terminal_constraints=self.terminal_constraints,
            parameters=self.parameters,
            series=self.series,
            x_bounds=tuple(self.states[:2]),
            u_bounds=tuple(self.controls[:2]),
            x_guess=self.states[2],
            u_guess=self.controls[2],
            state_names=self.state_names,
            control_names=self.control_names,
            auxiliary=(base.auxiliary[0] + nx - base.nx, base.auxiliary[1] + nu - base.nu),
            carried=self.carried,
            outputs=self.outputs,
            time=self.time,
        )


def _widened(table: Array, count: int, *columns: Any) -> Array:
    return np.concatenate([table, [np.broadcast_to(column, (table.shape[1], count)) for column in columns]], axis=2)
