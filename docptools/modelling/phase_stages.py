"""Where each phase lies in the joined problem, and what its functions see there.

Phases follow one another along the stages. Between two of them is a junction: a stage that takes no time, whose state
is the last of one phase, whose cost is that phase's terminal cost, and whose step leads to the first of the next.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from docpcore import Problem
from docpcore.plugin import Array, Indices, ModelFunction
from docpcore.tool import StageData

from .extension import PHASE, Term, composable, inside
from .inputs import ARRIVING
from .time_axis import GRID, grid_table


@dataclass(frozen=True, eq=False)
class Phase:
    name: str
    number: int
    problem: Problem
    first: int  # stage
    states: Indices  # its columns in the joined problem
    controls: Indices

    @property
    def nodes(self) -> slice:
        return slice(self.first, self.end + 1)

    @property
    def end(self) -> int:
        return self.first + self.problem.horizon

    @property
    def continuous(self) -> bool:
        return GRID in self.problem.series

    @property
    def own_states(self) -> Indices:
        return self.states[: self.problem.nx - self.problem.auxiliary[0]]


def free_duration(problem: Problem) -> int | None:
    """The auxiliary state that holds it."""
    if GRID not in problem.series or "duration" in problem.parameters:
        return None
    own = problem.nx - problem.auxiliary[0]
    return next(i for i in range(own, problem.nx) if problem.state_names[i].rstrip("'") == "duration")


class PhaseStages:
    """The joined `parameters` and `series`, and the choice between the phases' functions at a stage.

    Compiled code computes every phase's functions at every stage, but equal expressions only once. So a number that
    differs between phases is chosen first, and all of them get that one symbol: a model that they share costs no more.
    """

    def __init__(self, phases: Sequence[Phase]) -> None:
        self.phases, self.horizon = tuple(phases), phases[-1].end
        self.parameters: dict[str, Array] = {}
        self.series: dict[str, Array] = {}
        self._keys: dict[str, dict[Phase, str]] = {}  # for data that are not shared: the joined name, by phase
        axes = {phase: _time_axis(phase.problem) for phase in phases}
        self.timed = any(length is None or length for _, length in axes.values())
        parameters = {phase: dict(phase.problem.parameters) for phase in phases}
        series = {phase: dict(phase.problem.series) for phase in phases}
        for phase, (grid, length) in axes.items() if self.timed else ():
            series[phase][GRID] = grid
            if phase.continuous:
                parameters[phase].pop("duration", None)
                del parameters[phase]["start_time"]
            if length is not None:
                self.parameters[f"{phase.name}.duration"] = np.array(length)
        if self.timed:
            first = phases[0].problem
            self.parameters["start_time"] = first.parameters["start_time"] if phases[0].continuous else np.array(0.0)
        for key in dict.fromkeys(key for phase in phases for key in (*parameters[phase], *series[phase])):
            self._join(
                key,
                *({phase: own[phase][key] for phase in phases if key in own[phase]} for own in (parameters, series)),
            )
        self.series[PHASE] = np.array(
            [
                (phase.number, phase.first, k == phase.end)
                for phase in phases
                for k in range(phase.first, phase.end + 1)
            ],
            float,
        )[:-1]

    def _join(self, key: str, values: Mapping[Phase, Array], tables: Mapping[Phase, Array]) -> None:
        """A name stays if it means one thing in all the phases that have it; otherwise each has "phase.name"."""
        shared = key not in self.parameters and not (values and tables)
        shared &= all(np.array_equal(value, next(iter(values.values()))) for value in values.values())
        shared &= len({table.shape[1:] for table in tables.values()}) <= 1
        names = {phase: key if shared else f"{phase.name}.{key}" for phase in (*values, *tables)}
        if not shared:
            self._keys[key] = names
        self.parameters |= {names[phase]: value for phase, value in values.items()}
        for phase, table in tables.items():
            # In other phases it has a value of its own, so that what is computed there in vain is finite.
            filler = np.repeat(np.nan_to_num(table[:1]), self.horizon + 1, axis=0)
            joined = self.series.setdefault(names[phase], filler)
            joined[phase.nodes] = table[np.minimum(np.arange(phase.problem.horizon + 1), len(table) - 1)]
        last = self.phases[-1]
        for name in {names[phase] for phase in tables}:
            if names.get(last) != name or len(tables[last]) == last.problem.horizon:
                self.series[name] = self.series[name][:-1]

    def _known(self, p: StageData) -> tuple[Phase, int, bool] | None:
        """The phase, its first stage and whether this is a junction; None if a tracer records all stages at once."""
        number, first, junction = p[PHASE]
        if isinstance(number, np.floating):
            return self.phases[int(number)], int(first), bool(junction)
        if isinstance(p.k, int):
            phase = next(phase for phase in self.phases if p.k <= phase.end)
            return phase, phase.first, p.k == phase.end
        return None

    def choose(
        self, p: StageData, options: Mapping[Phase, Any], value: Callable[[Phase, Any], Any], otherwise: Any
    ) -> Any:
        """value(phase, its option) for this stage's phase. Where that has no option, the result must not matter."""
        if known := self._known(p):
            return value(known[0], options[known[0]]) if known[0] in options else otherwise
        (phase, option), *others = options.items()
        result = value(phase, option)
        for phase, option in others:
            result = np.where(p[PHASE][0] == phase.number, value(phase, option), result)
        return result

    def select(self, p: StageData, values: Mapping[Phase, Any]) -> Any:
        return self.choose(p, values, lambda phase, value: value, next(iter(values.values())))

    def joined(self, terms: Mapping[Phase, Term], otherwise: Any = None) -> Term:
        return lambda x, u, p: self.choose(p, terms, lambda phase, term: term(x, u, p), otherwise)

    def by_stage(self, within: Mapping[Phase, Term], at_junction: Mapping[Phase, Term], otherwise: Any = None) -> Term:
        inner, outer = self.joined(within, otherwise), self.joined(at_junction, otherwise)

        def term(x: Any, u: Any, p: StageData) -> Any:
            if (known := self._known(p)) or not at_junction:
                return (outer if known and known[2] else inner)(x, u, p)
            return np.where(p[PHASE][2] != 0, outer(x, u, p), inner(x, u, p))

        return term

    def _clock(self, x: Any, p: StageData) -> tuple[Any, Any]:
        """When this stage's phase starts, and how long it lasts."""
        starts, lengths, start = {}, {}, p.start_time
        for phase in self.phases:
            free = free_duration(phase.problem)
            starts[phase], lengths[phase] = (
                start,
                p[f"{phase.name}.duration"] if free is None else x[phase.states[free]],
            )
            start = start + lengths[phase]
        return self.select(p, starts), self.select(p, lengths)

    def time(self, x: Any, p: StageData) -> Any:
        start, duration = self._clock(x, p)
        return start + duration * p[GRID][0]

    def view(self, phase: Phase, x: Any, u: Any, p: StageData) -> tuple[Any, Any, StageData]:
        """The (x, u, p) of the phase's own problem."""
        given, known, own = vars(p), self._known(p), x[phase.states]
        data = {key: value for key, value in given.items() if not key.startswith(ARRIVING)}
        for i, column in enumerate(phase.controls):
            if f"{ARRIVING}{column}" in given:
                data[f"{ARRIVING}{i}"] = given[f"{ARRIVING}{column}"]
        data["k"] = p.k - (known[1] if known else p[PHASE][1])
        for key, names in self._keys.items():
            # A constant that has been made of the joined problem's name serves all phases.
            if phase in names and (key not in given or key in self.parameters):
                scalars = {other: p[name] for other, name in names.items() if not np.ndim(p[name])}
                data[key] = self.select(p, scalars) if phase in scalars else p[names[phase]]
        if self.timed:
            data.setdefault("t", self.time(x, p))
        if phase.continuous:
            data["start_time"], data["duration"] = self._clock(x, p)
            if (free := free_duration(phase.problem)) is not None:
                own[free] = data["duration"]
        return own, u[phase.controls] if len(u) else u, StageData(data)

    def lift(self, phase: Phase, function: ModelFunction) -> Term:
        inner = composable(function, phase.problem)
        return lambda x, u, p: inner.nested(*self.view(phase, x, u, p))

    def _present(self, p: StageData) -> Iterable[Phase]:
        return known[:1] if (known := self._known(p)) else self.phases

    def _one_data(self, p: StageData, data: Mapping[Phase, StageData]) -> StageData:
        merged = dict(vars(p))
        for key in {key for own in data.values() for key in vars(own) if not key.startswith(ARRIVING)} - {"k"}:
            values = {phase: own[key] for phase, own in data.items() if key in vars(own)}
            if len({np.shape(value) for value in values.values()}) == 1:
                first, *others = values.values()
                merged[key] = first if all(other is first for other in others) else self.select(p, values)
        return StageData(merged)

    def data(self, x: Any, p: StageData) -> StageData:
        """As in `Inside`: what the user's functions see in this stage's phase."""
        views = {phase: self.view(phase, x, x[:0], p) for phase in self._present(p)}
        return self._one_data(p, {phase: inside(phase.problem).data(own, q) for phase, (own, _, q) in views.items()})

    def quadrature(self, x: Any, u: Any, p: StageData) -> list[tuple[Any, Any, StageData, Any]]:
        """As in `Inside`. A phase in discrete time adds nothing to an integral."""
        rules, idle = {}, (x[:0], u, self.data(x, p), 0.0)
        for phase in self._present(p):
            rule = inside(phase.problem).quadrature
            rules[phase] = rule(*self.view(phase, x, u, p)) if rule else []
        joined = []
        for i in range(max(1, *map(len, rules.values()))):
            points: dict[Phase, Any] = {phase: rule[i] if i < len(rule) else idle for phase, rule in rules.items()}
            states = {phase: placed(x, phase.states[: len(point[0])], point[0]) for phase, point in points.items()}
            data, weights = ({phase: point[entry] for phase, point in points.items()} for entry in (2, 3))
            joined.append((self.select(p, states), u, self._one_data(p, data), self.select(p, weights)))
        return joined


def placed(x: Any, columns: Indices, values: Any) -> Any:
    whole = x.copy()
    for column, value in zip(columns.tolist(), values, strict=True):
        whole[column] = value
    return whole


def _time_axis(problem: Problem) -> tuple[Array, float | None]:
    """The grid and the duration, which is None if it is free. Stages with no `time` take none."""
    if GRID in problem.series:
        return problem.series[GRID], None if free_duration(problem) is not None else float(
            problem.parameters["duration"]
        )
    if problem.time is None or callable(problem.time):
        return grid_table(np.linspace(0, 1, problem.horizon + 1)), 0.0
    times = problem.time - problem.time[0] if np.ndim(problem.time) else problem.time * np.arange(problem.horizon + 1)
    return grid_table(times / times[-1]), float(times[-1])
