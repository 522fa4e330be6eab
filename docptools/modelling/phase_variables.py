"""The states and controls of a problem with phases: their limits and guess, and how they pass a junction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Array, Indices, ModelFunction
from docpcore.tool import StageData, data_at, straight_line

from .extension import END_OF_PHASE, Term, composable, inside
from .phase_stages import Phase, PhaseStages, free_duration, placed

Jump = Callable[..., Any] | None


class PhaseVariables:
    """The joined states and controls. In a phase that lacks it, a state keeps its value and a control is 0."""

    def __init__(self, stages: PhaseStages, states: list[str], controls: list[str]) -> None:
        self._stages, self._states, self._controls = stages, states, controls
        # Lower bounds, upper bounds and guess, with the stage as second axis. A guess of NaN is yet to be made.
        self._x = np.tile(np.reshape([-np.inf, np.inf, np.nan], (3, 1, 1)), (1, stages.horizon + 1, len(states)))
        self._u = np.zeros((3, stages.horizon, len(controls)))
        self._x0 = np.full(len(states), np.nan)
        self._free_at_first = np.zeros(len(states), bool)
        self._seen = np.zeros(len(states), bool)
        for phase in stages.phases:
            own = phase.problem
            self._x[:2, phase.nodes, phase.states] = own.x_bounds
            self._u[:2, phase.first : phase.end, phase.controls] = own.u_bounds
            self._u[2][phase.first : phase.end, phase.controls] = 0.0 if own.u_guess is None else own.u_guess
            if (free := free_duration(own)) is not None:
                self._x[:, :, phase.states[free]] = [[table[0, free]] for table in (*own.x_bounds, _guess(own))]
                self._free_at_first[phase.states[free]] = True
        first = stages.phases[0]
        self._x0[first.states] = np.array(first.problem.x0, float)
        self._free_at_first[first.states] = np.isnan(self._x0[first.states])
        self._enter(first, self._x0[first.states])

    def _enter(self, phase: Phase, start: Array) -> None:
        """Guess the phase's states. Unless the user has, they run straight from `start` to its x_final."""
        problem = phase.problem
        ends, guess = np.array([problem.x0, problem.x_final], float), _guess(problem)
        default = (guess == straight_line(ends[0], ends[1], len(guess))).all(axis=0)
        guess = np.where(default, straight_line(start, ends[1], len(guess)), guess)
        guess = np.clip(guess, *problem.x_bounds)
        guess[[0, -1]] = np.where(np.isnan(ends), guess[[0, -1]], ends)
        self._x[2][phase.nodes, phase.states] = guess
        self._seen[phase.states] = True

    def link(self, before: Phase, after: Phase, jump: Jump) -> Term:
        """The step of the junction between two phases."""
        problem, columns, x0 = after.problem, after.states, np.array(after.problem.x0, float)
        own, fixed = np.arange(problem.nx) < len(after.own_states), ~np.isnan(x0)
        jumped = own & (jump is not None)
        for i in np.flatnonzero(fixed & own & (jumped | np.isin(columns, before.states))):
            raise ProblemError(
                f"Phase {after.name!r} gets {problem.state_names[i]} from {'the jump after ' * bool(jump)}phase "
                f"{before.name!r}, but its x0 fixes it too. Give None there. To set the value, fix x_final of "
                f"{before.name!r} or give a jump; to guess it, give x_guess."
            )
        handed_on = ~fixed & ~jumped & self._seen[columns] & (own | np.isin(np.arange(problem.nx), problem.carried))
        free = ~(fixed | jumped | handed_on)
        self._free_at_first[columns[free & ~self._seen[columns]]] = True
        restarted = columns[free & self._seen[columns]]

        start, leap = x0.copy(), None if jump is None else self._jump(before, after, jump)
        latest = _carried_forward(self._x[2, : after.first])[-1]
        start[handed_on] = latest[columns[handed_on]]
        if leap is not None:
            with np.errstate(all="ignore"):
                data = data_at(self._stages.parameters, self._stages.series, before.end)
                guessed = leap(np.nan_to_num(latest), latest[:0], data)
            start[jumped] = np.where(np.isfinite(guessed), guessed, np.nan)
        self._enter(after, start)
        # As in any problem, bounds do not hold on a start that is fixed: they would leave it no room.
        targets = before.states[~np.isnan(np.array(before.problem.x_final, float))]
        self._release(after.first, columns[fixed | (handed_on & np.isin(columns, targets))])
        starts = [self._start_control(column, before.end) for column in restarted]

        def step(x: Any, u: Any, p: StageData) -> Any:
            following = placed(placed(x, columns[fixed], x0[fixed]), restarted, [u[i] for i in starts])
            return following if leap is None else placed(following, after.own_states, leap(x, u, p))

        return step

    def _jump(self, before: Phase, after: Phase, jump: Any) -> Term:
        function = composable(ModelFunction(f"the jump after {before.name!r}", jump, final=True), before.problem)

        def leap(x: Any, u: Any, p: StageData) -> Any:
            own, _, data = self._stages.view(before, x, u, p)
            value = function.nested(own[: len(before.own_states)], x[:0], inside(before.problem).data(own, data))
            if len(value) != len(after.own_states):
                raise ProblemError(
                    f"The jump after {before.name!r} returned {len(value)} value(s), but it must return "
                    f"{len(after.own_states)}: one for each state of {after.name!r}."
                )
            return value

        return leap

    def _release(self, node: int, columns: Indices) -> None:
        self._x[0, node, columns], self._x[1, node, columns] = -np.inf, np.inf

    def _start_control(self, column: int, junction: int) -> int:
        """The control that sets a state which starts free again."""
        if (name := f"start of {self._states[column]}") not in self._controls:
            self._controls.append(name)
            self._u = np.pad(self._u, ((0, 0), (0, 0), (0, 1)))
        index = self._controls.index(name)
        self._u[:, junction, index] = -np.inf, np.inf, self._x[2, junction + 1, column]
        return index

    def fill_idle_states(self) -> None:
        self._x[2] = _carried_forward(_carried_forward(self._x[2])[::-1])[::-1]
        self._x0 = np.where(self._free_at_first, np.nan, self._x[2, 0])
        for phase in self._stages.phases[:-1]:
            self._release(phase.end, phase.states[~np.isnan(np.array(phase.problem.x_final, float))])

    def _final_state(self, phase: Phase) -> Array:
        return placed(np.full(len(self._states), np.nan), phase.states, np.array(phase.problem.x_final, float))

    def ends_of_phases(self) -> list[Constraint]:
        """The x_final of all but the last. As bounds they would be lost to the new x_bounds of a solve."""
        earlier = self._stages.phases[:-1]
        ends = np.reshape([self._final_state(phase) for phase in earlier], (-1, len(self._states)))
        rows, columns = (np.flatnonzero(~np.isnan(ends).all(axis=axis)) for axis in (1, 0))
        if not rows.size:
            return []
        lower, upper = (np.where(np.isnan(ends), side, ends)[np.ix_(rows, columns)] for side in (-np.inf, np.inf))
        return [Constraint(lambda x: x[columns], lower, upper, [earlier[i].end for i in rows], END_OF_PHASE)]

    def arguments(self) -> dict[str, Any]:
        x_scale, u_scale = np.full(len(self._states), np.nan), np.full(len(self._controls), np.nan)
        for phase in self._stages.phases:
            own = phase.problem
            for sizes, columns, given in ((x_scale, phase.states, own.x_scale), (u_scale, phase.controls, own.u_scale)):
                np.fmax.at(sizes, columns[: len(given or ())], np.array(given or (), float))
        return {
            "x0": _with_none(self._x0),
            "x_final": _with_none(self._final_state(self._stages.phases[-1])),
            "nu": len(self._controls),
            "x_bounds": tuple(self._x[:2]),
            "u_bounds": tuple(self._u[:2]),
            "x_guess": self._x[2],
            "u_guess": self._u[2],
            "x_scale": _with_none(x_scale),
            "u_scale": _with_none(u_scale),
            "state_names": self._states,
            "control_names": self._controls,
        }


def _guess(problem: Problem) -> Array:
    ends = np.array([problem.x0, problem.x_final], float)
    return straight_line(ends[0], ends[1], problem.horizon + 1) if problem.x_guess is None else problem.x_guess


def _carried_forward(table: Array) -> Array:
    """Each NaN takes the last number above it."""
    rows = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(len(table))[:, None]))
    return np.take_along_axis(table, rows, axis=0)


def _with_none(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else float(value) for value in values]
